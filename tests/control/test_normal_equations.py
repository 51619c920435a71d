"""The solver that block RLS and the long filters share, against the matrices written out."""

import itertools

import numpy as np
import pytest
from scipy import signal

from ancd.dsp.normal_equations import NormalEquations, Penalty
from ancd.dsp.toeplitz import ToeplitzInverse

EXACTLY = {"rounds": 40, "cost": 0.0, "tolerance": 0.0}


def regressors(x, path, taps):
    """(samples, mics, taps * loudspeakers * references), from rest."""
    _, mics, speakers = path.shape
    rows = np.zeros((len(x), mics, taps, speakers, x.shape[1]))
    for mic, speaker, tap in np.ndindex(mics, speakers, taps):
        rows[tap:, mic, tap, speaker] = signal.lfilter(path[:, mic, speaker], 1, x, axis=0)[: len(x) - tap]
    return rows.reshape(len(x), mics, -1)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    references, speakers = rng.integers(1, 4, 2)
    mics, taps = speakers + rng.integers(2), rng.integers(1, 20)
    path = rng.standard_normal((rng.integers(1, 40), mics, speakers))
    x = signal.lfilter([1], [1, -0.8], rng.standard_normal((1500, references)), axis=0)
    x += 3 * np.sin(0.3 * np.arange(1500))[:, None]
    return x, rng.standard_normal((1500, mics)), path, rng.standard_normal((taps, speakers, references))


@pytest.mark.parametrize("forgetting", [1, 0.998])
@pytest.mark.parametrize("seed", range(5))
def test_block_by_block_it_is_least_squares_with_forgetting(seed, forgetting):
    x, d, path, start = random_problem(seed)
    rows, equations = regressors(x, path, len(start)), NormalEquations(path, start, forgetting)
    edges = [100, 107, 400, 1300, 1500]
    for first, stop in itertools.pairwise(edges):
        residual = d[first:stop] + rows[first:stop] @ equations.weights.ravel()
        equations.add(x[first - equations.history : stop], residual)
        # Two rounds leave much undone, which the last call has to find again.
        equations.solve(5, start, None, **EXACTLY | {"rounds": 2})
    equations.solve(0, start, None, **EXACTLY)
    fading = forgetting ** (np.arange(1400)[::-1, None] / 2)
    matrix = (rows[100:] * fading[..., None]).reshape(-1, start.size)
    best = np.linalg.lstsq(matrix, -(d[100:] * fading).ravel(), rcond=None)[0]
    assert np.linalg.norm(equations.weights.ravel() - best) < 1e-3 * np.linalg.norm(best)


@pytest.mark.parametrize("seed", range(4))
def test_a_penalty_is_what_noise_through_the_weights_would_cost(seed):
    x, d, path, start = random_problem(seed)
    (taps, speakers, references), sections = start.shape, signal.butter(2, 0.3, output="sos")
    penalty = Penalty(np.arange(references) * 3.0, np.full(references, 200.0), sections)
    impulse = np.eye(200, 1)
    rows = regressors(x, path, taps)[100:].reshape(-1, start.size)
    price = np.zeros((start.size, start.size))
    for reference, one in enumerate(np.eye(references)):
        low = signal.sosfilt(sections, impulse, axis=0)[:, :, None] * np.eye(speakers)
        for response, power in ((path, penalty.reference_noise), (low, penalty.effort)):
            heard = regressors(impulse * one, response, taps).reshape(-1, start.size)
            price += power[reference] * heard.T @ heard
    assert penalty.cost(path, start) == pytest.approx(start.ravel() @ price @ start.ravel(), rel=1e-2)

    equations = NormalEquations(path, 0 * start)
    equations.add(x[100 - equations.history :], d[100:])
    equations.solve(0, 0 * start, penalty, **EXACTLY)
    best = np.linalg.solve(rows.T @ rows + 1400 * price, -rows.T @ d[100:].ravel())
    assert np.linalg.norm(equations.weights.ravel() - best) < 1e-4 * np.linalg.norm(best)


@pytest.mark.parametrize(("width", "taps"), [(1, 1), (1, 30), (3, 2), (4, 17)])
def test_with_every_lag_the_preconditioner_is_the_inverse(width, taps):
    rng = np.random.default_rng(taps)
    x = signal.lfilter([1, 0.5], [1, -0.7], rng.standard_normal((400, width)), axis=0)
    x[3:] += x[:-3, ::-1]
    delayed = np.hstack([np.pad(x, [(lag, taps - lag), (0, 0)]) for lag in range(taps)])
    matrix, vector = delayed.T @ delayed, rng.standard_normal((taps, width))
    inverse = ToeplitzInverse(matrix[:, :width].reshape(taps, width, width), taps)
    assert matrix @ inverse(vector).ravel() == pytest.approx(vector.ravel(), abs=1e-4)
