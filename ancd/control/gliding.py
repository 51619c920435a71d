"""When block RLS is too late for the noise, and the tracker of csrc/controllers/block.c takes over."""

from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from .block_signals import BlockFilter

TRACKER_TAPS = 7
_LATE_BLOCKS = 3  # by which a solver's weights play after the signals that they were fitted to
_NEWEST = 128  # samples of a block in which tones are looked for
_TONAL = 0.25  # the share of the error that a few taps on the references leave
_SIGNS_NEEDED = 3  # blocks in a row, or nearly
_BEHIND = 2.0  # the error's power, over what the newest fit leaves


class Gliding:
    """Takes each block, and says whether the tracker `is_needed`."""

    def __init__(self, inputs: int, given: int) -> None:
        self._mixing = np.equal.outer(np.arange(given) % inputs, np.arange(inputs)).astype(float)
        self._fits: deque[BlockFilter] = deque(maxlen=_LATE_BLOCKS)
        self._signs, self._lead = 0, 0.0
        self.is_needed = False

    def end(self) -> None:
        self._signs, self.is_needed = 0, False

    def take(self, x: Array, disturbance: Array, heard: Array, fit: BlockFilter, *, is_new: bool) -> None:
        """`fit` gives the anti-noise of the solver's newest weights. With `is_new`, they have seen this block."""
        if self.is_needed:
            left = disturbance + self._fits[0](x)
            self._lead += (np.log(_energy(heard) / _energy(left)) - self._lead) / 8
            if self._lead > 0:
                self.end()
        elif not self._is_tonal(x, heard):
            self._signs = max(self._signs - 1, 0)
        elif is_new:
            is_behind = _energy(heard) > _BEHIND * _energy(disturbance + fit(x))
            self._signs = self._signs + 1 if is_behind else 0
            self.is_needed, self._lead = self._signs >= _SIGNS_NEEDED, -1.0
        self._fits.append(fit)

    def _is_tonal(self, x: Array, heard: Array) -> bool:
        sums = x[1 - _NEWEST - TRACKER_TAPS :, : len(self._mixing)] @ self._mixing
        rows, heard = sliding_window_view(sums, TRACKER_TAPS, axis=0).reshape(_NEWEST, -1), heard[-_NEWEST:]
        gram, cross = rows.T @ rows, rows.T @ heard
        gram[np.diag_indices_from(gram)] += 1e-6 * np.trace(gram) + 1e-200
        return bool(np.vdot(cross, np.linalg.solve(gram, cross)) > (1 - _TONAL) * _energy(heard))


def _energy(signals: Array) -> float:
    return float(np.vdot(signals, signals)) + 1e-300
