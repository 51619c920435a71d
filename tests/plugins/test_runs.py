"""A user's algorithm in a simulated run."""

import json
import re
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ancd.config.files import ConfigSource
from ancd.errors import InputError
from ancd.experiment.loading import load_experiment
from ancd.plugins import mistakes
from own_algorithms import BODY_LINE, failing_after, write_algorithm
from programs import Daemon, ancd, simulate_config, wait_until, write_config
from support import ROOT, block_powers

NLMS = str(ROOT / "configs" / "algorithms" / "nlms.py")
MINE = {"controller": {"algorithm": "mine.py", "taps": 64}, "duration": 3}


@pytest.mark.parametrize(
    ("example", "overrides"),
    [
        ("simulation", {"controller.band": [100, 300]}),
        ("reference-mic", {}),
        ("feedback", {}),
        ("hybrid", {}),
        ("multichannel", {}),
        ("papers/petersen", {}),
    ],
)
@pytest.mark.slow
def test_the_fxlms_example_does_what_ours_does_on_every_kind_of_rig(tmp_path, example, overrides, record):
    config = ROOT / "configs" / f"{example}.yaml"
    common = {"duration": 6, "model": "exact", "controller.taps": 100, "simulation.fan": False} | overrides
    common |= {"controller.step_size": 0.02, "controller.settings.step_size": 0.02}
    ours, users = (
        simulate_config(tmp_path, config, **common, **{"controller.algorithm": name})
        for name in ("fxlms", NLMS)
    )
    record(ours=ours.summary["attenuation_db"], users=users.summary["attenuation_db"])
    assert users.summary["attenuation_db"] == pytest.approx(ours.summary["attenuation_db"], abs=0.3)
    assert np.corrcoef(users.signal("control_1"), ours.signal("control_1"))[0, 1] > 0.99


def test_a_folder_repeats_its_run_compiled_or_not_and_is_read_without_executing_it(tmp_path):
    file = write_algorithm(tmp_path, name="Mine.py")
    first = simulate_config(tmp_path, MINE, **{"controller.algorithm": "Mine.py", "duration": 2})
    assert (first.folder / "Mine.py").read_bytes() == file.read_bytes()
    file.unlink()
    for compiled in (True, False):
        again = simulate_config(tmp_path, first.folder / "config.yaml", **{"controller.compile": compiled})
        assert first.signal("control_1").any()
        assert np.array_equal(again.signal("control_1"), first.signal("control_1"))

    (first.folder / "Mine.py").write_text(f"open({str(tmp_path / 'executed')!r}, 'w')")
    ancd("report", first.folder)
    ConfigSource(first.folder / "config.yaml").load()
    assert not (tmp_path / "executed").exists()


def test_freeze_stops_update_and_reset_takes_the_state_back(tmp_path):
    write_algorithm(tmp_path, "w[0] = 1e-5 * self.count")
    steps = [{"at": 1.5, "do": "freeze"}, {"at": 2, "do": "resume"}, {"at": 2.5, "do": "reset"}]
    for compiled in (True, False):
        run = simulate_config(
            tmp_path,
            MINE | {"schedule": steps},
            **{"controller.band": "full", "controller.compile": compiled, "safety.on_divergence": "ignore"},
        )
        count = 1e5 * run.signal("control_1") / run.signal("reference_1")
        assert count[[2900, 3100, 3900, 4900, 5100]] == pytest.approx([900, 1000, 1000, 1900, 100], abs=0.1)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("w[self.count] = 0", f"line {BODY_LINE + 2}: IndexError"),
        ("w -= r[0, 1:]", f"line {BODY_LINE + 2}: ValueError: the shapes do not match"),
        ("w[3] = e[0] / 0", "NaN"),
        ("w[3] = 1e9", "ran away"),
    ],
)
def test_a_fault_mutes_and_says_which(tmp_path, mistake, words):
    write_algorithm(tmp_path, failing_after(1000, mistake))
    run = simulate_config(tmp_path, MINE | {"schedule": [{"at": 2.75, "do": "reset"}], "duration": 4})
    first, second = run.events("algorithm_failed")
    assert "mine.py" in first["reason"] and words in first["reason"]
    assert first["t"] == pytest.approx(1.5, abs=0.002) and 3.2 < second["t"] < 3.6
    control, error = run.signal("control_1"), run.signal("error_1")
    assert control[2900] and control[6200] and not control[3003:5500].any()
    assert block_powers(error, 200).max() < 2 * error[:2000].var()
    assert [event["state"] for event in run.events("status")][1] == "muted"
    assert (run.summary["state"], run.summary["algorithm_fault"]) == ("failed", first["reason"])


@pytest.mark.slow
def test_an_endless_loop_ends_the_run_with_the_status_that_a_service_does_not_retry(tmp_path):
    write_algorithm(tmp_path, failing_after(10, "while self.count:\n    w[0] *= 0.5"))
    config = write_config(tmp_path, MINE | {"simulation": {}, "duration": 1e5})
    error = ancd("run", config, "--quiet", "--out", tmp_path / "run", status=2).stderr
    assert "mine.py: one sample took over 2 s" in error and "endless loop" in error


def test_a_card_refuses_a_rule_that_is_slow_now_and_then_or_not_compiled(tmp_path):
    slow = "if self.count % 500 == 0:\n    for i in range(2_000_000):\n        w[0] = np.sin(w[0] + 1)"
    write_algorithm(tmp_path, slow)
    config = write_config(tmp_path, MINE | {"audio": {}})
    with pytest.raises(InputError, match="mine.py: is too slow for the card"):
        load_experiment(ConfigSource(config))
    with pytest.raises(InputError, match="only a simulation"):
        load_experiment(ConfigSource(config, {"controller.compile": False}))


def test_a_run_obeys_and_stops_while_a_reload_is_at_work_on_the_file(tmp_path):
    file = write_algorithm(tmp_path)
    config = {"simulation": {}, "controller": {"algorithm": "mine.py", "compile": False, "taps": 16}}
    daemon, text = Daemon(tmp_path, config, flags=["--real-time"]), file.read_text()

    def reload_held_by(gate):
        hold = f"open({str(gate)!r}, 'w')\nwhile os.path.exists({str(gate)!r}):\n    time.sleep(0.01)\n"
        file.write_text(f"import os, time\n{hold}{text}")
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(gate.exists, "the file to be read")
        return gate

    try:
        daemon.wait_for("baseline_started")
        gate = reload_held_by(tmp_path / "first")
        daemon.ctl("mute")
        assert "reloaded" not in daemon.story
        gate.unlink()
        daemon.wait_for("reloaded")
        reload_held_by(tmp_path / "second")
        assert daemon.stop()["state"] == "stopped"
    finally:
        daemon.kill()


def test_an_endless_loop_at_the_top_of_the_file_is_cut_short_on_any_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(mistakes, "_PLAIN_PYTHON_SECONDS", 0.05)
    (tmp_path / "mine.py").write_text("import time\nwhile time.thread_time() < 10: pass")
    source = ConfigSource(write_config(tmp_path, {"simulation": {}, "controller": {"algorithm": "mine.py"}}))
    with ThreadPoolExecutor() as pool, pytest.raises(InputError, match="line 2: is still running"):
        pool.submit(load_experiment, source).result()


@pytest.mark.parametrize(("name", "meant"), [("outputs", "output"), ("set_up", "setup"), ("Setup", "setup")])
def test_a_misspelt_method_is_refused_unless_it_is_a_helper(tmp_path, name, meant):
    controller = {"algorithm": "mine.py", "compile": False}
    source = ConfigSource(write_config(tmp_path, {"simulation": {}, "controller": controller}))
    text = f"import ancd\nclass Mine(ancd.Algorithm):\n def {name}(self): pass\n def update(s, w, r, e, d): "
    (tmp_path / "mine.py").write_text(text + "pass")
    with pytest.raises(InputError, match=f"line 3: nothing calls `{name}`; did you mean `{meant}`"):
        load_experiment(source)
    (tmp_path / "mine.py").write_text(text + f"s.{name}()")
    load_experiment(source)


def test_the_manuals_rule_works_alike_at_any_level(tmp_path):
    manual = (ROOT / "docs" / "own-algorithm.md").read_text()
    (tmp_path / "mine.py").write_text(re.search(r"<<END\n(.*?)^END", manual, re.DOTALL | re.MULTILINE)[1])
    settings = {"controller.algorithm": str(tmp_path / "mine.py"), "duration": 12}
    loud, quiet = (
        simulate_config(tmp_path, ROOT / "configs" / "simulation.yaml", **settings, **{"noise.level": level})
        for level in (0.1, 0.001)
    )
    assert 12 < loud.summary["attenuation_db"] == pytest.approx(quiet.summary["attenuation_db"], abs=0.5)


@pytest.mark.slow
def test_a_rule_that_the_guard_stops_is_named_in_the_log_and_the_closing_lines(tmp_path):
    write_algorithm(tmp_path, "w += 0.01 * np.sign(e[0]) * r[0]")
    controller = MINE["controller"] | {"compile": False}
    config = write_config(tmp_path, {"simulation": {}, "duration": 5, "controller": controller})
    advice = "the sign and step size of the update in mine.py"
    done = ancd("run", config, "--out", tmp_path / "run")
    log = map(json.loads, (tmp_path / "run" / "log.jsonl").read_text().splitlines())
    assert [line["event"] for line in log if advice in line.get("note", "")] == [
        "guard_retry",
        "guard_tripped",
    ]
    assert advice in done.stdout
    swept = ancd("sweep", config, "--vary", "controller.algorithm=mine.py,fxlms", "--out", tmp_path / "sweep")
    assert "runs finished, but 1 gave no figure; fxlms did best" in swept.stdout and advice in swept.stdout
