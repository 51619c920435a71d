"""`supervise: false` and the experiments of the field's papers, against theory."""

import numpy as np
import pytest
from scipy import stats

import ancd
from ancd.records.folder import StoredRun
from ancd.records.interventions import happenings
from ancd.report.run import run_page
from own_algorithms import write_algorithm
from programs import simulate_config
from support import SECONDARY, db, regressors, through

TONE = {
    "duration": 8,
    "noise": {"frequencies": [200], "level": 0.03},
    "controller": {"algorithm": "fxlms", "taps": 10, "step_size": 0.005},
}


def on_delays(folder, primary, secondary, **config):
    """White noise through paths that are pure delays of so many samples."""
    for name, delay in (("primary", primary), ("secondary", secondary)):
        np.save(folder / f"{name}.npy", np.eye(delay + 1)[delay])
    simulation = {"snr_db": 60, "paths": {"primary": "primary.npy", "secondary": "secondary.npy"}}
    return {"supervise": False, "simulation": simulation, "noise": {"kind": "white"}} | config


@pytest.mark.parametrize("degrees", [80, -80, 100, -100])
def test_fxlms_converges_only_within_90_degrees(tmp_path, degrees):
    config = TONE | {"supervise": False, "identification": {"follow": True}}
    summary = simulate_config(tmp_path, config | {"simulation": {"model_phase_deg": degrees}}).summary
    assert summary["state"] == "finished" and summary["diverged"] == (abs(degrees) > 90)
    assert summary["attenuation_db"] < -10 if abs(degrees) > 90 else summary["attenuation_db"] > 10
    assert set(happenings(summary)) <= {"a limited output"} and not summary["pauses_s"]


def test_the_cure_of_a_run_that_got_louder_is_counted_from_no_control(tmp_path):
    run = simulate_config(tmp_path, TONE | {"supervise": False, "simulation": {"model_phase_deg": 120}})
    assert "dB over no control" in run_page(StoredRun(run.folder)).facts["Held back by"]


def test_supervision_owns_up_to_mending_that_model(tmp_path):
    config = TONE | {"duration": 14, "simulation": {"model_phase_deg": 120}}
    run = simulate_config(tmp_path, config | {"controller": {"algorithm": "fxlms", "taps": 10}})
    assert {"outages", "halved steps", "a repaired model"} <= set(happenings(run.summary))
    assert run.summary["guard_retries"] == len(run.events("guard_retry"))
    silent = np.mean(run.signal("control_1")[2000:] == 0) * 13
    assert run.summary["outage_s"] >= max(silent - 0.01, 0.1) and "diverged" not in run.summary


def test_the_model_leads_by_that_angle_with_its_gain_kept(tmp_path):
    config = {"duration": 1.1, "simulation": {"model_phase_deg": 60}}
    model = np.load(simulate_config(tmp_path, config).folder / "model.npz")["secondary"].ravel()
    ratio = (np.fft.rfft(model, 2000) / np.fft.rfft(SECONDARY, 2000))[50:800]
    assert abs(np.angle(ratio, deg=True) - 60).max() < 1 and abs(20 * np.log10(abs(ratio))).max() < 0.5


@pytest.mark.parametrize("share", [0.8, 1.25])
def test_fxlms_is_stable_up_to_the_bound_on_its_step(tmp_path, share):
    """For white noise and a path that is a delay, the normalised step may be about 2 / (1 + 2 delay / taps).
    That is the mean-square bound of delayed LMS, to first order in the delay."""
    taps, delay = 128, 16
    controller = {
        "algorithm": "fxlms",
        "taps": taps,
        "band": "full",
        "step_size": share * 2 / (1 + 2 * delay / taps),
    }
    summary = simulate_config(
        tmp_path, on_delays(tmp_path, 30, delay, controller=controller, duration=6)
    ).summary
    assert summary["diverged"] == (share > 1) and (share > 1 or summary["attenuation_db"] > 40)


def test_unsupervised_fxlms_is_the_textbooks_through_impulses(tmp_path):
    controller = {"algorithm": "fxlms", "band": "full"}
    config = on_delays(tmp_path, 9, 2, controller=controller, duration=3, safety={"output_limit": 1e9})
    run = simulate_config(tmp_path, config | {"noise": {"alpha": 1.3}})
    assert run.summary["taps"] == 250
    x, e = run.signal("reference_1"), run.signal("error_1")
    r = regressors(through([0, 0, 1], x), 250)[2000:]
    # The engine takes the microphone's offset out, which the recording keeps.
    expected = -0.1 * (e[2000:] / np.sum(r**2, axis=1))[:3001] @ r[:3001]
    assert db(expected, np.load(run.folder / "weights.npz")["weights"].ravel() - expected) > 15


def test_a_rule_that_runs_away_is_a_result_but_one_with_a_mistake_fails(tmp_path):
    config = {"supervise": False, "duration": 2, "controller": {"algorithm": "mine.py", "compile": False}}
    write_algorithm(tmp_path, "w[:] = 2 * w + 1")
    summary = simulate_config(tmp_path, config).summary
    assert (summary["state"], summary["diverged"], summary["no_figure"]) == ("finished", True, "it diverged")
    write_algorithm(tmp_path, "w[1000] = 1")
    summary = simulate_config(tmp_path, config).summary
    assert (summary["state"], summary["diverged"]) == ("failed", False)


@pytest.mark.parametrize("alpha", [1, 1.5, 2])
def test_alpha_stable_noise_has_that_distribution_and_that_scale(tmp_path, alpha):
    config = on_delays(tmp_path, 5, 1, duration=10, baseline=9.9) | {"noise": {"alpha": alpha, "level": 0.02}}
    run = simulate_config(tmp_path, config)
    x, quantiles = run.signal("reference_1"), [0.01, 0.1, 0.25, 0.75, 0.9, 0.99]
    expected = stats.levy_stable.ppf(quantiles, alpha, 0, scale=0.02 / np.sqrt(2))
    assert np.quantile(x, quantiles) == pytest.approx(expected, rel=0.15)
    assert np.quantile(x, 0.75) == pytest.approx(expected[3], rel=0.04)
    assert run.summary["self_noise_powers"]["error_1"] == pytest.approx(0.02**2 * 1e-6, rel=0.1)


@pytest.mark.parametrize("name", ["primary", "secondary"])
def test_a_path_changes_at_its_sample_and_the_filter_follows(tmp_path, name):
    new = np.eye(41)[40] * 0.5 if name == "primary" else np.eye(3)[2] * 2
    np.save(tmp_path / "new.npy", new)
    controller = {"algorithm": "fxlms", "taps": 48, "band": "full", "step_size": 0.2}
    config = on_delays(tmp_path, 9, 2, controller=controller, duration=6)
    run = simulate_config(tmp_path, config | {"schedule": [{"at": 3, "do": "paths", name: "new.npy"}]})
    x, u, d, e = map(run.signal, ("reference_1", "control_1", "disturbance_1", "error_1"))
    source, heard, old = (x, d, np.eye(10)[9]) if name == "primary" else (u, e - d, np.eye(3)[2])
    assert np.allclose(heard, np.r_[through(old, source)[:6000], through(new, source)[6000:]], atol=1e-3)
    best = -0.5 * np.eye(48)[38 if name == "primary" else 7]
    assert np.allclose(np.load(run.folder / "weights.npz")["weights"].ravel(), best, atol=0.01)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"audio": {}, "supervise": False}, "supervise: `false` is for simulations"),
        ({"simulation": {}, "schedule": [{"at": 2, "do": "paths"}]}, "needs `primary`, `secondary` or both"),
        (
            {"simulation": {}, "schedule": [{"at": 2, "do": "paths", "primary": "no.npy"}]},
            r"schedule\[0\].primary",
        ),
        ({"simulation": {}, "noise": {"alpha": 2.5}}, "noise.alpha"),
    ],
)
def test_what_cannot_be_done_is_refused(tmp_path, config, words):
    with pytest.raises(ValueError, match=words):
        ancd.run(config, tmp_path / "run")
