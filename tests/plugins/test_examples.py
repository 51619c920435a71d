"""The examples, each against a form of its own in NumPy or against batch least squares."""

import numpy as np
import pytest
from scipy import optimize, signal

import ancd
from ancd.config.files import ConfigSource
from ancd.experiment.loading import load_experiment
from support import ROOT, db, joint_regressors, regressors, ridge, through, through_all

EXAMPLES = ROOT / "configs" / "algorithms"
TAPS = 12
PATH = np.array([0, 0.8, 0.3, -0.2])
PRIMARY = np.array([0, 0, 0, 0.2, 1, 0.5, -0.3, 0.1])


def example(name, path=PATH, **settings):
    return ancd.Controller(str(EXAMPLES / f"{name}.py"), TAPS, path, **settings)


def signals(samples, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(samples)
    return x, through(PRIMARY, x) + 0.01 * rng.standard_normal(samples)


def closed_loop(x, d, change):
    """`change` gets the sample's number, the weights and the error, and returns the new weights."""
    w, rows, played, errors = np.zeros(TAPS), regressors(x, TAPS), np.zeros(len(PATH)), []
    for k in range(len(x)):
        played = np.r_[rows[k] @ w, played[:-1]]
        errors.append(d[k] + PATH @ played)
        w = change(k, w, errors[-1]) if k >= TAPS else w
    return np.array(errors)


def decaying_peak(values, decay=0.9999):
    fading = decay ** np.arange(len(values))
    return np.maximum.accumulate(values / fading) * fading


def norms(r, decay=0.9999):
    energy = np.sum(r**2, axis=1)
    return np.maximum(energy, 0.25 * decaying_peak(energy, decay))


def test_nlms_is_normalised_fxlms():
    x, d = signals(1500)
    r = regressors(through(PATH, x), TAPS)
    expected = closed_loop(x, d, lambda k, w, e, norm=norms(r): w - 0.07 * e * r[k] / norm[k])  # noqa: B008
    assert np.allclose(ancd.simulate(example("nlms", step_size=0.07), x, d).error, expected, atol=1e-10)


def test_modified_fxlms_is_nlms_on_the_true_disturbance():
    x, d = signals(1500)
    r = regressors(through(PATH, x), TAPS)
    norm = norms(r)
    expected = closed_loop(x, d, lambda k, w, e: w - 1.2 * (d[k] + r[k] @ w) * r[k] / norm[k])
    assert np.allclose(ancd.simulate(example("modified", step_size=1.2), x, d).error, expected, atol=1e-10)
    # The path's delay would make the plain form diverge with that step.
    assert db(d[-500:], expected[-500:]) > 20


def test_affine_projection_takes_the_smallest_step_that_mends_its_last_errors():
    x, d = signals(600)
    r = regressors(through(PATH, x), TAPS)
    peak = decaying_peak(np.sum(r**2, axis=1))

    def change(k, w, _):
        last = slice(k - 3, k + 1)
        return w + 0.5 * ridge(r[last], -d[last] - r[last] @ w, 1 / (0.01 * peak[k]))

    # np.linalg takes numba ten seconds, so the benchmark compiles this one.
    controller = example("affine-projection", step_size=0.5, order=4, regularisation=0.01, compile=False)
    assert np.allclose(ancd.simulate(controller, x, d).error, closed_loop(x, d, change), atol=1e-9)


def test_the_robust_rule_finds_the_fair_estimate_through_bangs_that_throw_nlms(record):
    x, d = signals(20000)
    rng = np.random.default_rng(1)
    banging = d + 100 * rng.standard_normal(len(d)) * (rng.random(len(d)) < 0.01)
    r = regressors(through(PATH, x), TAPS)

    def fair(squares):
        size = np.sqrt(squares)
        return np.array([2 * (size - np.log1p(size)), 1 / (1 + size), -0.5 / (size + 1e-9) / (1 + size) ** 2])

    batch = optimize.least_squares(
        lambda w: banging + r @ w, np.zeros(TAPS), lambda _: r, loss=fair, f_scale=0.05
    ).x
    misfit_db = {}
    for name in ("robust", "nlms"):
        ancd.simulate(controller := example(name, step_size=0.05), x, banging)
        misfit_db[name] = -db(batch, controller.weights - batch)
    record(**misfit_db)
    assert misfit_db["robust"] < -35 < -10 < misfit_db["nlms"]


@pytest.mark.slow
def test_the_power_limit_holds_and_comes_near_the_best_filter_of_that_power(record):
    x, d = signals(30000)
    r, played = regressors(through(PATH, x), TAPS), regressors(x, TAPS)

    def best(price):
        return np.linalg.solve(r.T @ r + price * played.T @ played, -r.T @ d)

    result = ancd.simulate(example("power-limit", limit=0.8, step_size=0.02), x, d)
    rms = result.control[-15000:].std()
    w = best(optimize.brentq(lambda price: (played @ best(price)).std() - rms, 0, 100))
    record(rms=rms, free=(played @ best(0)).std())
    assert rms == pytest.approx(0.8, rel=0.02) and (played @ best(0)).std() > 1.2
    assert db((d + r @ w)[-15000:], result.error[-15000:]) == pytest.approx(0, abs=0.3)


def test_the_functional_link_comes_to_least_squares_on_its_links(record):
    x = np.random.default_rng(0).uniform(-1, 1, 40000)
    d = through(PRIMARY, x + 0.3 * x**2 - 0.3 * x**3) - 0.1 * PRIMARY.sum()
    d += 0.01 * np.random.default_rng(1).standard_normal(len(x))
    links = [x, np.sin(np.pi * x), np.cos(np.pi * x)]
    rows = np.hstack([regressors(through(PATH, link), TAPS) for link in links])

    def best_db(rows):
        return db(d, d + rows @ ridge(rows, -d, 1e6))

    error = ancd.simulate(example("functional-link", link_taps=TAPS, step_size=0.1), x, d).error
    reached = db(d[-10000:], error[-10000:])
    record(reached=reached, best=best_db(rows), linear=best_db(rows[:, :TAPS]))
    assert best_db(rows) > reached > best_db(rows) - 1.5 > best_db(rows[:, :TAPS]) + 5


def test_the_frequency_domain_rule_comes_to_least_squares_on_coloured_noise_long_before_nlms():
    rng = np.random.default_rng(3)
    x = signal.lfilter([1], [1, -0.95], rng.standard_normal(6000))
    d = through(PRIMARY, x) + 0.001 * rng.standard_normal(len(x))
    best, misfit_db = ridge(regressors(through(PATH, x), TAPS), -d, 1e9), {}
    for name, settings in (("frequency-domain", {"block": 16, "floor": 1e-4}), ("nlms", {})):
        ancd.simulate(controller := example(name, compile=False, **settings), x, d)
        misfit_db[name] = -db(best, controller.weights - best)
    assert misfit_db["frequency-domain"] < -35 and misfit_db["nlms"] > misfit_db["frequency-domain"] + 10


@pytest.mark.slow
def test_the_frequency_domain_rule_compiles_to_the_same_and_allocates_nothing():
    x, d = signals(500)
    errors = [ancd.simulate(example("frequency-domain", compile=each), x, d).error for each in (True, False)]
    assert np.allclose(*errors, atol=1e-10) and not np.allclose(errors[0], d, atol=0.01)
    overrides = {"controller.algorithm": str(EXAMPLES / "frequency-domain.py"), "controller.taps": TAPS}
    experiment = load_experiment(ConfigSource(ROOT / "configs" / "study.yaml", overrides))
    assert not experiment.stand_in_chain(TAPS).controller.rule.code.allocates


def test_eriksson_finds_the_true_path_although_it_is_given_a_wrong_one():
    x, d = signals(30000)
    settings = {"path_taps": 8, "noise_level": 0.1, "path_step_size": 0.002, "listen": 1}
    error = ancd.simulate(example("eriksson", -PATH, **settings), x, d, secondary_path=PATH).error
    # What is left is its own noise, through the path.
    assert error[-5000:].std() == pytest.approx(0.1 * np.linalg.norm(PATH), rel=0.15)


@pytest.mark.parametrize("name", ["nlms", "modified", "affine-projection", "robust", "power-limit"])
def test_with_several_channels_they_head_for_least_squares(name):
    rng = np.random.default_rng(2)
    path = np.zeros((3, 2, 2))
    path[1], path[2] = np.eye(2), 0.2 * rng.standard_normal((2, 2))
    x = 0.1 * rng.standard_normal((1500, 2))
    wanted = 0.3 * rng.standard_normal((3, 2, 2))
    d = -through_all(path, through_all(wanted, x))
    controller = ancd.Controller(str(EXAMPLES / f"{name}.py"), 3, path, references=2, compile=False)
    ancd.simulate(controller, x, d)
    best = ridge(joint_regressors(path, x, 3).reshape(-1, 12), -d.ravel(), 1e9)
    assert np.allclose(controller.weights.ravel(), best, atol=0.02)
