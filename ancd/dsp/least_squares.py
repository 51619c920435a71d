"""Batch least squares on delayed copies of signals, without ever forming those copies."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, convolve, decibels

MAX_UNKNOWNS = 4096


def cross_covariance(signals: Array, others: Array, lags: int) -> Array:
    """[lag, a, b] = sum over k >= lags - 1 of signals[k - lag, a] others[k, b]"""
    size = 1 << len(signals).bit_length()
    past = np.fft.rfft(signals, size, axis=0).conj()
    present = np.fft.rfft(np.pad(others[lags - 1 :], [(lags - 1, 0), (0, 0)]), size, axis=0)
    rows = [np.fft.irfft(channel[:, None] * present, size, axis=0)[:lags].copy() for channel in past.T]
    return np.stack(rows, axis=1)


def lagged_covariance(signals: Array, lags: int) -> Array:
    """H'H, where a row of H is signals[k], signals[k - 1], ... for k >= lags - 1."""
    channels = signals.shape[1]
    first = cross_covariance(signals, signals, lags)
    gram = np.empty((lags * channels, lags * channels))
    gram[:, :channels] = first.reshape(-1, channels)
    gram[:channels] = first.reshape(-1, channels).T
    # One step down a diagonal, the sum gains a sample at its start and loses one at its end.
    gained, lost = signals[: lags - 1][::-1].ravel(), signals[::-1][: lags - 1].ravel()
    np.matmul(np.stack([gained, lost], axis=1), np.stack([gained, -lost]), out=gram[channels:, channels:])
    for row in range(channels, len(gram), channels):
        gram[row : row + channels, channels:] += gram[row - channels : row, :-channels]
    return gram


def solve_normal(gram: Array, right: Array, ridge: float = 1e-11) -> Array:
    """Overwrites `gram`. The ridge, a share of the mean diagonal, covers bands with no signal."""
    from scipy.linalg import cho_factor, cho_solve

    gram[np.diag_indices_from(gram)] += ridge * np.trace(gram) / len(gram) + 1e-300
    return np.asarray(cho_solve(cho_factor(gram.T, overwrite_a=True, check_finite=False), right))


def fit_response(inputs: Array, outputs: Array, taps: int, ridge: float = 1e-11) -> Array:
    """The FIR filter (taps, outputs, inputs) that best makes `outputs` from `inputs`."""
    right = cross_covariance(inputs, outputs, taps).reshape(-1, outputs.shape[1])
    solution = solve_normal(lagged_covariance(inputs, taps), right, ridge)
    return solution.reshape(taps, inputs.shape[1], -1).transpose(0, 2, 1)


@dataclass(frozen=True, eq=False)
class BestFilter:
    weights: Array  # (taps, loudspeakers, references)
    control: Array
    attenuation_db: float


def best_fixed_filter(reference: Array, disturbance: Array, secondary: Array, taps: int) -> BestFilter:
    """The weights that would have made these signals quietest. Early samples only fill the filters."""
    _, mics, speakers = secondary.shape
    settle = min(len(secondary), len(reference) // 8)
    unknowns = taps * speakers * reference.shape[1]
    gram, right = np.zeros((unknowns, unknowns)), np.zeros(unknowns)
    for mic in range(mics):
        paths = secondary[:, mic, :, None]
        filtered = np.stack([convolve(paths, x[:, None]) for x in reference.T], axis=2)[settle:]
        filtered = filtered.reshape(len(filtered), -1)
        gram += lagged_covariance(filtered, taps)
        right -= cross_covariance(filtered, disturbance[settle:, [mic]], taps).ravel()
    weights = solve_normal(gram, right, 1e-9).reshape(taps, speakers, -1)
    control = convolve(weights, reference)
    start = settle + taps - 1
    residual = (disturbance + convolve(secondary, control))[start:]
    return BestFilter(
        weights, control, float(decibels(np.sum(disturbance[start:] ** 2), np.sum(residual**2)))
    )
