"""A restart, judged by all that the simulated duct heard from its first sample."""

import shutil

import numpy as np
import pytest

from ducts import fan_duct
from programs import Daemon as Process
from programs import wait_until
from restarts import played
from support import LONG_DUCT

FAN = fan_duct() | {"noise": {"kind": "fan", "level": 0.03}, "model": "identify", "name": "duct"}
WARM = FAN | {"controller": {"warm_start": True}, "duration": 6}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return played(tmp_path_factory.mktemp("rig"), WARM)[0]


@pytest.fixture
def folder(tmp_path, first):
    shutil.copy(first.folder.parent / "duct.warm.npz", tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"simulation.duct.latency": 0.0023},
        {"controller.algorithm": "fxlms", "controller.band": [60, 500]},
    ],
    ids=str,
)
def test_it_is_quiet_soon_with_no_probe_that_anyone_hears(folder, changes, record):
    run, heard = played(folder, WARM | {"duration": 3}, **changes, **{"simulation.seed": 5})
    seconds = (1 + np.flatnonzero(heard < 20)[-1]) / 2
    record(rise_db=-heard.min(), seconds=seconds)
    assert "warm_start" in run.story and "identification_started" not in run.story
    assert ("weights_aligned" in run.story) == ("simulation.duct.latency" in changes)
    assert heard.min() > -1 and seconds <= 5.5


@pytest.mark.parametrize(("knob_db", "most_db"), [(-6, 1), (6, 3), (20, 6)])
def test_a_knob_that_was_turned_meanwhile_is_made_up_for(folder, knob_db, most_db, record):
    """The file is made that of a rig whose amplifier stood elsewhere."""
    stored, gain = dict(np.load(folder / "duct.warm.npz")), 10 ** (knob_db / 20)
    earlier = {name: stored[name] / gain for name in ("secondary", "feedback")}
    np.savez(folder / "duct.warm.npz", **stored | earlier | {"weights": stored["weights"] * gain})
    run, heard = played(folder, WARM | {"duration": 3})
    record(rise_db=-heard.min(), seconds=(1 + np.flatnonzero(heard < 20)[-1]) / 2)
    assert "warm_start" in run.story and heard.min() > -most_db and heard[-3:].min() > 20
    assert run.summary["estimated_gain_db"] == pytest.approx(knob_db, abs=1)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"simulation.duct": LONG_DUCT | {"speakers": [4.6]}}, "the rig's paths have changed"),
        ({"rate": 1500}, "is of another card, wiring, rate or model"),
        ({"name": "other"}, "other.warm.npz yet"),
        ({"name": "duct 风"}, ".warm.npz yet"),
        (None, "is damaged"),
    ],
    ids=["duct", "rate", "name", "name in another script", "file"],
)
@pytest.mark.slow
def test_what_no_longer_fits_is_measured(folder, changes, said):
    if changes is None:
        (folder / "duct.warm.npz").write_bytes((folder / "duct.warm.npz").read_bytes()[:3000])
    run, _ = played(folder, WARM | {"duration": 4}, **changes or {})
    assert said in (run.folder / "log.jsonl").read_text() and "warm_start" not in run.story
    assert "identified" in run.story and run.summary["attenuation_db"] > 25


def test_a_run_by_hand_starts_cold_unless_it_is_told(folder):
    run, _ = played(folder, FAN | {"model": "exact", "duration": 2})
    assert not {"warm_start", "cold_start", "note"} & set(run.story)


def test_a_run_that_was_killed_leaves_one(tmp_path):
    config = WARM | {"model": "exact", "duration": 1e6}
    process = Process(tmp_path, config, "killed")
    try:
        wait_until((tmp_path / "duct.warm.npz").exists, "the first save")
    finally:
        process.kill()
    run, heard = played(tmp_path, config | {"duration": 2})
    assert "warm_start" in run.story and heard[3] > 25
