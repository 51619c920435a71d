"""A user's algorithm through real PortAudio, judged by what the duct's own microphones heard."""

import numpy as np
import pytest

import ancd
from jack_rig import CARD
from own_algorithms import BODY_LINE, failing_after, write_algorithm
from support import ROOT, block_powers


@pytest.mark.slow
def test_it_is_edited_while_it_runs_and_its_mistakes_are_silent(lab, record):
    duct = lab.rig()
    first = write_algorithm(lab.folder).read_bytes()
    daemon = lab.run({"audio": CARD | {"block": 144}, "controller": {"algorithm": "mine.py"}})
    daemon.wait_for("control_started")
    assert duct.seconds_until_quiet(10) < 25
    before = len(daemon.story)

    write_algorithm(lab.folder, "w -= nothing")
    assert f"mine.py, line {BODY_LINE}" in daemon.ctl("reload", status=2).stderr
    assert duct.listen(0.5).attenuation_db() > 8

    write_algorithm(lab.folder, failing_after(500, "w[self.count] = 0"))
    daemon.ctl("reload")
    assert f"line {BODY_LINE + 2}: IndexError" in daemon.wait_for("algorithm_failed")["reason"]
    duct.wait_for_silence(0.5)
    assert daemon.status()["state"] == "muted"

    # It outlasts the trial, and so gets to the card.
    write_algorithm(lab.folder, failing_after(6000, "while True:\n    pass"))
    daemon.ctl("reload")
    start = duct.now
    assert daemon.process.wait(120) == 2
    heard = duct.read(start)
    noise = block_powers(heard.uncontrolled[:, 0], heard.rate // 2).max()
    assert heard.played[:, 1].any() and heard.loudest_half_second() < 2 * noise
    assert not duct.listen(0.3).played.any()
    assert "mine.py: one sample took over 0.1 s" in daemon.stderr.read_text().splitlines()[-1]
    record(**daemon.summary["callback_us"])
    assert daemon.story[before:].count("algorithm_failed") == 2
    assert not [name for name in daemon.story[before:] if "identif" in name or "model" in name]
    assert (daemon.folder / "mine.1.py").read_bytes() == first


@pytest.mark.slow
def test_the_frequency_domain_example_runs_and_hands_over_its_traces_and_state(lab, record):
    duct = lab.rig()
    example = (ROOT / "configs" / "algorithms" / "frequency-domain.py").read_text()
    (lab.folder / "mine.py").write_text(
        example.replace("    def setup", '    traces = ("blocks",)\n\n    def setup')
    )
    daemon = lab.run({"audio": CARD | {"block": 144}, "controller": {"algorithm": "mine.py"}})
    daemon.wait_for("control_started")
    assert duct.seconds_until_quiet(15) < 25
    record(**daemon.stop()["callback_us"])
    run = ancd.load_run(daemon.folder)
    assert run.traces["blocks"][0] == 0 < 10 < np.nanmax(run.traces["blocks"]) <= run.state["blocks"]
    assert run.state["power"].all()
