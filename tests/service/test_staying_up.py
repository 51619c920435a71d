"""What ends a service and what does not, and what it does with its old runs."""

import json
import os
import re
from pathlib import Path

import pytest

from ancd.cli.endings import ending
from ancd.config.files import ConfigSource
from ancd.errors import InputError, RigError
from ancd.experiment.loading import load_experiment
from ancd.records.folder import create_folder
from ancd.records.log import Log
from ancd.service.daemon import Daemon
from ancd.service.old_runs import OldRuns
from programs import Run, ancd, simulate_config, write_config
from support import ROOT

SERVICE = os.environ | {"NOTIFY_SOCKET": "@nobody-listens"}
SHORT = {"simulation": {}, "model": "exact", "duration": 1.2}


def final_statuses():
    (listed,) = {
        re.search(r"^RestartPreventExitStatus=(.*)", unit.read_text(), re.MULTILINE)[1]
        for unit in (ROOT / "systemd").iterdir()
    }
    return set(map(int, listed.split()))


@pytest.mark.parametrize("out", [None, Path("runs/named")])
def test_a_disk_that_is_full_at_the_start_is_tried_again_and_leaves_nothing(tmp_path, monkeypatch, out):
    experiment = load_experiment(ConfigSource(write_config(tmp_path, SHORT)))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ancd.records.recorder.SignalFile", lambda *_: Path("/dev/full").write_bytes(b"RIFF"))
    with pytest.raises(InputError) as raised:
        Daemon(log_to_stderr=False).run(experiment, out)
    message, status = ending(raised.value)
    assert status not in final_statuses() and "No space left on device); free some room" in message
    assert not list(tmp_path.glob("runs/*"))


def test_a_folder_that_cannot_be_made_is_tried_again_unless_it_was_asked_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("runs").touch()
    with pytest.raises(RigError) as raised:
        create_folder(None, "duct")
    message, status = ending(raised.value)
    assert status not in final_statuses() and str(tmp_path / "runs") in message and "--out" not in message
    with pytest.raises(InputError, match="--out: cannot make runs/named"):
        create_folder(Path("runs/named"), "duct")


def test_a_run_that_was_to_stop_on_divergence_is_not_restarted(tmp_path):
    diverging = {"controller": {"algorithm": "fxlms", "step_size": 1}, "safety": {"on_divergence": "stop"}}
    file = write_config(tmp_path, SHORT | diverging | {"duration": 8, "simulation": {"model_delay": 3}})
    assert "diverged" in ancd("run", file, "--quiet", cwd=tmp_path, env=SERVICE, status=3).stderr
    assert 3 in final_statuses()


def test_a_service_removes_its_own_old_runs_and_a_run_by_hand_removes_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "@nobody-listens")
    experiment = load_experiment(ConfigSource(write_config(tmp_path, SHORT | {"record": {"old_runs_mb": 0}})))

    def run(unit_process, out=None):
        monkeypatch.setenv("SYSTEMD_EXEC_PID", str(unit_process))
        if not unit_process:
            monkeypatch.delenv("SYSTEMD_EXEC_PID")
        daemon = Daemon(log_to_stderr=False)
        folder = daemon.run(experiment, out)[0].folder
        daemon._old_runs.release()
        return folder

    named, first = run(os.getpid(), Path("runs/named")), run(os.getpid())
    by_hand = [run(os.getppid()), run(None)]
    assert first.exists()
    (removed,) = Run(run(os.getpid())).events("old_run_removed")
    assert removed["folder"] == str(first) and all(map(Path.exists, [named, *by_hand]))


def test_the_journal_gets_priorities_and_a_status_a_minute(capsys):
    log = Log(is_journal=True)
    for second in range(1, 131):
        log.info("status", t=second)
    log.warning("xruns")
    log.error("card_lost")
    lines = capsys.readouterr().err.splitlines()
    assert [line[:3] for line in lines] == ["<6>", "<6>", "<4>", "<3>"]
    assert [json.loads(line[3:]).get("t") for line in lines] == [60, 120, None, None]


def test_a_summary_that_finds_no_room_leaves_the_progress(tmp_path, monkeypatch):
    opened = Path.open

    def full(file, *arguments, **options):
        return opened(Path("/dev/full") if ".summary.json" in file.name else file, *arguments, **options)

    monkeypatch.setattr(Path, "open", full)
    run = simulate_config(tmp_path, {"duration": 3})
    assert [event["file"] for event in run.events("write_failed")] == ["summary.json"]
    assert "dB quieter" in ancd("report", run.folder).stdout


def test_the_oldest_go_first_and_none_that_anyone_may_want(tmp_path):
    runs, service, other_service = tmp_path / "runs", OldRuns(tmp_path / "runs"), OldRuns(tmp_path / "runs")
    names = [
        "earlier-release",
        "renamed",
        "has-a-model",
        "has-a-folder",
        "has-notes",
        "has-a-script",
        "running",
        "z-old",
        "y-old",
        "b-new",
        "a-new",
    ]
    for age, name in enumerate(names):
        (runs / name).mkdir(parents=True)
        (runs / name / "signals.wav").write_bytes(bytes(10**6))
        if name != "earlier-release":
            (other_service if name == "running" else service).claim(runs / name)
            os.utime(next((runs / name).glob(".*")), (age, age))
    service.release()
    (runs / "renamed").rename(runs / "monday")
    (runs / "has-a-folder/out").mkdir()
    (runs / "has-notes/notes.txt").write_text("the damper was shut")
    for name in ("log.1.jsonl", "mine.py", "mine.1.py", ".signals.wav.part"):
        (runs / "y-old" / name).touch()
    for name in ("y-old", "has-a-script"):
        (runs / name / "config.yaml").write_text("controller: {algorithm: 'mine.py:Mine'}")
    (runs / "has-a-script/analyse.py").touch()
    settings = {"model": "runs/has-a-model/model.npz", "record": {"old_runs_mb": 2.5}}
    log = Log(to_stderr=False)
    service.trim(ConfigSource(write_config(tmp_path, SHORT | settings)).load()[0], log)
    assert [event["folder"] for event in log.recent] == [str(runs / "z-old"), str(runs / "y-old")]
    assert len(list(runs.iterdir())) == len(names) - 2
    other_service.release()
