"""Whitens a microphone's sound, so that each frequency counts for what it is worth."""

import numpy as np

from ..arrays import Array, convolve_each
from ..dsp.least_squares import fit_response

_NOISE_SECONDS, _MOST_NOISE_ORDER = 0.064, 512


def whitener(noise: Array, rate: int) -> Array:
    """The prediction-error filter of one channel, as (taps, 1, 1)."""
    order = max(min(round(_NOISE_SECONDS * rate), _MOST_NOISE_ORDER, len(noise) // 20), 2)
    predictor = fit_response(noise[:-1, None], noise[1:, None], order, ridge=1e-6)
    return np.concatenate([np.ones((1, 1, 1)), -predictor])


def whitened(signals: Array, whitening: Array) -> Array:
    return convolve_each(whitening[:, 0], signals)[len(whitening) :]
