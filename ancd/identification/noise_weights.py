"""How much each moment and frequency of a recording counts in a fit: inversely to the noise there.

A whitener takes out the noise's lasting colour and its tones. Each 50 ms then counts by its own level, so
that a bang or a lull needs no detector. Last, each patch of the spectrogram does, for tones that move.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..control.band import without_wind
from ..dsp.least_squares import cross_covariance, lagged_covariance
from ..dsp.spectra import smoothed

_LEVEL_SECONDS, _FRAME_SECONDS = 0.05, 0.128
_PATCH = 3  # frames by bins
_STEADY_SPREAD = 0.2  # the variance of a patch's log power in steady Gaussian noise
_DEEPEST_LULL = 1e-5  # of the noise's mean power, or digital silence would count without end


def longest_whitener(rate: int) -> int:
    """A tone's notch is then 4 Hz wide, which is narrower than a duct's resonances."""
    return min(round(0.256 * rate), 1024)


def prediction_error_filter(noise: Array, most: int, floor: float) -> Array:
    """As if white noise of the power `floor` were added. Its order, up to `most`, ends where more
    coefficients would only fit chance."""
    from scipy.linalg import cholesky, solve_triangular

    most = max(min(most, len(noise) // 12), 1)
    past, present = noise[:-1, None], noise[1:, None]
    gram, count = lagged_covariance(past, most), len(noise) - most
    gram[np.diag_indices_from(gram)] += floor * count + 1e-9 * np.trace(gram) / most + 1e-300
    root = cholesky(gram, lower=True, check_finite=False)
    gains = solve_triangular(root, cross_covariance(past, present, most).ravel(), lower=True)
    energy = np.sum(noise[most:] ** 2) + floor * count + 1e-300
    left = np.maximum(energy - np.cumsum(gains**2), 1e-10 * energy)
    order = 1 + int(np.argmin(count * np.log(left) + 3 * np.arange(most)))
    return np.r_[1, -solve_triangular(root[:order, :order].T, gains[:order])]


class NoiseWeights:
    """From the noise at one microphone. Samples before `first` only fill the filters. No band is taken
    to be quieter than the share `deepest` of the mean."""

    def __init__(self, noise: Array, rate: int, first: int, deepest: float) -> None:
        most = min(longest_whitener(rate), first)
        floor = deepest * without_wind(noise[first:, None], rate).var()
        self.whitener = prediction_error_filter(noise[first - most :], most, floor)
        self._samples, self._hop = len(noise), round(_FRAME_SECONDS * rate / 2)
        self._window = np.sin(np.pi * (np.arange(2 * self._hop) + 0.5) / (2 * self._hop))
        white = self.whitened(noise)
        power = smoothed(white[first:] ** 2, _LEVEL_SECONDS * rate)
        self._by_time = np.r_[np.zeros(first), (power + _DEEPEST_LULL * power.mean() + 1e-100) ** -0.5]
        self._by_patch = self._patch_weights(white, first)

    def whitened(self, signal: Array) -> Array:
        size = 1 << (len(signal) + len(self.whitener)).bit_length()
        return np.fft.irfft(np.fft.rfft(signal, size) * np.fft.rfft(self.whitener, size))[: len(signal)]

    def __call__(self, white: Array) -> Array:
        """Times the inverse of the whitened noise's covariance."""
        frames = np.fft.irfft(self._spectrogram(white) * self._by_patch) * self._window
        joined = frames[1:, : self._hop] + frames[:-1, self._hop :]
        return np.asarray(joined.ravel()[: self._samples] * self._by_time)

    def information(self, probe: Array, size: int) -> Array:
        """The spectrum of the fit's normal equations for this probe, on the grid of an FFT of `size`."""
        weighted = np.sum(np.abs(self._spectrogram(probe)) ** 2 * self._by_patch, axis=0)
        fine = np.interp(np.fft.rfftfreq(size), np.fft.rfftfreq(2 * self._hop), smoothed(weighted, 3))
        return np.asarray(fine * np.abs(np.fft.rfft(self.whitener, size)) ** 2)

    def _spectrogram(self, signal: Array) -> Array:
        """Of sine windows that overlap by half, which lose nothing."""
        padded = np.pad(signal * self._by_time, (self._hop, self._hop + -len(signal) % self._hop))
        return np.fft.rfft(sliding_window_view(padded, 2 * self._hop)[:: self._hop] * self._window)

    def _patch_weights(self, white: Array, first: int) -> Array:
        """A patch's power is itself noisy. It is believed as far as patches differ by more than chance."""
        inside = slice(first // self._hop + 1, len(white) // self._hop)
        power = np.abs(self._spectrogram(white)) ** 2 / self._hop + 1e-9
        power /= np.minimum(smoothed(power[inside].mean(axis=0), _PATCH), 1)  # quiet bands stay as they are
        logs = np.log(smoothed(smoothed(power[inside], _PATCH).T, _PATCH).T)
        belief = max(1 - _STEADY_SPREAD / (logs.var() + 1e-9), 0)
        weights = np.exp(-belief * logs)
        weights /= np.mean(weights * power[inside])
        return np.pad(weights, [(inside.start, len(power) - inside.stop), (0, 0)], "edge")
