"""How far the rig has drifted, from the dither."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...identification.drift import Drift, DriftingModel, stretch_for
from .dither import Evidence, Grid

# How much each is expected to change between two looks, as `Drift.values` has them.
_DEGREES, _DELAY_SECONDS, _GAIN, _MIC_GAIN = 3, 3e-5, 0.02, 0.01
# The model is no better than this, in power, however long the dither is listened to.
_MODEL_ERROR = 0.003
_MOST_DEGREES, _MOST_GAIN = 80, 1.4  # past these it is another rig


@dataclass(frozen=True, eq=False)
class Move:
    drift: Drift
    evidence: float  # chi squared: about 2 by chance


def advise_drift(
    evidence: Evidence, rig: DriftingModel, now: Drift, grid: Grid, *, search: bool = False
) -> Move:
    """A Gauss-Newton step. With `search`, from the best place within 30 degrees."""
    measured, frequencies = evidence.response, grid.frequencies
    scale = np.sqrt(2 / (evidence.variance(grid) + _MODEL_ERROR * np.mean(np.abs(measured) ** 2, axis=0)))
    mics = len(now.values) - 2 - now.speakers
    spread = np.r_[
        -stretch_for(_DEGREES), _DELAY_SECONDS * grid.rate, [_GAIN] * now.speakers, [_MIC_GAIN] * mics
    ]

    def misfit(drift: Drift) -> Array:
        left = (measured - evidence.expected(rig.response(drift, frequencies), rig.references)) * scale
        return left.ravel().view(float)

    present = left = misfit(now)
    start, axes = now, np.diag(spread)
    if search:
        others = [now.stretched(spread[0] * steps) for steps in np.arange(-10, 10.1, 0.5)]
        best = min(others, key=lambda drift: float(np.sum(misfit(drift) ** 2)))
        if np.sum(present**2) - np.sum(misfit(best) ** 2) > 30:
            start, left = best, misfit(best)
    slopes = np.stack([left - misfit(start.plus(0.01 * axis)) for axis in axes], axis=1) / 0.01
    step = np.linalg.solve(slopes.T @ slopes + np.eye(len(spread)), slopes.T @ left)
    moved = start.plus(step * spread)
    if not (abs(moved.warming) < _MOST_DEGREES and np.all(np.abs(np.log(moved.gains)) < _MOST_GAIN)):
        return Move(now, 0)
    return Move(moved, float(np.sum(present**2) - np.sum(misfit(moved) ** 2) - step @ step))
