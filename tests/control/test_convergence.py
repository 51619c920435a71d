"""How well the bare algorithms do on the test duct, with nothing tuned."""

import numpy as np
import pytest

import ancd
from ancd.control.algorithms import ALGORITHMS
from ancd.records.curves import Curve
from support import (
    PRIMARY,
    RATE,
    SECONDARY,
    best_fixed_db,
    block_powers,
    db,
    hard_noises,
    through,
    with_mic_noise,
)

HARD = hard_noises()


def white_noise(seed, seconds):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(seconds * RATE)
    return x, with_mic_noise(through(PRIMARY, x), 30, rng)


def learning_curve(algorithm, runs, seconds, shift_at=None, warm=0, **settings):
    """Attenuation in blocks of 20 samples, averaged over runs. The noise has been on for `warm` samples."""
    heard = uncontrolled = 0
    for seed in range(runs):
        x, d = white_noise(seed, seconds)
        if shift_at:
            x[shift_at:] = x[shift_at - 3 : -3].copy()
        error = ancd.simulate(
            ancd.Controller(algorithm, 250, SECONDARY, **settings), x[warm:], d[warm:]
        ).error
        heard, uncontrolled = heard + block_powers(error, 20), uncontrolled + block_powers(d[warm:], 20)
    return 10 * np.log10(uncontrolled[5:].mean() / heard)


def samples_to_20_db(curve):
    """Until the smoothed curve stays there, as a run's `converge_s` is read."""
    blocks = Curve(np.arange(1, len(curve) + 1) * 20 / RATE, 10 ** (-curve / 10), np.ones_like(curve))
    seconds = blocks.settles_in(20, 0)
    return np.inf if seconds is None else round(seconds * RATE)


@pytest.mark.parametrize("algorithm", ["mixed-rls", "mixed-kalman"])
def test_the_mixed_window_starts_fast_tracks_fast_and_ends_near_the_best_filter(algorithm, record):
    curve = learning_curve(algorithm, 20, 15, shift_at=24000)
    settled = -10 * np.log10(np.mean(10 ** (-curve[600:1200] / 10)))
    best = np.mean([best_fixed_db(*white_noise(seed, 15), SECONDARY) for seed in range(3)])
    cold, back = samples_to_20_db(curve[5:1200]) + 100, samples_to_20_db(curve[1203:]) + 60
    record(best=best, settled=settled, cold=cold, back=back, overshoot=-curve[:1200].min())
    assert settled > best - 0.7
    assert cold <= 800
    assert back <= 1000
    assert curve[:1200].min() > -1.5


def test_the_papers_restart_overshoots_and_tracks_more_slowly(record):
    curve = learning_curve("mixed-rls", 20, 15, shift_at=24000, restart="keep")
    record(back=samples_to_20_db(curve[1203:]) + 60, overshoot=-curve[:1200].min())
    assert curve[:1200].min() < -3
    assert samples_to_20_db(curve[1203:]) > 2000


@pytest.mark.parametrize(
    "algorithm", [name for name, kind in ALGORITHMS.items() if kind.needs_model and kind.learns]
)
def test_defaults_work_on_the_duct(algorithm, record):
    x, d = white_noise(0, 17)
    error = ancd.simulate(ancd.Controller(algorithm, secondary_path=SECONDARY), x, d).error
    record(after_15_s=db(d[-4000:], error[-4000:]))
    assert db(d[-4000:], error[-4000:]) >= (15 if "fxlms" in algorithm else 26)


def test_kalman_starts_more_calmly_than_rls_and_both_far_faster_than_fxlms(record):
    rls, kalman = (learning_curve(name, 30, 2, warm=1000, delta=1) for name in ("rls", "kalman"))
    steps = (0.05, 0.1, 0.2, 0.3, 0.4, 0.6)
    fxlms = min(samples_to_20_db(learning_curve("fxlms", 3, 30, warm=1000, step_size=step)) for step in steps)
    record(
        rls=-rls.min(),
        kalman=-kalman.min(),
        rls_n=samples_to_20_db(rls),
        kalman_n=samples_to_20_db(kalman),
        fxlms=fxlms,
    )
    assert -kalman.min() < -rls.min() - 1
    assert max(samples_to_20_db(rls), samples_to_20_db(kalman)) <= fxlms / 3 < np.inf


@pytest.mark.parametrize("algorithm", ["mixed-rls", "mixed-kalman", "kalman", "rls"])
@pytest.mark.parametrize("noise", HARD)
def test_hard_noises_are_cancelled_with_no_burst(algorithm, noise, record):
    x = HARD[noise]
    d = with_mic_noise(through(PRIMARY, x), 40, np.random.default_rng(1))
    error = ancd.simulate(ancd.Controller(algorithm, secondary_path=SECONDARY), x, d).error
    excess = 10 * np.log10(block_powers(error, 200).max() / block_powers(d, 200).max())
    record(attenuation=db(d[-7500:], error[-7500:]), excess=excess)
    assert excess <= 8
    assert db(d[-7500:], error[-7500:]) >= 28


def test_a_burst_that_the_reference_cannot_explain_spoils_no_weights():
    x, d = white_noise(0, 10)
    bursts = np.where((np.arange(len(d)) % 2500 < 60) & (np.arange(len(d)) > 5000), 1.0, 0)
    bursts *= np.random.default_rng(1).standard_normal(len(d))
    error = ancd.simulate(ancd.Controller(secondary_path=SECONDARY), x, d + bursts).error
    assert db(d[5000:], (error - bursts)[5000:]) > 22


def test_results_are_the_same_at_every_level():
    x, d = white_noise(0, 3)
    errors = [
        ancd.simulate(ancd.Controller(secondary_path=SECONDARY), g * x, g * d).error / g for g in (1e-4, 3e4)
    ]
    np.testing.assert_allclose(*errors, atol=1e-7)


@pytest.mark.parametrize("algorithm", ["meckf", "dslms"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_model_free_kinds_find_the_sign_of_the_path(algorithm, sign, record):
    x = HARD["tone"]
    d = with_mic_noise(0.8 * np.roll(x, 3), 40, np.random.default_rng(0))
    error = ancd.simulate(ancd.Controller(algorithm), x, d, [sign * 0.7]).error
    record(attenuation=db(d[-5000:], error[-5000:]))
    assert db(d[-5000:], error[-5000:]) >= 20


@pytest.mark.parametrize("algorithm", ["kalman", "rls"])
@pytest.mark.parametrize("forgetting", [0.9999, 0.99])
def test_forgetting_neither_shrinks_the_weights_nor_breaks_the_array(algorithm, forgetting):
    x, _ = white_noise(0, 10)
    d = with_mic_noise(through(np.convolve(SECONDARY, [0, 1, -0.5]), x), 40, np.random.default_rng(0))
    controller = ancd.Controller(algorithm, 16, SECONDARY, forgetting=forgetting, delta=1)
    assert db(d[-5000:], ancd.simulate(controller, x, d).error[-5000:]) > 35
