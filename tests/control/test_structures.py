"""Feedback and hybrid control."""

import numpy as np
import pytest

import ancd
from ancd.control.algorithms import ALGORITHMS
from ancd.records.folder import StoredRun
from ancd.report.run import run_page
from ducts import attenuation_db, fan_duct
from programs import ancd as command
from programs import simulate_config, write_config
from support import RATE, ROOT, best_fixed_db, block_powers, db, duct_path, fan_noise, through, with_mic_noise
from upsets import JUMPS, upset

PRIMARY, SECONDARY = duct_path(0.05, 5.95, length=6), duct_path(5.2, 5.95, length=6)
STRAY = {"simulation.stray_tone": {"frequency": 173, "level_db": -6}}


def config(structure, kind, seed=0, **keys):
    return (
        fan_duct(0, seed)
        | {"noise": {"kind": kind, "level": 0.03}, "controller": {"structure": structure}}
        | keys
    )


def fan(seconds=12, blade=131):
    return with_mic_noise(
        through(PRIMARY, fan_noise(seconds * RATE, RATE, blade)), 40, np.random.default_rng(0)
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_hybrid_cancels_a_tone_that_the_reference_does_not_hear_and_costs_nothing_without(
    tmp_path, seed, record
):
    hybrid, plain, hybrid_alone, plain_alone = (
        simulate_config(tmp_path, config(structure, "band", seed, model="identify"), **keys)
        for keys in (STRAY, {})
        for structure in ("hybrid", "feedforward")
    )
    results = [run.summary["attenuation_db"] for run in (hybrid, plain, hybrid_alone, plain_alone)]
    record(**dict(zip(("hybrid", "feedforward", "hybrid_alone", "feedforward_alone"), results, strict=True)))
    assert results[0] >= 30 and results[1] < 15 and results[2] > results[3] - 1
    assert (
        "`controller.structure: hybrid` would gain" in run_page(StoredRun(plain.folder)).facts["Held back by"]
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_feedback_on_a_tonal_fan_comes_within_1_5_db_of_the_best_predictor(tmp_path, seed, record):
    run = simulate_config(tmp_path, config("feedback", "fan", seed, model="identify", duration=30))
    d = (run.signal("error_1") - through(SECONDARY, run.signal("control_1")))[-20000:]
    best = best_fixed_db(np.r_[0, d[:-1]], d, SECONDARY, run.summary["taps"])
    record(reached=run.summary["attenuation_db"], best=best)
    assert run.summary["attenuation_db"] >= max(12, best - 1.5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_feedback_does_no_harm_on_broadband_noise_and_says_why(tmp_path, seed, record):
    run = simulate_config(tmp_path, config("feedback", "band", seed, model="identify"))
    record(worst=attenuation_db(run, 0.5).min())
    assert attenuation_db(run, 0.5).min() > -2
    assert "cannot be predicted" in run.events("rig_warning")[0]["note"]
    assert "cannot predict this noise" in run_page(StoredRun(run.folder)).facts["Held back by"]


@pytest.mark.parametrize("structure", ["feedback", "hybrid"])
@pytest.mark.parametrize("trouble", ["3 dB high", "3 dB low", "5 degrees", "wind"])
@pytest.mark.slow
def test_neither_howls_with_a_wrong_model_or_in_wind(tmp_path, structure, trouble):
    gain, celsius = {"3 dB high": 1.41, "3 dB low": 0.71}.get(trouble, 1), 20 + 5 * (trouble == "5 degrees")
    for name, mic in (("s", 5.95), ("f", 0.6)):
        np.save(tmp_path / f"{name}.npy", gain * duct_path(5.2, mic, length=6, celsius=celsius))
    keys = {"model": {"secondary": "s.npy", "feedback": "f.npy"}, "identification": {"follow": False}}
    run = simulate_config(
        tmp_path,
        config(structure, "fan", **keys),
        **{"simulation.turbulence_db": 0 if trouble == "wind" else None},
    )
    assert attenuation_db(run, 0.5)[2:].min() > 3 and run.summary["attenuation_db"] > 11
    assert "guard_retry" not in run.story


@pytest.mark.parametrize("structure", ["feedback", "hybrid"])
@pytest.mark.parametrize("algorithm", [name for name, kind in ALGORITHMS.items() if kind.learns])
@pytest.mark.slow
def test_every_algorithm_takes_them_if_it_takes_so_many_references(tmp_path, structure, algorithm):
    keys = {"controller.algorithm": algorithm, "noise.frequencies": 250, "simulation.duct.latency": 0.0036}
    if structure == "hybrid" and not ALGORITHMS[algorithm].multichannel:
        with pytest.raises(ValueError, match="each microphone is a reference too"):
            simulate_config(tmp_path, config(structure, "tones"), **keys)
        return
    run = simulate_config(tmp_path, config(structure, "tones", duration=12), **keys)
    assert run.summary["attenuation_db"] > (15 if ALGORITHMS[algorithm].needs_model else -1)
    assert attenuation_db(run, 0.5).min() > -10


@pytest.mark.parametrize(("structure", "least"), [("feedback", 10), ("hybrid", 25)])
@pytest.mark.slow
def test_they_work_with_several_channels_and_are_followed(tmp_path, structure, least):
    duct = {"simulation.duct.speakers": [4.6, 5.2], "simulation.duct.error_mics": [5.6, 5.95]}
    keys = {
        "identification": {"follow": True},
        "schedule": [{"at": 4, "do": "temperature", "celsius": 26, "over": 20}],
    }
    run = simulate_config(
        tmp_path, config(structure, "fan", duration=45, **keys), **duct, **{"controller.taps": 250}
    )
    assert run.summary["attenuation_db"] > least and not run.summary["guard_trips"]
    assert run.summary["estimated_warming_c"] == pytest.approx(6, abs=2.5)


@pytest.mark.parametrize("structure", ["feedback", "hybrid"])
def test_a_flipped_cable_is_survived(tmp_path, monkeypatch, structure):
    keys = config(structure, "fan", identification={"follow": True}, duration=30)
    upset(monkeypatch, keys, 8, JUMPS["loudspeaker"])
    run = simulate_config(tmp_path, keys)
    assert {"jump_mended", "polarity_flipped"} & set(run.story) and run.summary["attenuation_db"] > 11


def test_in_python_the_estimate_is_the_reference_one_sample_later():
    d = fan(2)
    stepped, bare = (ancd.Controller("rls", 30, SECONDARY, structure="feedback") for _ in range(2))
    result, played = ancd.simulate(bare, None, d), np.zeros(len(SECONDARY))
    for k, disturbance in enumerate(d):
        weights, played = stepped.weights, np.r_[stepped.output(), played[:-1]]
        if k >= 300:
            assert played[0] == pytest.approx(weights @ d[:k][::-1][:30], abs=1e-9)
        stepped.adapt(disturbance + SECONDARY @ played)
    assert result.control[-1] == pytest.approx(played[0], abs=1e-6) and played[0]


@pytest.mark.sanitized
def test_in_python_hybrid_needs_its_reference_and_has_weights_for_both():
    controller = ancd.Controller(taps=600, secondary_path=SECONDARY, structure="hybrid")
    x = fan_noise(15 * RATE, RATE, 0)
    d = through(PRIMARY, x) + np.sin(0.5 * np.arange(len(x)))
    with pytest.raises(ValueError, match="needs one"):
        ancd.simulate(controller, None, d)
    assert db(d[-5000:], ancd.simulate(controller, x, d).error[-5000:]) > 30
    assert controller.weights.shape == (600, 1, 2)


def test_feedback_keeps_what_it_adds_outside_the_noises_band_small():
    d = fan()
    error = ancd.simulate(ancd.Controller(secondary_path=SECONDARY, structure="feedback"), None, d).error
    above = np.abs(np.fft.rfft(error[-8000:] * np.hanning(8000))[2400:]) ** 2
    assert above.sum() < 1e-3 * np.sum(np.abs(np.fft.rfft(d[-8000:] * np.hanning(8000))) ** 2)
    assert block_powers(error, 1000).max() < block_powers(d, 1000).max()


def test_identify_predicts_each_structure(tmp_path):
    printed = command("identify", ROOT / "configs" / "hybrid.yaml", "-o", tmp_path / "rig.npz").stdout
    labels = ("Expected attenuation", "With feedforward control", "With feedback control")
    hybrid, feedforward, feedback = (float(printed.partition(label)[2].split()[0]) for label in labels)
    assert hybrid > 30 and 5 < feedforward < 15 and feedback < 3


def test_a_rig_with_no_reference_gets_feedback_unless_told_otherwise(tmp_path):
    rig = {"audio": {"channels": {"error": 1, "control": 1}}}
    assert "mixed-rls, feedback" in command("check", write_config(tmp_path, rig)).stdout
    refused = command(
        "check", write_config(tmp_path, rig | {"controller": {"structure": "hybrid"}}), status=2
    )
    assert "controller.structure: hybrid control needs a reference; add" in refused.stderr
