"""Replays, other people's recordings, and paths in several files."""

import shutil

import numpy as np
import pytest
import soundfile

from ancd.experiment.splicing import spliced
from ancd.records.folder import StoredRun
from ancd.report.run import run_page
from programs import simulate_config
from support import (
    LONG_DUCT,
    PRIMARY,
    ROOT,
    SECONDARY,
    best_fixed_db,
    block_powers,
    db,
    duct_path,
    hard_noises,
    over_40_hz,
    through,
)

WINDY_DUCT = {"duct": LONG_DUCT, "snr_db": 40, "turbulence_db": -5}
SHORT = {"duration": 5, "noise": {"level": 0.03}, "controller": {"taps": 200}}


def replay(folder, run, **config):
    return simulate_config(
        folder, config | {"simulation": {"replay": str(run)} | config.get("simulation", {})}
    )


def result(run):
    return run.summary["attenuation_db"]


def notes(run):
    return " ".join(event["note"] for event in run.events("note"))


@pytest.mark.parametrize("rig", [{}, WINDY_DUCT], ids=["generated", "microphone"])
def test_another_algorithm_does_on_a_replay_what_it_does_on_the_rig(tmp_path, rig):
    lab = simulate_config(tmp_path, SHORT | {"simulation": rig})
    controller = {"algorithm": "fxlms", "taps": 300}
    direct = simulate_config(tmp_path, SHORT | {"simulation": rig, "controller": controller})
    again = replay(tmp_path, lab.folder, controller=controller)
    assert result(again) == pytest.approx(result(direct), abs=0.3) and result(again) < result(lab) - 3
    then, now = (over_40_hz(run.signal("reference_1")) for run in (lab, again))
    assert db(then, now - then) > 40
    assert np.array_equal(
        simulate_config(tmp_path, again.folder / "config.yaml").signal("error_1"), again.signal("error_1")
    )


def test_a_replay_has_the_feedback_path_and_says_what_it_is(tmp_path):
    lab = simulate_config(tmp_path, SHORT | {"simulation": {"duct": LONG_DUCT}})
    np.save(tmp_path / "s.npy", np.load(lab.folder / "model.npz")["secondary"])
    deaf = replay(
        tmp_path,
        lab.folder,
        model={"secondary": "s.npy"},
        controller={"taps": 200},
        safety={"on_divergence": "mute"},
    )
    assert db(lab.signal("reference_1"), deaf.signal("reference_1") - lab.signal("reference_1")) < 20
    measured = replay(tmp_path, lab.folder, model="identify", controller={"taps": 200})
    assert result(measured) == pytest.approx(result(lab), abs=1)
    assert (
        db(lab.signal("disturbance_1"), measured.signal("disturbance_1") - lab.signal("disturbance_1")) > 25
    )
    page = run_page(StoredRun(measured.folder))
    assert "quieter in a replay." in page.headline and "cannot show" in page.warnings[0]


def test_a_replay_keeps_the_runs_structure_and_band_unless_it_is_told_others(tmp_path):
    controller = {"taps": 100, "structure": "hybrid", "band": [80, 300]}
    lab = simulate_config(tmp_path, SHORT | {"simulation": {"duct": LONG_DUCT}, "controller": controller})
    again = replay(tmp_path, lab.folder, controller={"taps": 100})
    assert (again.summary["structure"], again.summary["band_hz"]) == ("hybrid", [80, 300])
    assert result(again) == pytest.approx(result(lab), abs=1)
    other = replay(tmp_path, lab.folder, controller={"taps": 100, "structure": "feedforward", "band": "full"})
    assert (other.summary["structure"], other.summary["band_hz"]) == ("feedforward", None)


def test_a_recovery_is_left_out_and_a_short_recording_repeats_without_a_click(tmp_path):
    lab = simulate_config(tmp_path, SHORT | {"simulation": {"model_delay": 4}, "duration": 14})
    assert lab.summary["pauses_s"]
    once = replay(tmp_path, lab.folder, controller={"taps": 200})
    assert once.summary["seconds"] < 14 - np.ptp(lab.summary["pauses_s"][0]) and "left out" in notes(once)
    assert result(once) == pytest.approx(result(lab), abs=1) and not once.summary["guard_trips"]
    looped = replay(tmp_path, lab.folder, controller={"taps": 200}, duration=25)
    powers = block_powers(looped.signal("error_1")[6000:], 400)
    assert powers.max() < 2 * powers.mean() and "repeat" in notes(looped)


@pytest.mark.parametrize("kind", ["white", "band", "tones"])
def test_across_a_joint_the_disturbance_is_still_the_reference_through_the_duct(kind):
    x = hard_noises()[kind]
    both = np.stack([x, through(PRIMARY, x)], axis=1)
    joined = spliced([both[1000:9000], both[12345:16400], both[20011:]], 1, 2000)
    wrong = (joined[:, 1] - through(PRIMARY, joined[:, 0]))[600:]
    assert block_powers(wrong, 100).max() < (3e-3 if kind == "tones" else 1e-5) * both[:, 1].var()
    assert np.array_equal(joined[:5000], both[1000:6000]) and np.array_equal(joined[-5000:], both[-5000:])


@pytest.mark.parametrize(
    ("release", "extra"),
    [("v1", {"virtual_sensing": {}}), ("v1b", {"controller": {"taps": 100, "band": [45, 190]}})],
)
def test_runs_of_the_earlier_releases_replay(tmp_path, release, extra):
    folder = shutil.copytree(ROOT / "tests" / "stored" / release / "run", tmp_path / "old")
    again = replay(tmp_path, folder, **{"controller": {"taps": 24}, "baseline": 0.5} | extra)
    assert again.summary["rate"] == 500
    assert result(again) == pytest.approx(StoredRun(folder).summary["attenuation_db"], abs=4)


@pytest.fixture
def recordings(tmp_path):
    """Half of the disturbance's power is not in the reference."""
    x, other = 0.02 * np.random.default_rng(1).standard_normal((2, 16000))
    d = through(PRIMARY, x + other)
    soundfile.write(tmp_path / "both.wav", np.stack([x, d], axis=1), 2000, "FLOAT")
    for name, values in (("x", x), ("d", d), ("s", SECONDARY), ("p", PRIMARY)):
        np.save(tmp_path / f"{name}.npy", values)
    return x, d


def test_a_recorded_pair_gives_what_least_squares_allows(tmp_path, recordings):
    best = best_fixed_db(*recordings, SECONDARY, 100)
    picked = {"reference": {"file": "both.wav", "mics": 1}, "disturbance": {"file": "both.wav", "mics": 2}}
    for recording in (picked, {"reference": "x.npy", "disturbance": ["d.npy"]}):
        rig = {"recording": recording, "paths": {"secondary": "s.npy"}}
        run = simulate_config(tmp_path, {"simulation": rig, "controller": {"taps": 100}})
        assert result(run) == pytest.approx(best, abs=0.7) and run.summary["seconds"] == 8
        assert db(recordings[1], run.signal("disturbance_1") - recordings[1]) > 35
    rig = {"recording": {"disturbance": "d.npy"}, "paths": {"secondary": "s.npy"}}
    assert (
        simulate_config(tmp_path, {"simulation": rig, "controller": {"taps": 20}}).summary["structure"]
        == "feedback"
    )


def test_a_second_channel_of_noise_is_not_dropped_in_silence(tmp_path, recordings):
    run = simulate_config(
        tmp_path, {"duration": 1.1, "noise": {"file": {"file": "both.wav", "mics": [1, 2]}}}
    )
    assert "only channel 1" in notes(run) and "simulation.recording" in notes(run)


def test_a_file_for_each_path_and_virtual_paths_are_the_duct_that_they_came_from(tmp_path):
    def file(source, mic):
        np.save(tmp_path / f"{source}-{mic}.npy", duct_path(source, mic))
        return f"{source}-{mic}.npy"

    speakers, mics = [2.5, 2.9], [3.1, 3.35]
    paths = {
        "primary": [file(0.05, mic) for mic in mics],
        "secondary": [[file(at, mic) for at in speakers] for mic in mics],
        "virtual_primary": file(0.05, 3.2),
        "virtual_secondary": [[file(at, 3.2) for at in speakers]],
    }
    duct = {"speakers": speakers, "error_mics": mics, "virtual_mics": [3.2]}
    config = {"duration": 2, "controller": {"taps": 40}, "noise": {"level": 0.02}}
    files, made = (
        simulate_config(tmp_path, config | {"simulation": rig}) for rig in ({"paths": paths}, {"duct": duct})
    )
    for name in ("error_2", "virtual_1", "virtual_disturbance_1"):
        assert db(made.signal(name), made.signal(name) - files.signal(name)) > 25


@pytest.mark.parametrize(
    ("rig", "reason"),
    [
        ({"replay": "absent"}, "simulation.replay: .*absent: does not exist"),
        ({"replay": "."}, "is not a run's folder"),
        ({"replay": "x", "duct": {}}, "cannot go with `duct`"),
        ({"recording": {"disturbance": "d.npy"}}, "needs `paths.secondary`"),
        ({"paths": {"secondary": "s.npy"}}, "paths.primary: is missing"),
        (
            {"recording": {"disturbance": "d.npy"}, "paths": {"secondary": "s.npy", "primary": "p.npy"}},
            "cannot go with `recording`",
        ),
        ({"recording": {"disturbance": "both.wav"}, "paths": {"secondary": "s.npy"}}, "the rig has 2 by 1"),
        (
            {"paths": {"primary": ["p.npy"] * 2, "secondary": [["s.npy"], ["s.npy"] * 2]}},
            "a file for each loudspeaker",
        ),
        ({"paths": {"primary": "p.npy", "secondary": "s.npy", "virtual_primary": "p.npy"}}, "go together"),
    ],
)
def test_a_rig_that_does_not_add_up_is_refused(tmp_path, recordings, rig, reason):
    with pytest.raises(ValueError, match=reason):
        simulate_config(tmp_path, {"simulation": rig})
