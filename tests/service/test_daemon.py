"""The socket, signals and files of a long run. A simulation that never ends stands in for the card."""

import errno
import json
import os
import shutil
import signal
import socket
import stat
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml

from ancd.records import log as log_module
from ancd.records.signals import SignalFile
from programs import ANCD, Daemon, Run, ancd, require, simulate_config, wait_until, write_config
from support import ROOT

ENDLESS = {"simulation": {}, "duration": 1e8, "record": {"keep": 20}, "controller": {"taps": 250}}


@pytest.fixture
def daemon(tmp_path):
    daemon = Daemon(tmp_path, ENDLESS)
    daemon.wait_for("status", 3)
    yield daemon
    daemon.kill()


def connect(path):
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(30)
    client.connect(str(path))
    return client


def test_the_socket_is_private_and_no_client_holds_up_another(daemon, tmp_path):
    assert stat.S_IMODE(daemon.socket.stat().st_mode) == 0o660
    with connect(daemon.socket), connect(daemon.socket) as slow:
        slow.sendall(b'{"comm')
        for garbage in (b"\xff\xfe\n", b"[1]\n", b'{"command": "explode"}\n', b"x" * (1 << 20)):
            with connect(daemon.socket) as client:
                client.sendall(garbage)
                assert "error" in json.loads(client.recv(4096))
        status = daemon.status_with()
    assert status["state"] == "adapting" and status["attenuation_db"] > 25
    assert (status["algorithm"], status["taps"], status["xruns"], status["guard_trips"]) == (
        "mixed-rls",
        250,
        0,
        0,
    )

    second = ancd("run", daemon.config, "--socket", daemon.socket, "--out", tmp_path / "second", status=1)
    assert "another ancd is running" in second.stderr
    view = ancd("top", "--socket", daemon.socket).stdout
    assert all(
        part in view
        for part in ("adapting", "error_1", "Attenuation", "Spectrum", "callback load", "Control started.")
    )
    assert (
        "adapting"
        in ancd("ctl", "status", env=os.environ | {"RUNTIME_DIRECTORY": str(daemon.socket.parent)}).stdout
    )
    daemon.ctl("stop")
    assert daemon.finish()["state"] == "stopped"
    assert "no ancd answers" in daemon.ctl("status", status=1).stderr


def test_a_stale_socket_is_replaced_and_any_other_file_is_left_alone(tmp_path):
    file = write_config(tmp_path, {"simulation": {}, "duration": 2})
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as stale:
        stale.bind(f"{folder}/a.sock")
        ancd("run", file, "--socket", f"{folder}/a.sock", cwd=tmp_path)
        Path(folder, "notes").write_text("mine")
        ancd("run", file, "--socket", f"{folder}/notes", cwd=tmp_path, status=2)
        assert Path(folder, "notes").read_text() == "mine"


def test_a_reload_applies_refuses_or_starts_a_new_folder(daemon, tmp_path):
    daemon.config.write_text("controller: [")
    daemon.process.send_signal(signal.SIGHUP)
    assert "line 1" in daemon.wait_for("reload_refused")["reason"]
    daemon.config.write_text(
        yaml.safe_dump(ENDLESS | {"controller": {"taps": 300}, "noise": {"frequencies": [99], "level": 0.2}})
    )
    daemon.ctl("reload")
    daemon.status_with(lambda now: now["levels_db"]["reference_1"] == -14 and now["attenuation_db"] > 25)
    assert yaml.safe_load((daemon.folder / "config.yaml").read_text())["controller"]["taps"] == 300

    daemon.config.write_text(yaml.safe_dump(ENDLESS | {"rate": 1500, "model": "identify"}))
    daemon.ctl("mute")
    daemon.ctl("reload")
    successor = Run(tmp_path / "run-2")
    wait_until(lambda: "the measurement waits" in str(successor.events("note")), "the mute to hold")
    assert daemon.status()["muted_by_user"] and not successor.events("identified")
    daemon.ctl("resume")
    wait_until(lambda: successor.events("control_started"), "the next run")
    assert daemon.stop()["rate"] == 2000
    assert successor.summary["rate"] == 1500
    assert (daemon.folder / "report.html").exists() and (successor.folder / "report.html").exists()


@pytest.mark.slow
def test_a_report_can_be_drawn_of_a_run_that_is_going_or_was_killed(daemon):
    wait_until(lambda: daemon.status()["seconds"] > 60, "the recording to be cut back")
    assert "dB quieter" in ancd("report", daemon.folder).stdout
    daemon.kill()
    assert "dB quieter" in ancd("report", daemon.folder).stdout
    assert "killed or is still going" in (daemon.folder / "report.html").read_text()
    assert 20 <= soundfile.info(daemon.folder / "signals.wav").duration <= 25.3


def test_only_the_last_seconds_are_kept(tmp_path):
    whole, kept = (simulate_config(tmp_path, {"duration": 30, "record": {"keep": keep}}) for keep in (600, 4))
    assert np.array_equal(kept.signal("error_1"), whole.signal("error_1")[-8000:])
    assert kept.summary["signals_start_s"] == 26


def test_a_full_disk_costs_the_recording_and_not_the_control(tmp_path):
    file = write_config(tmp_path, {"simulation": {}})
    said = ancd("run", file, "--out", tmp_path / "run", largest_file=100_000).stdout
    run = Run(tmp_path / "run")
    stopped = run.summary["recording_stopped_s"]
    assert "recording_stopped" in run.story and f"stopped at {stopped:.1f} s" in said
    assert stopped == soundfile.info(run.folder / "signals.wav").duration
    assert (run.summary["state"], run.summary["seconds"]) == ("finished", 20)
    assert run.summary["attenuation_db"] > 27
    assert 2 < soundfile.info(run.folder / "signals.wav").duration < 4


def test_the_recording_begins_again_once_there_is_room(tmp_path, monkeypatch):
    whole, append = simulate_config(tmp_path, {"duration": 18}), SignalFile.append
    seconds = [0]

    def append_unless_full(file, values):
        seconds[0] += len(values) / 2000
        if 3 < seconds[0] <= 3 + len(values) / 2000:
            raise OSError(errno.ENOSPC, "No space left on device")
        append(file, values)

    monkeypatch.setattr(SignalFile, "append", append_unless_full)
    run = simulate_config(tmp_path, {"duration": 18, "record": {"keep": 8}})
    start = run.events("recording_resumed")[0]["t"]
    assert start == run.summary["signals_start_s"] == pytest.approx(13, abs=0.3)
    assert np.array_equal(run.signal("error_1"), whole.signal("error_1")[round(2000 * start) :])
    assert "recording_stopped_s" not in run.summary and run.summary["attenuation_db"] > 27


def test_the_log_rotates_under_tail_and_sums_up_repeats(tmp_path, monkeypatch):
    monkeypatch.setattr(log_module, "MAX_BYTES", 300)
    log, file = log_module.Log(to_stderr=False), tmp_path / "log.jsonl"
    log.open(file)
    with subprocess.Popen(
        ["tail", "-F", "-s", "0.01", file], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as tail:
        try:
            for number in range(30):
                log.info("status", number=number)
                assert json.loads(tail.stdout.readline())["number"] == number
        finally:
            tail.kill()
    for _ in range(500):
        log.warning("microphone_clipping", microphone="error_1")
    log.close()
    assert len(list(tmp_path.iterdir())) == 4
    last = json.loads(file.read_text().splitlines()[-1])
    assert (last["event"], last["what"], last["times"]) == ("repeated", "microphone_clipping", 497)


def test_help_and_ctl_import_nothing_heavy():
    imports = subprocess.run(
        [ANCD[0], "-X", "importtime", *ANCD[1:], "ctl", "--help"], capture_output=True, text=True
    ).stderr
    assert "click" in imports
    assert not any(name in imports for name in ("numpy", "pydantic", "rich", "yaml"))


@pytest.mark.parametrize("unit", ["ancd.service", "ancd@.service"])
def test_the_units_verify_and_are_locked_down(unit, tmp_path, record):
    require("systemd-analyze")
    file = shutil.copy(ROOT / "systemd" / unit, tmp_path / unit.replace("@", "@rig"))
    verified = subprocess.run(["systemd-analyze", "verify", file], capture_output=True, text=True)
    assert verified.returncode == 0 and "ancd" not in verified.stderr, verified.stderr
    rated = subprocess.run(
        ["systemd-analyze", "security", "--offline=true", file], capture_output=True, text=True
    ).stdout
    exposure = float(rated.split(".service: ")[-1].split()[0])
    record(exposure=exposure)
    assert exposure <= 3.0
