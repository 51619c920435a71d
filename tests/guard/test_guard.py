"""The guard's three parts by themselves, in C; and for each rule a scenario that fails without it."""

import ctypes
import re
import subprocess
from pathlib import Path

import pytest

from ancd.rigs.engine import GUARD_RULES
from guard_rules import guard_without
from invariants import faults_of
from scenarios import stored
from support import ROOT

HERE = Path(__file__).parent
PARTS = sorted(HERE.glob("*.c"))
CHECKS = [
    (part, name) for part in PARTS for name in re.findall(r"^int (test_\w+)", part.read_text(), re.MULTILINE)
]
RULES = sorted(GUARD_RULES.values())


@pytest.fixture(scope="module")
def checks(tmp_path_factory):
    library, sources = tmp_path_factory.mktemp("guard") / "checks.so", (ROOT / "csrc" / "guard").glob("*.c")
    flags = ["-std=c11", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", f"-I{ROOT / 'csrc'}"]
    subprocess.run(["cc", *flags, *PARTS, *sources, "-lm", "-o", library], check=True)
    return ctypes.CDLL(str(library))


@pytest.mark.parametrize(("part", "name"), CHECKS, ids=[f"{part.stem}-{name}" for part, name in CHECKS])
def test_a_part(checks, part, name):
    line = getattr(checks, name)()
    assert not line, f"{part.name}:{line}: {part.read_text().splitlines()[line - 1]}"


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_has_its_check_and_its_line_in_the_manual(rule):
    assert (HERE / "rules.c", f"test_{rule}") in CHECKS
    assert f"| `{rule}` |" in (ROOT / "docs" / "architecture.md").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_a_scenario_holds_with_the_rule_and_fails_without_it(tmp_path_factory, rule):
    scenario = stored(HERE / "scenarios" / f"{rule}.yaml")
    with guard_without() as broken:
        assert not faults_of(scenario, tmp_path_factory.mktemp("with"), report=False, control=False)
    assert rule in broken
    with guard_without(rule):
        faults = faults_of(scenario, tmp_path_factory.mktemp("without"), report=False, control=False)
    assert {fault.partition(":")[0] for fault in faults} & {"loud", "long"}, faults
