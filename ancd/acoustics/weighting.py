"""The A weighting of IEC 61672-1."""

import numpy as np

from ..arrays import Array

_POLES = (20.598997, 107.65265, 737.86223, 12194.217)  # Hz


def _unscaled(hertz: Array) -> Array:
    first, second, third, fourth = (hertz**2 + pole**2 for pole in _POLES)
    return np.asarray(hertz**8 / (first**2 * second * third * fourth**2))


def a_weighting(hertz: Array) -> Array:
    """In power, and 1 at 1 kHz."""
    return _unscaled(np.asarray(hertz, dtype=float)) / _unscaled(np.array(1000.0))
