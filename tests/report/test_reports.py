"""Reports and sweeps."""

import csv
import json
import os
import re
import signal
import subprocess

import numpy as np
import pytest

from ancd.records.folder import StoredRun
from ancd.records.sweep import StoredSweep
from ancd.report.run import run_page
from ancd.report.sweep import sweep_page
from programs import ANCD, Run, ancd, require, simulate_config, wait_until, write_config
from support import ROOT

NAME = "<b>x</b> $1$"
ALLOWED = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
POLICY = f'<meta http-equiv="Content-Security-Policy" content="{ALLOWED}">'


def table(folder):
    return list(csv.DictReader((folder / "results.csv").read_text().splitlines()))


@pytest.mark.parametrize(
    "config",
    [
        {"duration": 0.02, "baseline": 0},
        {"duration": 1.01},
        {"controller": {"algorithm": "dslms", "taps": 1}, "rate": 200, "duration": 3},
        {"schedule": [{"at": 0, "do": "mute"}], "record": {"keep": 0.1}},
    ],
)
def test_odd_runs_have_a_page_too(tmp_path, config):
    run_page(StoredRun(simulate_config(tmp_path, config).folder)).save(tmp_path / "page.html")
    assert "run_ended" in (tmp_path / "page.html").read_text()


def test_a_page_opens_in_a_browser_with_no_error_no_request_and_its_name_as_text(tmp_path):
    require("chromium")
    run = simulate_config(tmp_path, {"name": NAME, "schedule": [{"at": 8, "do": "reset"}]})
    ancd("report", run.folder)
    page = (run.folder / "report.html").read_text()
    # The policy turns every attempt at a request into a message on the console.
    watched = page.replace("<title>", POLICY + "<title>", 1)
    assert "Content Security Policy" in browse(tmp_path, watched + '<img src="missing.png">').stderr
    opened = browse(tmp_path, watched)
    assert "CONSOLE" not in opened.stderr
    assert "<h1>&lt;b&gt;x&lt;/b&gt; $1$</h1>" in opened.stdout and "<b>" not in opened.stdout
    assert opened.stdout.count("<svg") == 5
    assert all(
        text in opened.stdout for text in ("Attenuation (dB)", "Time (s)", "Frequency (Hz)", ">reset<")
    )
    assert not re.search(r"https?:|<script", page)


def browse(folder, html):
    (folder / "watched.html").write_text(html)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-sync"
    )
    flags += " --disable-component-update --enable-logging=stderr --dump-dom" + " --no-sandbox" * (
        os.geteuid() == 0
    )
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={folder / 'profile'}",
        (folder / "watched.html").as_uri(),
    ]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=200)


@pytest.mark.slow
def test_runs_are_compared_in_every_format(tmp_path):
    runs = [
        simulate_config(
            tmp_path, {"name": name, "duration": 4, "controller": {"algorithm": algorithm}}
        ).folder
        for name, algorithm in ((NAME, "rls"), ("_slow", "fxlms"))
    ]
    assert ancd("report", *runs, cwd=tmp_path).stdout.startswith(f"{NAME} did best")
    page = (tmp_path / "comparison.html").read_text()
    assert "<b>" not in page and page.count("_slow") == 4
    for suffix, start in (("pdf", b"%PDF"), ("png", b"\x89PNG"), ("svg", b"<?xml")):
        ancd("report", *runs[: 1 + (suffix == "pdf")], "-o", tmp_path / f"figure.{suffix}")
        assert (tmp_path / f"figure.{suffix}").read_bytes().startswith(start)
    assert "unknown kind" in ancd("report", runs[0], "-o", "figure.docx", status=2).stderr
    assert "not a run's folder" in ancd("report", tmp_path, status=2).stderr


@pytest.mark.slow
def test_a_sweep_runs_every_combination_survives_failures_and_keeps_text_as_text(tmp_path):
    file, out = write_config(tmp_path, {"simulation": {"seed": 5}, "duration": 3}), tmp_path / "sweep"
    ancd(
        "sweep",
        file,
        "--vary",
        "controller.taps=100,0",
        "--vary",
        "name==1+1,<b>x</b>",
        "--repeat",
        2,
        "--out",
        out,
    )
    rows = table(out)
    assert [(row["controller.taps"], row["name"], row["seed"], row["state"]) for row in rows] == [
        (taps, name, seed * (state == "finished"), state)
        for taps, state in (("100", "finished"), ("0", "failed"))
        for name in ("'=1+1", "<b>x</b>")
        for seed in "56"
    ]
    assert "controller.taps" in rows[-1]["error"]
    alone = simulate_config(tmp_path, {"simulation": {"seed": 6}, "duration": 3, "controller": {"taps": 100}})
    assert (
        float(rows[1]["attenuation_db"])
        == alone.summary["attenuation_db"]
        != float(rows[0]["attenuation_db"])
    )
    assert 0 < float(rows[1]["converge_s"]) < 0.5 and 0 <= float(rows[1]["overshoot_db"]) < 3
    page = (out / "report.html").read_text()
    mean = np.mean([float(row["attenuation_db"]) for row in rows[:2]])
    assert "<b>" not in page and "<td>=1+1</td>" in page and f"{mean:.1f} ±" in page
    assert "never overwritten" in ancd("sweep", file, "--out", out, status=2).stderr
    assert (
        "did you mean" in ancd("sweep", file, "--vary", "controller.tap=1,2", "--out", out, status=2).stderr
    )


@pytest.mark.parametrize("number", [pytest.param(signal.SIGINT, marks=pytest.mark.slow), signal.SIGKILL])
def test_an_interrupted_sweep_carries_on(tmp_path, number):
    out = tmp_path / "sweep"
    arguments = [
        "sweep",
        write_config(tmp_path, {"simulation": {}, "duration": 30}),
        "--repeat",
        "10",
        "--out",
        out,
    ]
    with subprocess.Popen([*ANCD, *arguments], stderr=subprocess.DEVNULL) as process:
        first = wait_until(lambda: next(out.glob("runs/*/result.json"), None), "a finished run")
        process.send_signal(number)
    assert len(list(out.glob("runs/*/result.json"))) < 10
    started = Run(first.parent).events()[0]["timestamp"]
    ancd(*arguments)
    assert [row["state"] for row in table(out)] == ["finished"] * 10
    assert Run(first.parent).events()[0]["timestamp"] == started
    assert json.loads(first.read_text())["version"] == 1


def test_events_are_in_words_and_orange_is_without_control_as_on_the_live_page(tmp_path):
    from matplotlib.figure import Figure

    run = simulate_config(tmp_path, {"model": "identify", "duration": 2, "controller": {"taps": 50}})
    page = run_page(StoredRun(run.folder))
    rows = {event: (when, details) for when, event, details in page.tables[0].rows}
    assert rows["identified"][0] == "before 0 s" and re.search(
        r"vaf: error_1 [\d.]+ %", rows["identified"][1]
    )
    assert not re.search(r"[{}\[\]]|None|True|False", "".join(map("".join, rows.values())))
    on_card = run_page(StoredRun(run.folder, run.summary | {"simulated": False})).tables[0].rows
    assert all(re.fullmatch(r"-?[\d.]+ s", when) for when, _, _ in on_card)
    axes = Figure().add_subplot()
    next(panel for panel in page.panels if panel.title == "Spectrum").draw(axes)
    live = re.findall(r"--(?:before|after): (#\w+)", (ROOT / "ancd" / "view" / "page.css").read_text())
    assert {line.get_label(): line.get_color() for line in axes.lines} == dict(
        zip(("without control", "with control"), live, strict=True)
    )


def test_a_sweep_credits_no_setting_that_an_algorithm_ignored(tmp_path):
    file, out = write_config(tmp_path, {"simulation": {}, "duration": 3}), tmp_path / "sweep"
    vary = ["--vary", "controller.algorithm=fxlms,mixed-rls", "--vary", "controller.step_size=0.001,0.1"]
    printed = ancd("sweep", file, *vary, "--out", out).stdout
    assert printed.count("note: controller.step_size: mixed-rls does not use it") == 1
    assert "4 of 4 simulated runs finished; mixed-rls did best" in printed
    assert [row[:3] for row in sweep_page(StoredSweep(out)).tables[0].rows] == [
        ["fxlms", "0.001", "1 of 1"],
        ["fxlms", "0.1", "1 of 1"],
        ["mixed-rls", "not used", "1 of 1"],
    ]
    assert "mixed-rls, step_size" not in (out / "report.html").read_text()
    assert (
        "before a setting" in ancd("sweep", file, *vary, "--set", "duration=4", "--out", out, status=2).stderr
    )
