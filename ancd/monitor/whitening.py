"""Makes a microphone's noise white, so that each frequency counts for what it is worth in a correlation."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array

_BLOCK_SECONDS, _SHORTEST_BLOCK = 0.05, 40  # the second in samples
TINY = 1e-200  # a power that keeps digital silence from dividing by zero


def whitened(noise: Array, signals: Array, order: int) -> Array:
    """`signals` is (samples, microphones, any), and `noise` is (samples, microphones).

    They go through the prediction-error filter of their microphone's noise, and lose `order` samples.
    """
    past = sliding_window_view(noise.T, order + 1, axis=1)
    covariance = past.swapaxes(1, 2) @ past
    ridge = (1e-8 * covariance[:, -1:, -1:] + TINY) * np.eye(order)
    predictor = np.linalg.solve(covariance[:, :-1, :-1] + ridge, covariance[:, :-1, -1:])
    taps = np.concatenate([-predictor, np.ones((len(predictor), 1, 1))], axis=1)
    return np.asarray(
        (sliding_window_view(signals, order + 1, axis=0)[..., None, :] @ taps[:, None])[..., 0, 0]
    )


def block_starts(samples: int, rate: int) -> Array:
    """Of blocks of about 50 ms, within which the noise is taken to be steady."""
    count = max(round(samples / max(_BLOCK_SECONDS * rate, _SHORTEST_BLOCK)), 1)
    return np.arange(count) * samples // count
