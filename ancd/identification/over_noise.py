"""An impulse response from a short probe over a loud, coloured noise, such as a fan in wind.

Plain least squares is far out wherever the noise is strong, and so just where control matters: at the
blade tone. Two things mend that. Both signals are whitened by a model of the noise, so that each frequency
counts for what it is worth. And the response is expected to die away, which makes it smooth in frequency,
so that it bridges a tone.
"""

import numpy as np

from ..arrays import Array, convolve, convolve_each
from ..dsp.least_squares import cross_covariance, fit_response, lagged_covariance

_NOISE_SECONDS, _MOST_NOISE_ORDER = 0.064, 512
_ROLL_OFF = 50  # Hz


def whitener(noise: Array, rate: int) -> Array:
    """The prediction-error filter of one channel, as (taps, 1, 1)."""
    order = max(min(round(_NOISE_SECONDS * rate), _MOST_NOISE_ORDER, len(noise) // 20), 2)
    predictor = fit_response(noise[:-1, None], noise[1:, None], order, ridge=1e-6)
    return np.concatenate([np.ones((1, 1, 1)), -predictor])


def whitened(signals: Array, whitening: Array) -> Array:
    return convolve_each(whitening[:, 0], signals)[len(whitening) :]


def _envelope(rough: Array, rate: int) -> Array:
    """The likeliest power of each tap of one path: nothing, and then a decay, under the fit's own noise."""
    power, taps = rough**2, np.arange(len(rough))
    floor = power[-len(power) // 4 :].mean() + 1e-300
    width = max(rate // 250, 1)
    smooth = np.convolve(power, np.ones(2 * width + 1) / (2 * width + 1), "same")
    onset = max(int(np.argmax(smooth > 0.1 * smooth.max())) - width, 0)
    shapes = np.exp(-np.abs(taps - onset) / np.geomspace(0.004 * rate, len(taps), 24)[:, None]) * (
        taps >= onset
    )
    shapes *= max(power.sum() - floor * len(taps), floor) / shapes.sum(axis=1, keepdims=True)
    misfit = np.sum(np.log(shapes + floor) + power / (shapes + floor), axis=1)
    return np.asarray(np.maximum(shapes[np.argmin(misfit)], np.maximum(smooth - 2 * floor, 0.01 * floor)))


def _expect_no_infrasound(gram: Array, precisions: Array, rate: int) -> None:
    """A loudspeaker falls off by 12 dB an octave. Otherwise wind would pass for its answer down there."""
    from scipy.linalg import toeplitz

    speakers = len(precisions)
    taps = len(gram) // speakers
    hertz = np.fft.rfftfreq(4 * taps, 1 / rate)
    lags = np.fft.irfft(taps * np.minimum((_ROLL_OFF / (hertz + 1e-9)) ** 4, 1e3))[:taps]
    for speaker, precision in enumerate(precisions):
        gram[speaker::speakers, speaker::speakers] += toeplitz(precision * lags)


def fit_over_noise(u: Array, y: Array, rough: Array, rate: int) -> Array:
    """`y` is one microphone, and `rough` a plain fit of it: (taps, 1, speakers), like the result."""
    taps, response = len(rough), rough
    for is_last in (False, True):
        residual = (y[:, None] - convolve(response, u))[taps:]
        whitening = whitener(residual[:, 0], rate)
        inputs, output = whitened(u, whitening), whitened(y[:, None], whitening)
        noise = np.mean(whitened(residual, whitening) ** 2)
        prior = np.stack([_envelope(path, rate) for path in response[:, 0].T], axis=1)
        gram = lagged_covariance(inputs, taps)
        # The plain fit's errors hide how the response dies away, so the first round expects no decay.
        precision = noise / (prior if is_last else np.broadcast_to(prior.max(axis=0), prior.shape))
        gram[np.diag_indices_from(gram)] += np.minimum(precision.ravel(), 1e6 * np.trace(gram) / len(gram))
        _expect_no_infrasound(gram, noise / prior.sum(axis=0), rate)
        right = cross_covariance(inputs, output, taps).ravel()
        response = np.linalg.solve(gram, right).reshape(taps, 1, -1)
        del gram  # before the next is made: it may take 134 MB
    return response
