"""Models from recordings, and `ancd identify` on the simulated duct."""

import re

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nfoursid.nfoursid import NFourSID
from numpy.testing import assert_allclose
from scipy import io, signal

import ancd
from ancd.identification.causality import delay_budget
from ancd.identification.kalman_noises import estimate_noises
from programs import ancd as command
from programs import simulate_config, write_config
from support import LONG_DUCT, SECONDARY, duct_path, outside_data, regressors, through, with_mic_noise


def vaf(truth, estimate):
    return 100 * (1 - np.var(truth - estimate) / np.var(truth))


def random_system(rng, order, inputs, outputs):
    A = 0.85 * np.linalg.qr(rng.standard_normal((order, order)))[0]
    return A, *(
        rng.standard_normal(shape) for shape in ((order, inputs), (outputs, order), (outputs, inputs))
    )


@pytest.mark.parametrize("path", ["duct", "TF.mat"])
def test_twenty_noisy_seconds_explain_the_noise_free_response(path, record):
    response = SECONDARY
    if path != "duct":
        contents = io.loadmat(outside_data(path))
        response = signal.lfilter(contents["S_z"].ravel(), contents["S_p"].ravel(), np.eye(4000)[0])
    rng = np.random.default_rng(0)
    u, fresh = rng.standard_normal((2, 40000))
    model = ancd.identify(u, with_mic_noise(through(response, u), 40, rng))
    found = vaf(through(response, fresh), model.filter(fresh))
    record(unexplained_db=10 * np.log10(1 - found / 100), order=len(model.state_space.A))
    assert found >= 99.8


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(2, 6), st.integers(1, 3), st.integers(1, 3))
def test_any_system_is_found_stable_and_in_output_normal_form(seed, order, inputs, outputs):
    rng = np.random.default_rng(seed)
    system, u = random_system(rng, order, inputs, outputs), rng.standard_normal((4000, inputs))
    clean = signal.dlsim((*system, 1), u)[1]
    model = ancd.identify(u, with_mic_noise(clean, 40, rng), order=order)
    A, _, C, _ = model.state_space
    assert vaf(clean, model.filter(u).reshape(clean.shape)) > 99.99
    assert np.abs(np.linalg.eigvals(A)).max() < 1
    assert_allclose(A.T @ A + C.T @ C, np.eye(order), atol=1e-6)


def test_it_agrees_with_nfoursid():
    rng = np.random.default_rng(1)
    system, u = random_system(rng, 6, 2, 2), rng.standard_normal((3000, 2))
    y = with_mic_noise(signal.dlsim((*system, 1), u)[1], 40, rng)
    peer = NFourSID(pandas.DataFrame(np.hstack([u, y]), columns=list("uvyz")), list("yz"), list("uv"), 15)
    peer.subspace_identification()
    theirs, _ = peer.system_identification(rank=6)
    ours = ancd.identify(u, y, order=6)
    assert_allclose(np.poly(ours.state_space.A), np.poly(theirs.a), atol=0.005)
    assert vaf(signal.dlsim((theirs.a, theirs.b, theirs.c, theirs.d, 1), u)[1], ours.filter(u)) > 99.99


@pytest.mark.filterwarnings("ignore:the model explains")
def test_taps_gives_the_least_squares_impulse_response():
    u, y = np.random.default_rng(0).standard_normal((2, 500))
    expected = np.linalg.lstsq(regressors(u, 20)[19:], y[19:])[0]
    assert_allclose(ancd.identify(u, y, taps=20).impulse_response(), expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore:the model explains")
def test_an_unstable_fit_is_made_stable():
    u = np.random.default_rng(0).standard_normal(3000)
    model = ancd.identify(u, signal.lfilter([1], [1, -1.001], u), order=2)
    assert np.abs(np.linalg.eigvals(model.state_space.A)).max() < 1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"order": 0}, "order"),
        ({"order": 4, "taps": 4}, "not both"),
        ({"taps": 400}, "too few"),
        ({"order": 200}, "samples"),
    ],
)
def test_bad_arguments_raise_value_error(arguments, named):
    with pytest.raises(ValueError, match=named):
        ancd.identify(*np.random.default_rng(0).standard_normal((2, 500)), **arguments)


@pytest.mark.parametrize("duct", [{}, LONG_DUCT], ids=["plain", "feedback"])
@pytest.mark.slow
def test_control_with_the_identified_model_is_within_1_db_of_the_exact_one(tmp_path, duct, record):
    config = {"simulation": {"duct": duct}}
    exact, found = (
        simulate_config(tmp_path, config, model=model).summary["attenuation_db"]
        for model in ("exact", "identify")
    )
    record(exact=exact, identified=found)
    assert found > exact - 1 > 14


def test_the_kalman_filters_two_noises_are_estimated_from_what_the_model_leaves():
    state, measurement = np.random.default_rng(0).standard_normal((2, 40000))
    residual = through(SECONDARY, 0.03 * state) + 0.02 * measurement
    assert estimate_noises(SECONDARY[:, None, None], residual[:, None]) == pytest.approx(
        (9e-4, 4e-4), rel=0.2
    )


def identify(folder, simulation, status=0):
    file = write_config(folder, {"simulation": simulation, "model": "rig.npz"})
    return command("identify", file, "-o", folder / "rig.npz", status=status)


def test_a_reference_that_is_too_near_gets_a_negative_margin_and_a_warning(tmp_path):
    printed = identify(tmp_path, {"duct": LONG_DUCT | {"reference_mics": [4.2], "latency": 0.005}}).stdout
    margin_ms = float(re.search(r"Causality margin +(\S+)", printed)[1])
    assert margin_ms == pytest.approx(1000 / 343 - 6, abs=1) and "too late for broadband noise" in printed


def test_the_command_stores_every_path_and_predicts_the_run(tmp_path):
    printed = identify(tmp_path, {"duct": LONG_DUCT}).stdout
    stored = np.load(tmp_path / "rig.npz")
    for name, mic in (("secondary", 5.95), ("feedback", 0.6)):
        assert vaf(duct_path(5.2, mic, length=6)[:400], stored[name][:400, 0, 0]) > 99.8
    # From the reference the noise has 4.6 m more to go than the anti-noise, whose filters take about 2.5 ms.
    assert float(re.search(r"Causality margin +([\d.]+)", printed)[1]) == pytest.approx(4600 / 343 - 2, abs=1)
    expected = float(re.search(r"Expected attenuation +([\d.]+)", printed)[1])
    assert simulate_config(tmp_path, tmp_path / "config.yaml").summary["attenuation_db"] == pytest.approx(
        expected, abs=1.5
    )
    page = (tmp_path / "rig.html").read_text()
    assert all(title in page for title in ("Impulse responses", "Coherence", "Fit", "Delay budget"))


def test_swapped_microphones_are_named_and_no_file_is_replaced(tmp_path):
    (tmp_path / "rig.npz").write_bytes(b"good")
    swapped = LONG_DUCT | {"reference_mics": [5.95], "error_mics": [0.6]}
    assert "swapped" in identify(tmp_path, {"duct": swapped}, status=1).stderr
    assert (tmp_path / "rig.npz").read_bytes() == b"good"


def test_a_fan_makes_it_measure_a_little_longer_and_too_loud_a_one_stops_it(tmp_path):
    config = {"simulation": {"duct": LONG_DUCT, "fan": True}, "model": "identify", "duration": 8}
    run = simulate_config(tmp_path, config)
    assert 4 < run.events("identified")[0]["seconds"] < 9
    assert run.summary["attenuation_db"] > 14
    drowned = simulate_config(tmp_path, config | {"identification": {"level": 0.015, "longest": 8}})
    assert drowned.summary["state"] == "failed"
    assert "too little signal" in drowned.events("run_failed")[0]["reason"]
    assert "control_started" not in drowned.story


@pytest.mark.parametrize("hz", [100, 146, 173, 261])
@pytest.mark.parametrize("level", [0, 30, 300])
def test_a_tone_at_the_error_microphone_alone_does_not_move_the_noises_arrival(hz, level):
    noise = np.random.default_rng(hz).standard_normal((8030, 1))
    heard = noise[:-30] + level * np.sin(2 * np.pi * hz * np.arange(8000) / 2000)[:, None]
    budget = delay_budget(noise[30:], heard, np.eye(8)[7][:, None, None], 2000)
    assert (budget.travel_ms, budget.loop_ms) == pytest.approx((15, 3.5), abs=0.3)


def test_two_tones_that_seem_to_arrive_early_are_no_swap(tmp_path):
    duct = {"length": 4.19, "reflection": [-0.54, 0.79], "latency": 0.002, "speakers": [3.59]}
    duct |= {"error_mics": [4.14], "reference_mics": [0.42]}
    config = {
        "rate": 3000,
        "duration": 3,
        "model": "identify",
        "noise": {"frequencies": [277, 471], "level": 0.03},
    }
    config |= {
        "simulation": {"duct": duct, "snr_db": 20, "seed": 110001},
        "controller": {"structure": "hybrid"},
    }
    assert simulate_config(tmp_path, config).summary["attenuation_db"] > 15
