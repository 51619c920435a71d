"""The best fixed filter of any length for a recording, and how long it should be."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array, decibels, fit_length
from ..dsp.iir import butterworth_highpass, filtered
from ..dsp.normal_equations import NormalEquations, Penalty
from .band import Band
from .block_signals import BlockFilter
from .structure import REGULARISATION, Structure, references_of

_MOST_NUMBERS = 1 << 20  # in all the signals, which bounds memory and time
_MOST_SAMPLES = 1 << 16
# The prior that the controllers start with, loosened: it only holds weights that nothing excites.
_RIDGE = 0.01
_WORTH_DB = 0.5


def useful_samples(references: int, speakers: int, mics: int) -> int:
    return min(_MOST_SAMPLES, _MOST_NUMBERS // (references + speakers + mics))


@dataclass(frozen=True, eq=False)
class FilteredReferences:
    """Every reference through every path, as an array (samples, mics, blocks) that is never written out."""

    references: Array  # they begin earlier, by one sample less than the path has taps
    path: Array

    @property
    def shape(self) -> tuple[int, int, int]:
        _, mics, speakers = self.path.shape
        return len(self), mics, speakers * self.references.shape[1]

    def __len__(self) -> int:
        return len(self.references) - len(self.path) + 1

    def __getitem__(self, samples: slice) -> Self:
        start, stop, _ = samples.indices(len(self))
        return replace(self, references=self.references[start : stop + len(self.path) - 1])


@dataclass(frozen=True, eq=False)
class Regression:
    """The residual of weights w (taps, blocks) is disturbance + sum over the blocks of w * rows."""

    rows: FilteredReferences
    disturbance: Array  # (samples, mics)
    penalty: Penalty | None = None

    @classmethod
    def direct(cls, references: Array, disturbance: Array) -> Self:
        """For one microphone, with no path between the weights and it."""
        return cls(FilteredReferences(references, np.ones((1, 1, 1))), disturbance)

    @classmethod
    def of(
        cls,
        reference: Array,
        disturbance: Array,
        path: Array,
        band: Band,
        structure: Structure = "feedforward",
        *,
        metering: Array | None = None,
        reference_filter: Array | None = None,
    ) -> Self:
        """As the controller sees it, with its penalties; or else through `metering`, and without them.

        The first samples only fill the filters. `reference_filter` is the controller's, if not the band's.
        """
        reference, mics = references_of(structure, reference, disturbance), path.shape[1]
        weighting = band.weighting if metering is None else metering
        if not len(weighting):
            # The two means differ a little from what the path makes of each other, by about -45 dB.
            weighting = butterworth_highpass(2, 5 / band.rate)
        reference_filter = band.reference if reference_filter is None else reference_filter
        seen = filtered(reference_filter, reference - reference.mean(axis=0))
        weighted, penalty = filtered(weighting, seen), None
        if metering is None and (REGULARISATION[structure] or len(band.infrasound)):
            noise, effort = np.zeros((2, reference.shape[1]))
            noise[-mics:] = REGULARISATION[structure] * np.mean(weighted[:, -mics:] ** 2)
            if len(band.infrasound):
                effort = band.infrasound_price(path) * filtered(band.infrasound, seen).var(axis=0)
            penalty = Penalty(noise, effort, band.infrasound)
        rows = FilteredReferences(np.pad(weighted, [(len(path) - 1, 0), (0, 0)]), path)
        heard = filtered(weighting, disturbance - disturbance.mean(axis=0))
        if metering is None and band.ceiling:
            heard -= filtered(band.higher_modes, disturbance - disturbance.mean(axis=0))
        settle = min(len(path) + band.rate // 4, len(heard) // 4)
        return cls(rows[settle:], heard[settle:], penalty)

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, stop: int) -> "Regression":
        return Regression(self.rows[:stop], self.disturbance[:stop], self.penalty)

    def residual(self, weights: Array) -> Array:
        """Right from sample `taps` on."""
        block = max(len(weights) + len(self.rows.path), 2048)
        antinoise = BlockFilter(block, self._by_channel(weights), self.rows.path)
        x = np.pad(self.rows.references, [(len(weights) - 1, 0), (0, 0)])
        pieces = [
            antinoise(x[first : first + antinoise.history + block]) for first in range(0, len(self), block)
        ]
        return np.asarray(self.disturbance + np.concatenate(pieces))

    def trial(self, weights: Array, first: int) -> "Trial":
        """For weights that were fitted to the first three quarters, from sample `first` on."""
        split, before = 3 * len(self) // 4, np.sum(self.disturbance**2, axis=1)
        after = np.sum(self.residual(weights) ** 2, axis=1)
        if self.penalty:
            after += self.penalty.cost(self.rows.path, self._by_channel(weights))
        parts = slice(first, split), slice(split, None)
        return Trial(weights, *(float(decibels(before[part].sum(), after[part].sum())) for part in parts))

    def solve(self, start: Array, rounds: int = 40) -> Array:
        """The best weights (taps, blocks), from a guess at them."""
        if len(self) <= len(start):
            return start.copy()
        guess, residual = self._by_channel(start), self.residual(start)[len(start) :]
        equations = NormalEquations(self.rows.path, guess)
        equations.add(self.rows.references[1:], residual)
        cost = float(np.sum(residual**2))
        equations.solve(_RIDGE, np.zeros_like(guess), self.penalty, rounds=rounds, cost=cost, tolerance=1e-3)
        return equations.weights.reshape(start.shape)

    def _by_channel(self, weights: Array) -> Array:
        return weights.reshape(len(weights), self.rows.path.shape[2], -1)


@dataclass(frozen=True, eq=False)
class Trial:
    """Weights that were fitted to the first three quarters of the data."""

    weights: Array  # (taps, blocks)
    fitted_db: float
    unseen_db: float  # on the last quarter

    @property
    def taps(self) -> int:
        return len(self.weights)

    @property
    def attenuation_db(self) -> float:
        """What endless data would give: fitting noise flatters the one as much as it spoils the other."""
        return (self.fitted_db + self.unseen_db) / 2


def most_to_try(regression: Regression) -> int:
    _, mics, blocks = regression.rows.shape
    return len(regression) * min(mics, blocks) // (6 * blocks)


def try_lengths(regression: Regression, lengths: list[int]) -> list[Trial]:
    """From short to long. All are judged on the same samples."""
    split, trials = 3 * len(regression) // 4, []
    weights = np.zeros((1, regression.rows.shape[2]))
    for taps in lengths:
        weights = regression.part(split).solve(fit_length(weights, taps))
        trials.append(regression.trial(weights, lengths[-1]))
    return trials


def choose_length(regression: Regression, taps: int, most: int) -> tuple[Trial, Trial] | None:
    """`taps`, and the shortest that does nearly as well as any up to `most`. None for too little data.

    Every doubling is tried, and not only the next, since a late echo gains nothing until it is reached.
    """
    if taps > most_to_try(regression):
        return None
    lengths = [taps]
    while 1.2 * lengths[-1] < most and min(2 * lengths[-1], most) <= most_to_try(regression):
        lengths.append(min(2 * lengths[-1], most))
    present, *longer = try_lengths(regression, lengths)
    better = [
        trial
        for trial in longer
        if trial.attenuation_db > present.attenuation_db + _WORTH_DB
        and trial.unseen_db > present.unseen_db + _WORTH_DB / 2
    ] or [present]
    best = max(trial.attenuation_db for trial in better)
    return present, next(trial for trial in better if trial.attenuation_db >= best - _WORTH_DB)
