"""The best fixed filter on a run's own signals."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, convolve, decibels
from ..control.band import Band
from ..control.long_filter import Regression, useful_samples
from ..control.structure import Structure, references_of
from ..dsp.iir import NO_FILTER
from ..records.folder import StoredRun
from ..records.layout import Signals, columns
from ..records.scoring import scorer_of


@dataclass(frozen=True, eq=False)
class Recording:
    """The end of a run's control, in the band, as least squares sees it."""

    signals: Signals
    target: str
    path: Array  # to the target
    rate: int
    structure: Structure

    @classmethod
    def of(cls, run: StoredRun, start: int, path: Array) -> "Recording":
        references = len(columns(run.channels, "reference")) + path.shape[1]
        start = max(start, run.frames - useful_samples(references, path.shape[2], path.shape[1]), 0)
        return cls(
            run.sound(start, run.frames),
            scorer_of(run).target,
            path,
            run.rate,
            run.summary.get("structure", "feedforward"),
        )

    @property
    def heard(self) -> Array:
        return self.signals[self.target]

    @property
    def reference(self) -> Array:
        return self.signals["reference"]

    @property
    def disturbance(self) -> Array:
        return self.heard - convolve(self.path, self.signals["control"])

    @property
    def inputs(self) -> Array:
        return references_of(self.structure, self.reference, self.disturbance)

    def regression(self, lead: int = 0) -> Regression:
        """With the references so many samples earlier."""
        disturbance = self.disturbance[: len(self.heard) - lead]
        return Regression.of(
            self.reference[lead:], disturbance, self.path, Band(None, self.rate), self.structure
        )


@dataclass(frozen=True, eq=False)
class BestFixed:
    weights: Array  # (taps, loudspeakers, references)
    gain_db: float  # over the run itself, on the same samples; negative if that did better
    overfit_db: float  # how much of that may come from fitting noise


def best_fixed(recording: Recording, taps: int, scored: int) -> BestFixed | None:
    """On the last `scored` samples. None if they are too few to say."""
    band = Band(None, recording.rate)
    whole = Regression.of(
        recording.reference,
        recording.disturbance,
        recording.path,
        band,
        recording.structure,
        metering=NO_FILTER,
    )
    scored = min(scored, len(whole) - taps)
    _, mics, blocks = whole.rows.shape
    if scored * mics < 2 * taps * blocks or not np.ptp(recording.inputs):
        return None
    last = Regression(whole.rows[-scored - taps :], whole.disturbance[-scored - taps :])
    weights = last.solve(np.zeros((taps, blocks)))
    gain = decibels(
        recording.heard[-scored:].var(axis=0).sum(), last.residual(weights)[taps:].var(axis=0).sum()
    )
    overfit = -decibels(1 - taps * blocks / (scored * mics))
    return BestFixed(weights.reshape(taps, recording.path.shape[2], -1), float(gain), float(overfit))
