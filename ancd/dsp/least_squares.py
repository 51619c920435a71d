"""Batch least squares on delayed copies of signals, without ever forming those copies."""

import numpy as np

from ..arrays import Array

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


def fit_response(inputs: Array, outputs: Array, taps: int, ridge: float = 1e-11) -> Array:
    """The FIR filter (taps, outputs, inputs) that best makes `outputs` from `inputs`.

    The ridge, a share of the mean diagonal, covers bands with no signal.
    """
    from scipy.linalg import cho_factor, cho_solve

    gram = lagged_covariance(inputs, taps)
    gram[np.diag_indices_from(gram)] += ridge * np.trace(gram) / len(gram) + 1e-300
    right = cross_covariance(inputs, outputs, taps).reshape(-1, outputs.shape[1])
    solution = cho_solve(cho_factor(gram.T, overwrite_a=True, check_finite=False), right)
    return np.asarray(solution.reshape(taps, inputs.shape[1], -1).transpose(0, 2, 1))
