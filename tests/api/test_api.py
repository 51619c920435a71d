"""`ancd.run`, `ancd.load_run` and `ancd.connect`."""

import json
import runpy
import socket
from pathlib import Path

import numpy as np
import pytest

import ancd
import programs
from programs import Daemon, Run, simulate_config, write_config
from support import ROOT, db

CONFIG = {"simulation": {}, "duration": 3, "noise": {"level": 0.03}}


def test_a_dict_runs_as_its_file_does_and_the_run_holds_what_its_folder_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = ancd.run(CONFIG, set={"controller.taps": np.int64(64), "noise.band": (100, 300)})
    stored = simulate_config(tmp_path, CONFIG, **{"controller.taps": 64, "noise.band": [100, 300]})
    assert run.folder.parent == tmp_path / "runs" and (run.folder / "report.html").exists()
    for each in (run, ancd.load_run(str(run.folder))):
        assert each.summary == Run(run.folder).summary and each.rate == 2000
        assert np.array_equal(each.signals["error_1"], stored.signal("error_1"))
        assert each.weights.shape == (64, 1, 1) and each.model.secondary.shape[1:] == (1, 1)
        assert each.config["controller"]["taps"] == 64 and each.events[-1]["event"] == "run_ended"
    assert CONFIG["noise"] == {"level": 0.03}


def test_errors_are_value_errors_with_the_command_lines_words(tmp_path):
    file = write_config(tmp_path, CONFIG | {"controller": {"tap": 3}})
    with pytest.raises(ValueError, match="did you mean") as caught:
        ancd.run(file)
    assert programs.ancd("run", file, status=2).stderr == f"error: {caught.value}\n"
    for call, reason in (
        (lambda: ancd.run({}), "needs exactly one"),
        (lambda: ancd.run(3), "config must be"),
        (lambda: ancd.run(CONFIG, set=["a=1"]), "set must be"),
        (lambda: ancd.load_run(tmp_path), "not a run's folder"),
        (lambda: ancd.connect(tmp_path / "absent.sock"), "no ancd answers"),
        (lambda: ancd.Controller("rls", 8, [1.0], start_from="x"), "belongs to `ancd run`"),
    ):
        with pytest.raises(ValueError, match=reason):
            call()


def quiet_db(rig):
    signals = rig.signals(0.5)
    assert len(signals["error_1"]) == 1000
    return db(signals["disturbance_1"][400:], signals["error_1"][400:])


def test_an_outer_loop_drives_a_daemon_and_cannot_harm_it(tmp_path):
    good = ancd.load_run(simulate_config(tmp_path, CONFIG | {"controller": {"taps": 300}}).folder).weights
    config = CONFIG | {"controller": {"algorithm": "fixed", "taps": 300}, "safety": {"on_divergence": "mute"}}
    daemon = Daemon(tmp_path, config, flags=["--real-time"])
    try:
        daemon.wait_for("control_started")
        rig = ancd.connect(daemon.socket)
        assert not rig.weights().any() and abs(quiet_db(rig)) < 1
        with socket.socket(socket.AF_UNIX) as hangs, socket.socket(socket.AF_UNIX) as dies:
            for client in (hangs, dies):
                client.connect(str(daemon.socket))
            hangs.sendall(json.dumps({"command": "signals", "seconds": 600}).encode() + b"\n")
            dies.sendall(b'{"command": "set_weights", "weights": {"sha')
            dies.close()
            rig.set_weights(good[:, 0, 0])
            assert np.array_equal(rig.weights(), good) and quiet_db(rig) > 20
        for bad, reason in (
            (good[1:], r"shape \(300, 1, 1\)"),
            (good * np.nan, "NaN"),
            ("w", "real numbers"),
        ):
            with pytest.raises(ValueError, match=reason):
                rig.set_weights(bad)
        with pytest.raises(ValueError, match="at most 600"):
            rig.signals(1e6)
        assert np.array_equal(rig.weights(), good)
        assert rig.mute() == "muted" == rig.status()["state"] and abs(quiet_db(rig)) < 1
        rig.resume()
        rig.set_weights(-5 * good)
        daemon.wait_for("guard_tripped")
        assert not rig.signals(0.2)["control_1"].any()
        assert rig.stop() == "stopping" and daemon.finish()["state"] == "stopped"
    finally:
        daemon.kill()


@pytest.mark.slow
def test_the_example_goes_from_a_run_to_a_figure(tmp_path, capsys):
    runpy.run_path(ROOT / "configs" / "replay_study.py")["main"](Path(tmp_path))
    results = [float(line.split()[1]) for line in capsys.readouterr().out.splitlines()[:3]]
    assert results[0] == pytest.approx(Run(tmp_path / "lab").summary["attenuation_db"], abs=1)
    assert results[0] > results[2] > 5
    assert (tmp_path / "learning.png").read_bytes().startswith(b"\x89PNG")
