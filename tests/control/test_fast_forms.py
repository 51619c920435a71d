"""Each C controller against a slow form that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ancd
from ancd import textbook
from support import PRIMARY, SECONDARY, joint_regressors, regressors, ridge, through

seeds, sizes, deltas = st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([0.01, 0.3, 5])
forgettings = st.sampled_from([1, 0.999, 0.99])


def problem(seed, samples=200):
    rng = np.random.default_rng(seed)
    length = rng.integers(1, 20)
    return *rng.standard_normal((2, samples)), 0.5 * rng.standard_normal(length) * 0.8 ** np.arange(length)


def assert_same_run(controller, x, d, trace):
    scale = max(np.abs(trace.error).max(), 1)
    assert_allclose(ancd.simulate(controller, x, d).error, trace.error, atol=1e-9 * scale, rtol=0)
    assert_allclose(controller.weights, trace.weights, atol=1e-9 * scale, rtol=0)


def test_rls_equals_batch_ridge_least_squares_on_the_duct():
    x = np.random.default_rng(0).standard_normal(3000)
    d = through(PRIMARY, x) + 0.03 * np.random.default_rng(1).standard_normal(3000)
    controller = ancd.Controller("rls", 250, SECONDARY, delta=1)
    ancd.simulate(controller, x, d)
    assert_allclose(
        controller.weights, ridge(regressors(through(SECONDARY, x), 250), -d, 1), atol=1e-9, rtol=0
    )


@given(seeds, sizes, deltas, forgettings, st.sampled_from([1, 0.1]))
def test_rls_equals_table_ii(seed, taps, delta, forgetting, noise):
    x, d, path = problem(seed)
    settings = {"taps": taps, "delta": delta, "forgetting": forgetting, "measurement_noise": noise}
    trace = textbook.rls_covariance(x, d, path, **settings)
    assert_same_run(ancd.Controller("rls", secondary_path=path, **settings), x, d, trace)


@given(seeds, sizes, forgettings)
def test_filtered_rls_equals_the_unmodified_covariance_form(seed, taps, forgetting):
    x, d, path = problem(seed)
    settings = {"taps": taps, "delta": 0.01, "forgetting": forgetting}
    trace = textbook.rls_covariance(x, d, path, modified=False, **settings)
    assert_same_run(ancd.Controller("filtered-rls", secondary_path=path, **settings), x, d, trace)


@given(seeds, sizes, deltas, forgettings, st.sampled_from([0, 0.01, 2]), st.booleans())
def test_kalman_equals_table_i(seed, taps, delta, forgetting, state_noise, as_state_space):
    x, d, path = problem(seed)
    model = path
    if as_state_space:
        rng = np.random.default_rng(seed)
        A = 0.8 * np.linalg.qr(rng.standard_normal((5, 5)))[0]
        path = A, 0.3 * rng.standard_normal((5, 1)), rng.standard_normal((1, 5)), np.array([[0.2]])
        model = ancd.AcousticPath.from_state_space(*path)
    settings = {"taps": taps, "delta": delta, "forgetting": forgetting}
    settings |= {"state_noise": state_noise, "measurement_noise": 0.5}
    trace = textbook.kalman_covariance(x, d, path, **settings)
    assert_same_run(ancd.Controller("kalman", secondary_path=model, **settings), x, d, trace)


@given(seeds, sizes, deltas, forgettings)
@pytest.mark.sanitized
def test_theorem_2_kalman_with_no_state_noise_is_rls(seed, taps, delta, forgetting):
    x, d, path = problem(seed)
    settings = {"delta": delta, "forgetting": forgetting, "measurement_noise": 0.3}
    rls = ancd.Controller("rls", taps, path, **settings)
    result = ancd.simulate(rls, x, d)
    kalman = ancd.Controller("kalman", taps, path, state_noise=0, **settings)
    assert_same_run(kalman, x, d, textbook.Trace(result.error, result.control, rls.weights))


@given(seeds, sizes, deltas)
def test_mixed_kalman_is_table_i_until_its_first_restart(seed, taps, delta):
    x, d, path = problem(seed)
    settings = {"taps": taps, "delta": delta, "state_noise": 0.4, "measurement_noise": 0.5}
    controller = ancd.Controller("mixed-kalman", secondary_path=path, window=1000, **settings)
    assert_same_run(controller, x, d, textbook.kalman_covariance(x, d, path, **settings))


@given(seeds, st.integers(1, 20), st.integers(50, 120), st.integers(130, 600))
@pytest.mark.sanitized
def test_sliding_rls_is_least_squares_over_its_window_across_handovers(seed, taps, window, samples):
    x, d, path = problem(seed, samples)
    controller = ancd.Controller("sliding-rls", taps, path, delta=0.5, window=window)
    ancd.simulate(controller, x, d)
    expected = ridge(regressors(through(path, x), taps)[-window:], -d[-window:], 0.5)
    assert_allclose(controller.weights, expected, atol=1e-9, rtol=0)


@given(seeds, st.integers(1, 20), st.integers(50, 120), st.sampled_from(["keep", "zero"]))
def test_the_papers_restarts_equal_its_table(seed, taps, window, restart):
    x, d, path = problem(seed, 400)
    settings = {"taps": taps, "window": window, "delta": 0.05}
    controller = ancd.Controller("mixed-rls", secondary_path=path, restart=restart, **settings)
    ancd.simulate(controller, x, d)
    fit = textbook.mixed_window_rls(through(path, x), -d, keep=restart == "keep", **settings)
    assert_allclose(controller.weights, fit.weights, atol=1e-9, rtol=0)


@given(seeds, st.integers(1, 12), st.sampled_from([(1, 1, 1), (1, 2, 2), (2, 1, 3)]))
def test_the_exact_restart_is_ridge_regression_from_the_mixed_weights(seed, taps, channels):
    references, speakers, mics = channels
    rng, window, samples, delta = np.random.default_rng(seed), 80, 230, 0.5
    path = 0.4 * rng.standard_normal((6, mics, speakers))
    x, d = rng.standard_normal((samples, references)), rng.standard_normal((samples, mics))
    rows = joint_regressors(path, x, taps)

    def mixture(filters, now):
        fits = []
        for start, mean in filters:
            seen = rows[start:now].reshape(-1, rows.shape[2])
            fits.append(mean + ridge(seen, -d[start:now].ravel() - seen @ mean, delta))
        share = abs(1 - 2 * ((now + window // 4) % window) / window)
        return (1 - share) * fits[0] + share * fits[1]

    filters = [(0, np.zeros(rows.shape[2]))] * 2
    for turn, now in enumerate(range(window // 4, samples, window // 2)):
        filters[1 - turn % 2] = (now, 0.98 * mixture(filters, now))
    controller = ancd.Controller("mixed-rls", taps, path, references=references, window=window, delta=delta)
    ancd.simulate(controller, x, d)
    assert_allclose(controller.weights.ravel(), mixture(filters, samples), atol=1e-9, rtol=0)


@given(seeds, st.integers(1, 17), st.sampled_from([(1, 1, 1), (1, 1, 1), (1, 2, 2), (2, 1, 5)]))
@pytest.mark.sanitized
def test_the_lean_restart_is_ridge_regression_with_the_old_weights_on_the_past(seed, taps, channels):
    references, speakers, mics = channels
    rng, window, samples, delta = np.random.default_rng(seed), 256, 1000 + seed % 2, 0.5
    path = 0.4 * rng.standard_normal((6, mics, speakers))
    x, d = rng.standard_normal((samples, references)), rng.standard_normal((samples, mics))
    rows = joint_regressors(path, x, taps)
    weights = rows.shape[2]
    tap_of = np.arange(weights) // (references * speakers)

    def fit(start, old, lean, now):
        known = np.arange(now - start)[:, None, None] >= tap_of if lean else True
        seen = (rows[start:now] * known).reshape(-1, weights)
        target = -d[start:now].ravel() - (rows[start:now] * ~np.array(known)).reshape(-1, weights) @ old
        return 0.98 * old + ridge(seen, target - seen @ (0.98 * old), delta)

    def mixture(filters, now, as_stored=True):
        fits = []
        for start, old, lean in filters:
            behind = as_stored and lean and channels == (1, 1, 1) and (now - start - taps) % 2 == 0
            fits.append(fit(start, old, lean, now - behind))
            if lean:  # a tap shrinks only as it joins
                fits[-1] = np.where(tap_of <= now - start, fits[-1], old)
        share = abs(1 - 2 * ((now + window // 4) % window) / window)
        return (1 - share) * fits[0] + share * fits[1]

    filters, began, earlier, leans = [(0, np.zeros(weights), False)] * 2, 0, np.zeros(weights), 0
    for turn, now in enumerate(range(window // 4, samples, window // 2)):
        checks = range(began, now, 32)
        stale = sum(np.sum((d[k] + rows[k] @ earlier) ** 2) for k in checks)
        live = sum(np.sum((d[k] + rows[k] @ mixture(filters, k, as_stored=False)) ** 2) for k in checks)
        began, earlier = now, mixture(filters, now)
        filters[1 - turn % 2] = (now, earlier, stale < 1.25 * live)
        leans += stale < 1.25 * live
    controller = ancd.Controller("mixed-rls", taps, path, references=references, window=window, delta=delta)
    # No setting gives lean restarts with a known delta.
    controller._design = replace(controller._design, settings=controller._design.settings | {"restart": 3})
    controller.reset()
    ancd.simulate(controller, x, d)
    assert leans
    assert_allclose(controller.weights.ravel(), mixture(filters, samples), atol=1e-9, rtol=0)


@pytest.mark.parametrize("channels", [(1, 2, 2), (2, 1, 1), (2, 2, 3), (1, 3, 2), (1, 1, 8), (8, 8, 8)])
@pytest.mark.sanitized
def test_several_channels_reach_the_joint_least_squares_solution(channels):
    references, speakers, mics = channels
    rng, taps = np.random.default_rng(3), 13 if references < 8 else 3
    path = 0.4 * rng.standard_normal((9, mics, speakers))
    x, d = rng.standard_normal((500, references)), rng.standard_normal((500, mics))
    controller = ancd.Controller("rls", taps, path, references=references, delta=2)
    ancd.simulate(controller, x, d)
    rows = joint_regressors(path, x, taps)
    assert_allclose(controller.weights.ravel(), ridge(rows.reshape(500 * mics, -1), -d.ravel(), 2), atol=1e-9)


def test_kalman_for_several_channels_is_generalised_least_squares():
    rng, samples, taps, settle = np.random.default_rng(4), 120, 5, 300
    path = 0.4 * rng.standard_normal((4, 2, 2))
    x, d = rng.standard_normal((samples, 1)), rng.standard_normal((samples, 2))
    controller = ancd.Controller("kalman", taps, path, delta=2, state_noise=0.7, measurement_noise=0.5)
    ancd.simulate(controller, x, d)
    # The Riccati start stands for a long past in which both signals were zero.
    rows = np.pad(joint_regressors(path, x, taps).reshape(2 * samples, -1), [(2 * settle, 0), (0, 0)])
    spread = sum(np.kron(np.eye(settle + samples, k=-lag), path[lag]) for lag in range(1, 4))
    root = np.linalg.cholesky(0.7 * spread @ spread.T + 0.5 * np.eye(len(spread)))
    white = np.linalg.solve(root, np.column_stack([rows, np.pad(-d.ravel(), (2 * settle, 0))]))
    assert_allclose(controller.weights.ravel(), ridge(white[:, :-1], white[:, -1], 2), atol=1e-9, rtol=0)


def test_fxlms_takes_normalised_leaky_steps():
    x, d, path = problem(7, 600)
    controller = ancd.Controller("fxlms", 32, path, step_size=0.05, leak=1e-3)
    before = ancd.simulate(controller, x[:-1], d[:-1])
    weights, h = controller.weights, regressors(through(path, x), 32)[-1]
    controller.output(x[-1])
    controller.adapt(0.25)
    assert np.abs(before.control).max() > 0
    assert_allclose(controller.weights, 0.999 * weights - 0.05 * 0.25 * h / (h @ h), atol=1e-12)


def test_meckf_equals_the_papers_recursion():
    x, d, _ = problem(8, 100)
    w, K, forgetting = np.zeros(6), 0.1 * np.eye(6), 0.999
    for h, disturbance in zip(regressors(x, 6), d, strict=True):
        e = disturbance + h @ w
        gain = K @ h / (h @ K @ h + e**2 + w @ w + np.trace(K))
        change = -forgetting * gain * e
        w, K = forgetting * w + change, forgetting**2 * (K - np.outer(gain, K @ h)) + np.diag(change**2)
    controller = ancd.Controller("meckf", 6, delta=0.1, forgetting=forgetting, sign_search=False)
    ancd.simulate(controller, x, d, [1.0])
    assert_allclose(controller.weights, w, atol=1e-12)
