"""Spends the probe's power where the model needs it.

An error in the model costs in proportion to the noise that is to be cancelled at that frequency. The least
cost for a given loudness comes when the probe is heard as the geometric mean of two spectra: that noise, and
the noise that hinders the fit. So it follows a fan, gathers round its tones, and fills the loudspeaker's
notches, where errors make control howl.
"""

import numpy as np

from ..arrays import Array
from ..control.band import SOUND_EDGE
from ..dsp.spectra import power_spectrum, smoothed
from .path_fit import PathFit

_WIDTH = 12  # Hz, round a tone, so that the path can be seen on either side of it
_EVEN_SHARE = 0.05  # of the importance, for frequencies that the noise has yet to visit
_WHITE_SHARE = 0.2  # of the probe's sound
_DEEPEST_NOTCH = 0.02  # of the path's mean power gain, that is filled


def importance(noise: Array, size: int, rate: int) -> Array:
    """Of each frequency of an FFT of `size`, with a mean of about 1. `noise` is without wind."""
    power = power_spectrum(noise, min(size, len(noise) // 2 * 2)).sum(axis=1)
    hertz = np.fft.rfftfreq(size, 1 / rate)
    power = np.interp(hertz, np.linspace(0, rate / 2, len(power)), power)
    power = smoothed(smoothed(power, _WIDTH / hertz[1]), _WIDTH / hertz[1])
    return np.asarray((power / (power.mean() + 1e-300) + _EVEN_SHARE) * (hertz > SOUND_EDGE))


def relative_error(fit: PathFit, weights: Array) -> Array:
    """For each microphone, the model's expected error over its energy, with these weights by frequency."""
    error, energy = (weights @ each.sum(axis=2) for each in (fit.variance, np.abs(fit.spectrum) ** 2))
    return np.asarray(error / (energy + 1e-300))


def probe_filter(fit: PathFit, weights: Array, rate: int) -> Array:
    """Taps of unit energy, for white noise. `fit` is for the error microphones."""
    gain = np.sum(np.abs(fit.spectrum) ** 2 + fit.variance, axis=(1, 2))
    bins_a_hertz = 2 * len(gain) / rate
    gain = smoothed(gain, 4 * bins_a_hertz) / gain.mean()
    wanted = np.sqrt(weights * fit.effective_noise.sum(axis=1))
    lift = _WHITE_SHARE + (1 - _WHITE_SHARE) * wanted / wanted.mean() / (gain + _DEEPEST_NOTCH)
    half = min(rate // 6, 1024, len(gain) - 2)
    taps = np.roll(np.fft.irfft(np.sqrt(lift)), half)[: 2 * half + 1] * np.hanning(2 * half + 1)
    return np.asarray(taps / np.linalg.norm(taps))
