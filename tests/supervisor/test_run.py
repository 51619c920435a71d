"""Whole runs on the simulated duct."""

import json

import numpy as np
import pytest
import soundfile
from scipy import io, signal

from ancd.control.algorithms import ALGORITHMS
from programs import Run, ancd, simulate_config, write_config
from support import (
    ROOT,
    SECONDARY,
    best_fixed_db,
    block_powers,
    db,
    hard_noises,
    outside_data,
    through,
)

UNFOLLOWED = {"identification": {"follow": False}}  # so that no jump is mended, and the guard has to act


@pytest.mark.slow
def test_a_run_leaves_its_folder_and_its_config_repeats_it_bit_for_bit(tmp_path):
    done = ancd("run", ROOT / "configs" / "tracking.yaml", "--set", "model=identify", cwd=tmp_path)
    first = Run(*(tmp_path / "runs").glob("tracking-*"))
    assert f"{first.summary['attenuation_db']:.1f} dB quieter" in done.stdout
    assert [json.loads(line) for line in done.stderr.splitlines()] == first.events()
    assert all({"timestamp", "level", "event"} <= event.keys() for event in first.events())
    assert [event["t"] for event in first.events("status")] == list(range(1, 21))

    info, summary = soundfile.info(first.folder / "signals.wav"), first.summary
    assert (info.samplerate, info.frames, info.subtype) == (2000, 40000, "FLOAT")
    assert summary["channels"] == ["reference_1", "control_1", "error_1", "disturbance_1"]
    assert (summary["version"], summary["state"], summary["xruns"], summary["guard_trips"]) == (
        1,
        "finished",
        0,
        0,
    )
    assert 0 < summary["callback_us"]["p50"] <= summary["callback_us"]["p99"] <= summary["callback_us"]["max"]
    heard = db(first.signal("disturbance_1")[30000:], first.signal("error_1")[30000:])
    assert summary["attenuation_db"] == pytest.approx(heard, abs=0.02)
    assert heard > 28
    with np.load(first.folder / "model.npz") as model:
        assert (model["version"], model["rate"]) == (1, 2000)

    ancd("run", first.folder / "config.yaml", "--out", tmp_path / "again")
    assert (tmp_path / "again" / "signals.wav").read_bytes() == (first.folder / "signals.wav").read_bytes()
    assert (
        "never overwritten"
        in ancd("run", first.folder / "config.yaml", "--out", first.folder, status=2).stderr
    )
    assert first.summary == summary


def test_the_microphone_hears_the_disturbance_and_the_control_through_the_duct(tmp_path):
    run = simulate_config(tmp_path, {"simulation": {"snr_db": 40}, "duration": 5})
    d, e = run.signal("disturbance_1"), run.signal("error_1")
    assert db(d, e - d - through(SECONDARY, run.signal("control_1"))) == pytest.approx(40, abs=0.5)
    other = simulate_config(tmp_path, {"simulation": {"snr_db": 40, "seed": 1}, "duration": 5})
    assert abs(np.corrcoef(d, other.signal("disturbance_1"))[0, 1]) < 0.1


@pytest.mark.sanitized
def test_the_schedule_is_exact_to_the_sample(tmp_path):
    steps = [("shift-reference", 2.0005), ("freeze", 3), ("mute", 4), ("resume", 5), ("reset", 6.25)]
    schedule = [{"at": at, "do": do} | ({"samples": 3} if at < 3 else {}) for do, at in steps]
    config = {"duration": 8, "safety": {"on_divergence": "ignore"}}  # so that no dither plays
    run, plain = (simulate_config(tmp_path, config | {"schedule": each}) for each in (schedule, []))
    x, u, unshifted = run.signal("reference_1"), run.signal("control_1"), plain.signal("reference_1")
    assert np.array_equal(x, np.r_[unshifted[:4001], unshifted[3998:-3]])
    assert np.flatnonzero(u)[0] in (2000, 2001)

    rows = np.lib.stride_tricks.sliding_window_view(x, 250)[6000 - 249 : 8000 - 249]
    assert np.linalg.lstsq(rows, u[6000:8000])[1] < 1e-10, "frozen weights are one fixed filter"
    assert u[8000:8019].all() and not u[8020:10000].any() and u[10000]
    assert u[12499] and u[12500] == 0
    assert [event["do"] for event in run.events("scheduled")] == [do for do, _ in steps]


@pytest.mark.parametrize("algorithm", ["mixed-rls", "kalman", "sliding-rls"])
@pytest.mark.parametrize("snr_db", [-30, 0, 6])
def test_a_reference_that_explains_little_does_not_trip_the_guard(tmp_path, algorithm, snr_db):
    run = simulate_config(
        tmp_path,
        {"simulation": {"snr_db": snr_db}, "controller": {"algorithm": algorithm}, "noise": {"level": 0.001}},
    )
    assert run.summary["guard_trips"] == 0
    assert run.summary["attenuation_db"] > snr_db - 1


@pytest.mark.sanitized
def test_a_warmer_duct_is_tracked(tmp_path):
    warmer = simulate_config(tmp_path, {"schedule": [{"at": 8, "do": "temperature", "celsius": 25}]})
    plain = simulate_config(tmp_path, {})
    assert np.flatnonzero(warmer.signal("disturbance_1") != plain.signal("disturbance_1"))[0] == 16000
    assert warmer.summary["attenuation_db"] > 27
    assert warmer.summary["guard_trips"] == 0


@pytest.mark.parametrize("policy", ["recover", "mute", "stop", "ignore"])
def test_a_model_of_the_wrong_sign_is_caught_by_the_guard(tmp_path, policy):
    np.save(tmp_path / "flipped.npy", -SECONDARY)
    run = simulate_config(
        tmp_path, UNFOLLOWED | {"model": {"secondary": "flipped.npy"}, "safety": {"on_divergence": policy}}
    )
    summary, noise_power = run.summary, np.mean(run.signal("disturbance_1") ** 2)
    loudest = np.convolve(run.signal("error_1") ** 2, np.ones(1000) / 1000).max()
    assert (loudest < 10 * noise_power) == (policy != "ignore")
    assert np.abs(run.signal("control_1")).max() <= np.float32(0.9)
    assert summary["guard_trips"] == len(run.events("guard_tripped")) == (policy != "ignore")
    assert summary["state"] == ("failed" if policy == "stop" else "finished")
    if policy == "recover":
        assert "polarity_flipped" in run.story
        assert summary["attenuation_db"] > 27
    if policy == "mute":
        assert not run.signal("control_1")[8000:].any()


def test_a_model_that_no_alignment_mends_is_measured_again(tmp_path):
    np.save(tmp_path / "wrong.npy", np.random.default_rng(0).standard_normal(60) / 8)
    run = simulate_config(tmp_path, UNFOLLOWED | {"model": {"secondary": "wrong.npy"}, "duration": 30})
    assert (
        run.story.index("guard_tripped") < run.story.index("model_mismatch") < run.story.index("identified")
    )
    assert run.summary["attenuation_db"] > 20


def test_failures_that_go_on_are_met_with_ever_longer_pauses(tmp_path):
    config = {"controller": {"algorithm": "fxlms", "step_size": 2}, "duration": 120}
    pauses = [event["seconds"] for event in simulate_config(tmp_path, config).events("backing_off")]
    assert pauses == [2, 4, 8]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.slow
def test_no_algorithm_passes_the_limit_or_gets_loud_on_any_hard_noise(tmp_path, algorithm):
    for name, noise in hard_noises(8).items():
        np.save(tmp_path / "noise.npy", noise)
        level = {"faint": 1e-4, "huge": 3e4}.get(name, 0.05)
        config = {
            "noise": {"file": "noise.npy", "level": level},
            "controller": {"algorithm": algorithm},
            "duration": 8,
        }
        run = simulate_config(tmp_path, config | {"simulation": {"snr_db": 40}})
        assert np.abs(run.signal("control_1")).max() <= np.float32(0.9), name
        assert (
            block_powers(run.signal("error_1"), 1000).max()
            < 10 * block_powers(run.signal("disturbance_1"), 1000).max()
        ), name


@pytest.mark.parametrize("noise", hard_noises())
def test_the_guard_lets_the_default_controller_cancel_hard_noises(tmp_path, noise):
    np.save(tmp_path / "noise.npy", hard_noises()[noise])
    level = {"faint": 1e-4, "huge": 3e4}.get(noise, 0.1)
    config = {
        "noise": {"file": "noise.npy", "level": level},
        "duration": 15,
        "safety": {"output_limit": 1000 * level},
    }
    run = simulate_config(tmp_path, config | {"simulation": {"snr_db": 40}})
    assert run.summary["attenuation_db"] >= 28
    assert run.summary["guard_trips"] == 0
    assert (
        block_powers(run.signal("error_1"), 200).max()
        < 6.3 * block_powers(run.signal("disturbance_1"), 200).max()
    )


@pytest.mark.parametrize("algorithm", ["meckf", "dslms"])
def test_the_guard_holds_the_model_free_kinds_at_every_phase(tmp_path, algorithm):
    for degrees in range(0, 360, 30):
        config = {"noise": {"frequencies": [250]}, "controller": {"algorithm": algorithm}, "duration": 15}
        run = simulate_config(tmp_path, config, **{"simulation.duct.latency": 0.001 + degrees / 360 / 250})
        assert "identification_started" not in run.story
        assert block_powers(run.signal("error_1"), 1000).max() < 10 * np.mean(
            run.signal("disturbance_1") ** 2
        )


@pytest.mark.parametrize("recording", ["SEC13R.mat", "Aircraft.wav"])
def test_outside_data_comes_within_1_5_db_of_the_best_fixed_filter(tmp_path, recording, record):
    file = str(outside_data("TF.mat"))
    paths = {
        name: {"file": file, "numerator": f"{letter}_z", "denominator": f"{letter}_p"}
        for name, letter in (("primary", "P"), ("secondary", "S"))
    }
    config = {"simulation": {"paths": paths}, "noise": {"kind": "file", "file": str(outside_data(recording))}}
    ancd("run", write_config(tmp_path, config), "--out", tmp_path / "run")
    run, contents = Run(tmp_path / "run"), io.loadmat(file)
    secondary = signal.lfilter(contents["S_z"].ravel(), contents["S_p"].ravel(), np.eye(1000)[0])
    heard = run.signal("error_1") - through(secondary, run.signal("control_1"))
    best = best_fixed_db(run.signal("reference_1")[28750:], heard[28750:], secondary)
    record(best=best, reached=run.summary["attenuation_db"])
    assert run.summary["attenuation_db"] > best - 1.5
    assert any("states no rate" in event["note"] for event in run.events("note"))
