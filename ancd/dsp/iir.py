"""The few IIR filters that a run needs. Designs are second-order sections, in cycles a sample.

scipy.signal has them all, and the tests hold these against it. But importing it takes 50 MB, a
third of what the daemon may use.
"""

from typing import Literal

import numpy as np

from ..arrays import Array, fit_length
from ..native import ffi, lib
from ..native.designs import Loan

NO_FILTER = np.zeros((0, 6))


def frequency_response(sections: Array, frequencies: Array) -> Array:
    powers = np.exp(-2j * np.pi * np.multiply.outer(frequencies, np.arange(3)))
    return np.asarray(np.prod((powers @ sections[:, :3].T) / (powers @ sections[:, 3:].T), axis=-1))


class Cascade:
    """Filters (samples, channels), a piece after another, from rest."""

    def __init__(self, sections: Array, channels: int) -> None:
        self._sections, self._state = sections, np.zeros((channels, len(sections), 2))

    def __call__(self, signals: Array) -> Array:
        result, loan = np.array(signals, dtype=float, order="C"), Loan()
        spec = ffi.new("ancd_sections *", loan.sections(self._sections))
        lib.ancd_filter_signals(spec, loan.doubles(self._state), loan.doubles(result), *result.shape)
        return result


def filtered(sections: Array, signals: Array) -> Array:
    return Cascade(sections, signals.shape[1])(signals)


def recursive_response(numerator: Array, denominator: Array, taps: int) -> Array:
    """The impulse response. Its recursion is a banded triangular system, solved a block at a time."""
    from scipy.linalg.lapack import dtbtrs

    order, block = len(denominator) - 1, 1024
    bands = np.tile(denominator, (block, 1)).T
    response = np.pad(fit_length(numerator, taps), (order, -taps % block))
    for start in range(order, len(response), block):
        earlier = np.pad(response[start - order : start], (0, block))
        known = response[start : start + block] - np.convolve(earlier, denominator, "valid")
        response[start : start + block] = dtbtrs(bands, known, uplo="L")[0]
    return response[order : order + taps]


def _angles(order: int) -> Array:
    """Of one pole from each conjugate pair, for an even order."""
    return np.pi * (2 * np.arange(order // 2) + 1) / (2 * order)


def _butterworth_poles(order: int) -> Array:
    return np.asarray(1j * np.exp(1j * _angles(order)))


def _digital(poles: Array, middle_terms: Array | float, last_term: float, unity_at: float) -> Array:
    """The bilinear transform of analogue poles, over numerators 1 + middle / z + last / z^2."""
    poles = (1 + poles) / (1 - poles)
    columns = np.broadcast_arrays(1.0, middle_terms, last_term, 1.0, -2 * poles.real, np.abs(poles) ** 2)
    return _normalised(np.stack(columns, axis=1), unity_at)


def _normalised(sections: Array, unity_at: float) -> Array:
    for section in sections:
        section[:3] /= np.abs(frequency_response(section[None], np.array(unity_at)))
    return sections


def butterworth_highpass(order: int, edge: float) -> Array:
    return _digital(np.tan(np.pi * edge) / _butterworth_poles(order), -2, 1, 0.5)


def shelf(order: int, edge: float, floor: float, *, passes: Literal["high", "low"]) -> Array:
    """A Butterworth filter whose stop band levels off at a gain of `floor`."""
    high, warped = passes == "high", np.tan(np.pi * edge)
    poles, zeros = (
        _digital(corner * _butterworth_poles(order), 0, 0, 0)[:, 3:]
        for corner in (warped, warped * floor ** ((1 if high else -1) / order))
    )
    return _normalised(np.hstack([zeros, poles]), 0.5 * high)


def butterworth_band(order: int, low: float, high: float) -> Array:
    """A low-pass if `low` is 0."""
    lower, upper = np.tan(np.pi * low), np.tan(np.pi * high)
    if not low:
        return _digital(upper * _butterworth_poles(order), 2, 1, 0)
    half = _butterworth_poles(order) * (upper - lower) / 2
    split = np.sqrt(half**2 - lower * upper)
    poles = np.stack([half + split, half - split], axis=1).ravel()
    return _digital(poles, 0, -1, np.arctan(np.sqrt(lower * upper)) / np.pi)


def octave_above(edge: float) -> Array:
    """In three sections, of which two go to the lower edge."""
    return np.vstack([butterworth_highpass(4, edge), butterworth_band(2, 0, 2 * edge)])


def both_resamplers(frequencies: Array, rate: int, sample_rate: int) -> Array:
    """On the way out and on the way in, at so many cycles a sample of `rate`."""
    return frequency_response(resampling_lowpass(rate, sample_rate), frequencies * rate / sample_rate) ** 2


def resampling_lowpass(rate: int, sample_rate: int) -> Array:
    """Between card and controller: sixth-order Chebyshev II, 60 dB down from 0.62 of `rate`.

    It delays by under half of what a linear-phase FIR filter would, and delay is attenuation.
    """
    order, edge = 6, np.tan(np.pi * 0.62 * rate / sample_rate)
    spread, angles = np.arcsinh(np.sqrt(1e6 - 1)) / order, _angles(order)
    poles = edge / (-np.sinh(spread) * np.sin(angles) + 1j * np.cosh(spread) * np.cos(angles))
    return _digital(poles, -2 * np.cos(2 * np.arctan(edge / np.cos(angles))), 1, 0)
