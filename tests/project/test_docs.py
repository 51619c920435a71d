"""The manual against the product. `sh` and `python` blocks are run; `console` blocks need a card or root."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import ancd
from ancd.cli import ancd as commands
from ancd.config.files import ConfigSource
from programs import write_config
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ON_PATH = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def text_of(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def blocks(page, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@each_page
@pytest.mark.slow
def test_its_examples_work(page, tmp_path):
    for program, kind in ((["bash", "-ec"], "sh"), ([sys.executable, "-c"], "python")):
        code = "".join(blocks(page, kind)).replace("--repeat 30", "--repeat 2")  # the rest only take time
        subprocess.run([*program, code], cwd=tmp_path, env=ON_PATH, check=True)
    for config in blocks(page, "yaml"):
        ConfigSource(write_config(tmp_path, config)).load()
    for line in re.findall(r"^\$ ancd ([^>#\n]*)", "".join(blocks(page, "console")), re.MULTILINE):
        name, *arguments = shlex.split(line)
        commands.commands[name].make_context(name, arguments)


@each_page
def test_its_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def schema_defaults(schema, section, prefix=""):
    for name, node in section["properties"].items():
        references = set(re.findall(r"\$defs/(\w+)", json.dumps(node))) - {"PathFile", "DataFile"}
        for reference in references:
            yield from schema_defaults(schema, schema["$defs"][reference], f"{prefix}{name}.")
        if not references or name in ("model", "device"):
            yield prefix + name, node.get("default")


def test_the_config_reference_has_every_key_with_its_default():
    schema = json.loads((ROOT / "configs" / "ancd.schema.json").read_text())
    defaults = dict([*schema_defaults(schema, schema), *schema_defaults(schema, schema["$defs"]["PathFile"])])
    documented = dict(re.findall(r"^\| `([\w.]+)` \|([^|]*)\|", text_of("config"), re.MULTILINE))
    assert documented.keys() == defaults.keys()
    for key, cell in documented.items():
        if cell.strip() in ("", "none") or "`" in cell:
            assert yaml.safe_load(cell.replace("none", "").strip(" `")) == defaults[key], key


def test_every_command_option_log_event_and_public_name_is_documented():
    for name, command in commands.commands.items():
        (row,) = [line for line in text_of("commands").splitlines() if line.startswith(f"| `ancd {name}")]
        assert all(
            option.opts[0] in row + " --set" for option in command.params if option.opts[0][0] == "-"
        ), name
    source = "".join(file.read_text() for file in (ROOT / "ancd").rglob("*.py"))
    events = set(re.findall(r'\.(?:info|warning|error)\(\s*"(\w+)"', source))
    assert len(events) > 25
    assert events <= set(re.findall(r"`(\w+)`", text_of("formats")))
    assert {*ancd.__all__, *ancd.textbook.__all__} <= set(re.findall(r"`(\w+)", text_of("python")))


def test_the_shell_completes_commands_and_examples():
    def complete(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" ")), "_ANCD_COMPLETE": "bash_complete"}
        return subprocess.run("ancd", env=ON_PATH | words, capture_output=True, text=True).stdout

    assert complete("ancd id") == "plain,identify\n"
    assert complete("ancd init tr") == "plain,tracking\n"


@pytest.mark.slow
def test_one_command_draws_the_papers_figures(tmp_path):
    names = ["fraanje-6", "van-ophem-6"]
    chosen = [f"--only={name}" for name in names]
    subprocess.run(
        [sys.executable, ROOT / "configs" / "papers" / "draw.py", tmp_path, "--quick", *chosen], check=True
    )
    assert sorted(file.stem for file in tmp_path.glob("*.png")) == names


@pytest.mark.slow
def test_bench_has_a_row_for_every_algorithm():
    printed = subprocess.run(
        ["ancd", "bench", "--taps", "20"], env=ON_PATH, capture_output=True, text=True
    ).stdout
    documented = re.findall(r"^\| `([a-z-]+)` \|", text_of("algorithms"), re.MULTILINE)
    assert re.findall(r"^([a-z-]+) +portable +\d+ +\d+", printed, re.MULTILINE) == documented


@pytest.mark.slow
def test_bench_takes_channel_counts():
    def bench(channels):
        command = ["ancd", "bench", "--taps", "20", "--taps", "16384", "--channels", channels]
        return subprocess.run(command, env=ON_PATH, capture_output=True, text=True)

    documented = re.findall(r"^\| `([a-z-]+)` \|.* yes \|$", text_of("algorithms"), re.MULTILINE)
    assert re.findall(r"^([a-z-]+) +\w+ +\d+ +- +\d+", bench("3 x 2 x 2").stdout, re.MULTILINE) == documented
    assert "each from 1 to 8, as in 1x4x4" in bench("1x9x1").stderr
