"""Whether more taps would make it quieter."""

from dataclasses import dataclass

import numpy as np

from ...acoustics.iir import filtered
from ...arrays import Array, convolve, decibels
from ...control.band import Band
from ...control.long_filter import Regression, choose_length
from ...control.structure import Structure

_NEARLY_DB = 6  # a filter that is further from its own best, as a slow LMS is, would only get slower


@dataclass(frozen=True, eq=False)
class Longer:
    weights: Array  # (taps, blocks)
    gain_db: float

    @property
    def taps(self) -> int:
        return len(self.weights)


def advise_length(
    reference: Array,
    played: Array,
    error: Array,
    path: Array,
    band: Band,
    taps: int,
    most: int,
    structure: Structure = "feedforward",
) -> Longer | None:
    disturbance = error - convolve(path, played)
    choice = choose_length(Regression.of(reference, disturbance, path, band, structure), taps, most)
    if choice is None:
        return None
    present, chosen = choice
    late = slice(3 * len(error) // 4, None)
    before, after = (
        np.sum(filtered(band.weighting, x - x.mean(axis=0))[late] ** 2) for x in (disturbance, error)
    )
    running_db = decibels(before, after)
    # Where the noise keeps changing, a short filter that follows it beats any long one that stands still.
    if chosen is present or not present.unseen_db - _NEARLY_DB < running_db < chosen.unseen_db:
        return None
    return Longer(chosen.weights, chosen.attenuation_db - present.attenuation_db)
