"""A path with its phase turned by one angle at every frequency, to study a wrong model."""

import numpy as np

from ..arrays import Array, fit_length

_LOWEST_HZ, _HIGHEST_SHARE = 40, 0.45  # of the band in which the turn counts; the second is of the rate
_GAIN_WEIGHT, _OUTSIDE_WEIGHT = 0.1, 0.01  # of an error, against one of phase within that band
_FAINT = 0.1  # of the path's largest gain, under which its phase matters less and less
_MOST_SHIFT = 256  # samples


def _band(hertz: Array, rate: int) -> Array:
    return np.asarray((hertz >= min(_LOWEST_HZ, rate / 20)) & (hertz <= _HIGHEST_SHARE * rate))


def _turned(response: Array, degrees: float, rate: int) -> Array:
    """The exact turn, a Hilbert transform, would begin before time zero. So this is the nearest sum of
    shifted copies that does not, by least squares in which the phase counts for more than the gain."""
    reach = min(max(rate // 16, 32), _MOST_SHIFT)
    padded = np.pad(response, (reach, 2 * reach))
    copies = np.lib.stride_tricks.sliding_window_view(padded, len(response) + reach)
    size = 2 << copies.shape[1].bit_length()
    step = max(size // 8192, 1)
    wanted = (np.fft.rfft(response, size) * np.exp(1j * np.radians(degrees)))[::step]
    inside = _band(np.fft.rfftfreq(size, 1 / rate)[::step], rate)
    # Against the wanted direction, the real part of an error is one of gain and the imaginary one of phase.
    scale = np.exp(-1j * np.angle(wanted)) / np.maximum(abs(wanted), _FAINT * abs(wanted).max())
    columns = np.array([np.fft.rfft(copy, size)[::step] * scale for copy in copies]).T
    gain_weight, phase_weight = (np.where(inside, weight, _OUTSIDE_WEIGHT) for weight in (_GAIN_WEIGHT, 1))
    rows = np.vstack([columns.real * gain_weight[:, None], columns.imag * phase_weight[:, None]])
    target = np.concatenate([(wanted * scale).real * gain_weight, np.zeros(len(wanted))])
    return np.asarray(np.linalg.lstsq(rows, target, rcond=1e-8)[0] @ copies)


def turned(path: Array, degrees: float, rate: int) -> Array:
    """Of (taps, outputs, inputs). A positive angle makes it lead."""
    singles = path.reshape(len(path), -1).T
    each = [_turned(single, degrees, rate) if single.any() else single for single in singles]
    taps = max(map(len, each))
    return np.stack([fit_length(single, taps) for single in each], axis=1).reshape(taps, *path.shape[1:])


def worst_miss_deg(path: Array, other: Array, degrees: float, rate: int) -> float:
    """How far from that turn `other` is, wherever in the band the path is not faint."""
    size = 2 << len(other).bit_length()
    before, after = (np.fft.rfft(each, size, axis=0) for each in (path, other))
    counts = _band(np.fft.rfftfreq(size, 1 / rate), rate)[:, None, None]
    counts = counts & (abs(before) > _FAINT * abs(before).max(axis=0))
    miss = np.angle(after * before.conj() * np.exp(-1j * np.radians(degrees)), deg=True)
    return float(abs(miss[counts]).max(initial=0))
