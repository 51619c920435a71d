"""A control filter as it runs: the band's high-pass, the weights, and any filter on the output."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array, decibels, fit_length
from ..dsp.iir import NO_FILTER, filtered, frequency_response
from ..native.designs import ControllerDesign
from .whitening import through_inverse

_HIGHPASS_TAIL = 1 << 17  # samples: over two seconds at the highest rate


@dataclass(frozen=True, eq=False)
class WholeFilter:
    weights: Array  # (taps, loudspeakers, references)
    reference_filter: Array = field(default_factory=lambda: NO_FILTER)  # second-order sections
    output_filter: Array | None = None  # as whitening.inverse_filter gives it

    @classmethod
    def of(cls, design: ControllerDesign, weights: Array | None = None) -> Self:
        return cls(
            np.zeros((design.taps, design.speakers, design.references)) if weights is None else weights,
            NO_FILTER if design.reference_filter is None else design.reference_filter,
            design.whitening if design.filters_output else None,
        )

    @property
    def behind_highpass(self) -> Array:
        """The weights with the output's filter in them."""
        if self.output_filter is None:
            return self.weights
        return trimmed(through_inverse(self.weights, self.output_filter), 1e-12)

    def impulse_response(self) -> Array:
        """One FIR filter for all of it, until it has died away."""
        taps = self.behind_highpass
        if not len(self.reference_filter):
            return taps
        padded = fit_length(taps.reshape(len(taps), -1), len(taps) + _HIGHPASS_TAIL)
        return trimmed(filtered(self.reference_filter, padded).reshape(-1, *taps.shape[1:]), 1e-16)

    def around_weights(self, frequencies: Array) -> Array:
        """The response of all but the weights, at so many cycles a sample."""
        response = frequency_response(self.reference_filter, frequencies)
        if self.output_filter is None:
            return response
        gain, *recursion = self.output_filter[:, 0, 0]
        return np.asarray(response * gain / transfer_at(np.r_[1, recursion], frequencies))

    def transfer(self, frequencies: Array) -> Array:
        return np.asarray(
            transfer_at(self.weights, frequencies) * self.around_weights(frequencies)[:, None, None]
        )


def transfer_at(response: Array, frequencies: Array) -> Array:
    """Exact at any frequencies, by Horner's rule. Above Nyquist it is zero."""
    shape = (-1, *[1] * (response.ndim - 1))
    values = np.polynomial.polynomial.polyval(np.exp(-2j * np.pi * frequencies), response)
    return np.asarray(np.moveaxis(values, -1, 0) * (frequencies <= 0.5).reshape(shape))


def fit_weights(wanted: Array, around: Array, power: Array, taps: int) -> tuple[Array, float]:
    """The weights W for which `around` W is nearest to `wanted`, and by how many dB the error is under it.

    All are given on an rfft's grid. `wanted` is (frequencies, loudspeakers, references), and the error is
    weighted by `power`.
    """
    from scipy.linalg import solve_toeplitz

    column = np.fft.irfft(power * np.abs(around) ** 2)[:taps]
    column[0] *= 1 + 1e-10
    right = np.fft.irfft((power * around.conj())[:, None, None] * wanted, axis=0)[:taps]
    weights = solve_toeplitz(column, right.reshape(taps, -1)).reshape(right.shape)
    error = around[:, None, None] * np.fft.rfft(weights, 2 * len(power) - 2, axis=0) - wanted
    whole, wrong = (np.sum(power[:, None, None] * np.abs(each) ** 2) for each in (wanted, error))
    return weights, float(decibels(1, wrong / whole))
