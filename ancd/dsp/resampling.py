"""Moves impulse responses in time and between rates, and keeps them causal."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, fit_length

_LEAD = 64  # samples before time zero that a band-limited response may reach into
_BAND = 0.4  # of the rate: where a result has to be right


@cache
def _stand_in() -> Array:
    frequencies = np.linspace(0, _BAND, 4 * _LEAD)
    waves = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(-_LEAD, _LEAD)))
    past, future = waves[:, :_LEAD], waves[:, _LEAD:]
    # The ridge keeps the price, gain above the band, small.
    gram = (future.conj().T @ future).real + 1e-3 * len(frequencies) * np.eye(_LEAD)
    return np.linalg.solve(gram, (future.conj().T @ past).real)


def _fold_into_future(response: Array) -> Array:
    """Drops the first _LEAD samples, and makes up for them below _BAND with the next ones."""
    causal = fit_length(response[_LEAD:], max(len(response) - _LEAD, _LEAD))
    causal[:_LEAD] += np.tensordot(_stand_in(), response[:_LEAD], axes=1)
    return causal


def reshaped(response: Array, factor: Callable[[Array], Array], extra_taps: int) -> Array:
    """Multiplies by a frequency response, which gets cycles a sample as (frequencies, 1, 1)."""
    taps = len(response) + extra_taps + 2 * _LEAD
    size = 1 << (2 * taps).bit_length()
    frequencies = np.fft.rfftfreq(size)[:, None, None]
    spectrum = np.fft.rfft(response, size, axis=0) * factor(frequencies)
    shifted = np.fft.irfft(spectrum * np.exp(-2j * np.pi * frequencies * _LEAD), size, axis=0)
    return _fold_into_future(shifted[:taps])


def delayed(response: Array, samples: Array) -> Array:
    """`samples` is one delay an input, and may be fractional or negative."""
    longest = max(int(np.max(samples)), 0)
    return reshaped(response, lambda frequencies: np.exp(-2j * np.pi * frequencies * samples), longest)


class Spectrum:
    """An impulse response's, at any frequency."""

    def __init__(self, response: Array) -> None:
        self.taps, self._size = len(response), 1 << (16 * len(response)).bit_length()
        self._table = np.fft.rfft(response, self._size, axis=0).astype(np.complex64)

    def at(self, frequencies: Array) -> Array:
        """In cycles a sample."""
        place = np.minimum(frequencies.ravel() * self._size, len(self._table) - 1.001)
        below = place.astype(int)
        share = (place - below)[:, None, None]
        return np.asarray((1 - share) * self._table[below] + share * self._table[below + 1])


def _ratio(old_rate: float, new_rate: float) -> Fraction:
    return Fraction(new_rate / old_rate).limit_denominator(5000)


def resampled_signal(signal: Array, old_rate: float, new_rate: float) -> Array:
    """What scipy.signal.resample_poly gives with this low-pass, without the 50 MB of its import."""
    up, down = _ratio(old_rate, new_rate).as_integer_ratio()
    if up == down:
        return np.asarray(signal, dtype=float)
    half = 24 * max(up, down)
    lowpass = np.sinc(np.arange(-half, half + 1) / max(up, down)) * np.kaiser(2 * half + 1, 8.0)
    reach = 2 * half // up + 1
    phases = fit_length(lowpass * up / lowpass.sum(), reach * up).reshape(reach, up)[::-1].T.copy()
    result = np.empty((-(-len(signal) * up // down), *signal.shape[1:]))
    periods = max(
        (1 << 20) // down, 1
    )  # of both clocks in a piece, so that a long signal is never copied whole
    for piece in range(0, -(-len(result) // up), periods):
        start, part = piece * down - (reach - 1), result[piece * up : (piece + periods) * up]
        padded = np.zeros((min(periods * down, len(signal)) + 2 * reach + down, *signal.shape[1:]))
        known = signal[max(start, 0) : start + len(padded)]
        padded[max(-start, 0) :][: len(known)] = known
        windows = sliding_window_view(padded, reach, axis=0)  # each ends at the sample of its index
        for first in range(min(up, len(part))):
            newest, phase = divmod(first * down + half, up)
            outputs = part[first::up]
            # A matrix product would copy the overlapping windows.
            np.einsum("...k,k->...", windows[newest::down][: len(outputs)], phases[phase], out=outputs)
    return result


def resampled_path(response: Array, old_rate: float, new_rate: float) -> Array:
    """The same gain and delay at every frequency that both rates carry."""
    ratio = _ratio(old_rate, new_rate)
    if ratio == 1:
        return response
    # Whole periods of both clocks go in front, so that time zero stays on a sample.
    periods = -(-_LEAD // ratio.numerator)
    margin = periods * ratio.denominator
    padded = np.pad(response, [(margin, margin), (0, 0), (0, 0)])
    result = resampled_signal(padded, old_rate, new_rate) / float(ratio)
    start = periods * ratio.numerator - _LEAD
    return _fold_into_future(result[start : start + int(len(response) * ratio) + 2 * _LEAD])
