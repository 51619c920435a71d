"""How much of a microphone's sound is our probe. It goes by correlation, whatever the other noise does."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..dsp.spectra import smoothed
from ..dsp.toeplitz import fast_size, padded_spectrum

_BLOCK_SECONDS = 0.025
_TONE_HZ, _TONE = 8, 10  # a band so wide is a tone if it has so many times the mean density


class Estimate(NamedTuple):
    value: Array
    error: Array  # the standard error


def _without_tones(signals: Array, noise: Array, rate: int) -> Array:
    """Their standard error would be a tone's, which says nothing of the other frequencies."""
    size = fast_size(len(signals) + rate // 8)
    density = np.abs(np.fft.rfft(noise * np.hanning(len(noise))[:, None], size, axis=0)) ** 2
    density = smoothed(density, _TONE_HZ * size / rate).clip(1e-300)
    gain = np.minimum(_TONE * density.mean(axis=0) / density, 1)
    return np.fft.irfft(padded_spectrum(signals, size) * gain, axis=0)[: len(signals)]


def path_energy(played: Array, heard: Array, rate: int, taps: int) -> Estimate:
    """For each microphone, the power that white noise of unit rms on every loudspeaker gives there.

    Two halves of the samples each give an impulse response. Their errors are independent, so their product
    has no bias, however loud the noise. The error is what it would be if there were no path.
    """
    heard, block = _without_tones(heard, heard, rate), round(_BLOCK_SECONDS * rate)
    weights = 1 / (smoothed(heard**2, 2 * block) + 1e-3 * heard.var(axis=0) + 1e-100)
    size, power = fast_size(len(heard) + taps), smoothed(np.mean(played**2, axis=1, keepdims=True), block)
    past, halves = padded_spectrum(played, size).conj(), []
    for half in (0, 1):
        counted = weights * (np.arange(len(heard))[:, None] // block % 2 == half)
        cross = padded_spectrum(counted * heard, size)[:, :, None] * past[:, None]
        halves.append(np.fft.irfft(cross, axis=0)[:taps] / (counted.T @ power + 1e-100))
    # The covariance of two taps' errors is the weighted sound's autocorrelation at their distance.
    scaled = weights * heard * np.sqrt(power) / (np.sum(weights * power, axis=0) + 1e-100)
    covariance = np.fft.irfft(np.abs(padded_spectrum(scaled, size)) ** 2, axis=0)[:taps]
    pairs = np.r_[taps, 2 * np.arange(taps - 1, 0, -1)] * played.shape[1]
    return Estimate(np.sum(halves[0] * halves[1], axis=(0, 2)), 2 * np.sqrt(pairs @ covariance**2))


def gain_over_model(expected: Array, noise: Array, rate: int, samples: int) -> Estimate:
    """The factor by which the last so many samples hold more of the probe than a model `expected`.
    `noise` is what that model leaves."""
    expected, noise = (_without_tones(each, noise, rate)[-samples:] for each in (expected, noise))
    energy = np.sum(expected**2, axis=0) + 1e-300
    excess = np.sum(expected * noise, axis=0) / energy
    spectra = np.abs(np.fft.fft([expected, noise - excess * expected], axis=1)) ** 2
    return Estimate(1 + excess, np.sqrt(np.sum(spectra[0] * spectra[1], axis=0)) / samples / energy)
