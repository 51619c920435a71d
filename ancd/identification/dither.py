"""What the dither says of the rig, through the closed loop.

With W the control filter, T the true paths to all microphones and M the model's, the dither reaches the
error microphones as S / (1 - W (T - M)). It reaches the references, whose feedback is taken out, as
(F - Fm) over the same.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import reduce
from typing import Self

import numpy as np

from ..arrays import Array
from ..control.band import SOUND_EDGE
from ..dsp.least_squares import cross_covariance

_HIGHEST = 0.36  # of the rate. Above it the converters' filters rule, which do not drift with the air


@dataclass(frozen=True)
class Grid:
    """Responses are so many taps long, and are compared in independent bins."""

    taps: int
    rate: int

    @property
    def bins(self) -> slice:
        return slice(int(min(1.2 * SOUND_EDGE / self.rate, 0.2) * self.taps), int(_HIGHEST * self.taps))

    @property
    def frequencies(self) -> Array:
        return np.arange(self.bins.start, self.bins.stop) / self.taps

    def of(self, response: Array) -> Array:
        folded = np.pad(response, [(0, -len(response) % self.taps), (0, 0), (0, 0)])
        return np.fft.rfft(folded.reshape(-1, self.taps, *response.shape[1:]).sum(axis=0), axis=0)[self.bins]


@dataclass(frozen=True, eq=False)
class Evidence:
    """Sums over seconds. Each counts by how far the dither stood out, so a door counts for little."""

    weights: Array  # (microphones,)
    responses: Array  # (bins, microphones, loudspeakers)
    noises: Array  # (bins, microphones): the shape of all else that they heard
    weight: float  # at the error microphones, for the next two
    controls: Array  # (bins, loudspeakers, microphones): W
    models: Array  # like `responses`: M

    @classmethod
    def of_second(cls, dither: Array, heard: Array, control: Array, model: Array, grid: Grid) -> Self:
        """The signals start `grid.taps` early. `control` and `model` are on the grid."""
        lags = cross_covariance(dither, heard, grid.taps).transpose(0, 2, 1)
        heard, energy = heard[grid.taps - 1 :], np.sum(dither[grid.taps - 1 :] ** 2) / dither.shape[1]
        power = np.mean(heard**2, axis=0) + 1e-300
        # No window, since a tone leaks into the correlations just so.
        pieces = heard[: len(heard) // grid.taps * grid.taps].reshape(-1, grid.taps, heard.shape[1])
        shape = np.mean(np.abs(np.fft.rfft(pieces, axis=1)[:, grid.bins]) ** 2, axis=0) / (grid.taps * power)
        # A correlation's noise is that of the moments when the dither was loud, as just after the start.
        played = np.cumsum(np.r_[0, np.mean(dither**2, axis=1)])
        power = (played[grid.taps :] - played[: -grid.taps]) @ heard**2 / (grid.taps * energy) + 1e-300
        weights = energy / power
        weight = float(weights[-1])
        return cls(
            weights, grid.of(lags) / power[:, None], weights * shape, weight, weight * control, weight * model
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    @property
    def response(self) -> Array:
        return np.asarray(self.responses / self.weights[:, None])

    def variance(self, grid: Grid) -> Array:
        """(bins, microphones, 1), of `response`."""
        shape = self.noises / self.weights
        # Few spectra went into it, so a chance dip must not pass for a quiet bin.
        around = np.pad(shape, [(1, 1), (0, 0)], "edge")
        shape = np.maximum(shape, (around[:-2] + shape + around[2:]) / 3) + 0.01 * shape.mean(axis=0)
        return np.asarray(grid.taps * shape / self.weights)[:, :, None] + 1e-300

    def _closed_loop(self, true: Array, references: int) -> tuple[Array, Array]:
        """`expected`, and the sensitivity 1 / (1 - W (T - M))."""
        error = true - self.models / self.weight
        loop = np.eye(true.shape[2]) - self.controls / self.weight @ error
        sensitivity = 1 / loop if true.shape[2] == 1 else np.linalg.inv(loop)
        direct = np.concatenate([error[:, :references], true[:, references:]], axis=1)
        return direct @ sensitivity, sensitivity

    def expected(self, true: Array, references: int) -> Array:
        """`response`, if these were the true paths."""
        return self._closed_loop(true, references)[0]

    def gain_slopes(self, true: Array, references: int) -> Array:
        """Of `expected`, by the logarithm of each loudspeaker's gain and then of each microphone's."""
        expected, sensitivity = self._closed_loop(true, references)
        round_the_loop = np.eye(true.shape[1]) + expected @ self.controls / self.weight
        columns = np.concatenate([round_the_loop @ true, round_the_loop], axis=2).transpose(2, 0, 1)
        rows = np.concatenate([sensitivity, true @ sensitivity], axis=1).transpose(1, 0, 2)
        return np.asarray(columns[..., None] * rows[:, :, None])


def alternately(seconds: Sequence[Evidence]) -> list[Evidence]:
    """The sums of the even and of the odd ones."""
    return [reduce(operator.add, seconds[first::2]) for first in (0, 1)]
