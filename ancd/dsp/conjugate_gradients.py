"""The one iterative solver of normal equations. It needs only their product with a vector."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Descent(NamedTuple):
    step: Array  # to add to the guess
    left: Array  # what then remains of the right-hand side


def conjugate_gradients(
    times: Callable[[Array], Array],
    roughly_solve: Callable[[Array], Array],
    left: Array,
    rounds: int,
    *,
    least_gain: float = 0.0,
    tolerance: float = 0.0,
    cost: float = 0.0,
) -> Descent:
    """Solves times(step) = left, with `roughly_solve` as the preconditioner.

    It ends once the preconditioner expects the sum of squares to fall by less than `least_gain`, or once a
    round has lowered it by less than `tolerance` of what remains of `cost`.
    """
    step, direction, change = np.zeros((3, *left.shape))
    curvature = 1.0
    for _ in range(rounds):
        turned = roughly_solve(left)
        if np.vdot(left, turned) <= least_gain:
            break
        # This form of the direction bears with round-off in the preconditioner.
        direction = turned - np.vdot(turned, change) / curvature * direction
        change = times(direction)
        slope, curvature = float(np.vdot(left, direction)), float(np.vdot(direction, change))
        if not curvature > 0:
            break
        length = slope / curvature
        step, left, cost = step + length * direction, left - length * change, cost - length * slope
        if length * slope <= tolerance * cost:
            break
    return Descent(step, left)
