"""When block RLS is too late for the noise, and the tracker of csrc/controllers/block.c takes over."""

from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from .block_signals import BlockFilter

_LATE_BLOCKS = 3  # by which a solver's weights play after the signals that they were fitted to
_NEWEST, _TONE_TAPS = 128, 7  # samples of a block in which tones are looked for, and the taps that find them
_TONAL = 0.25  # the share of the error that a few taps on the references leave
_FEWEST_SIGNS, _MOST_SIGNS = 3, 256  # blocks that show a tone, before the tracker is tried
_IMPROVING = 0.5  # the share of the noise that is left, over the least of the few blocks before
_WORTH_IT = 0.7  # the logarithm of the power by which the tracker has to lead at some time


class Gliding:
    """Takes each block, and says whether the tracker `is_needed`.

    It is tried when the error is a tone that the references have too, and the solver is not gaining on it. It
    stays for as long as it beats what the solver's weights would have left, had they come as late as they do.
    """

    def __init__(self, inputs: int, given: int) -> None:
        self._mixing = np.equal.outer(np.arange(given) % inputs, np.arange(inputs)).astype(float)
        self._fits: deque[BlockFilter] = deque(maxlen=_LATE_BLOCKS)
        self._shares: deque[float] = deque(maxlen=_LATE_BLOCKS)
        self._signs, self._signs_needed = -_LATE_BLOCKS, _FEWEST_SIGNS
        self._lead = self._best_lead = 0.0
        self._tracked = 0  # blocks
        self.is_needed = False

    @property
    def is_far_ahead(self) -> bool:
        """Then the solver need only keep up well enough to show when the glide is over."""
        return self.is_needed and self._lead > _WORTH_IT

    def end(self) -> None:
        self._signs, self.is_needed = -_LATE_BLOCKS, False

    def take(self, x: Array, disturbance: Array, heard: Array, fit: BlockFilter) -> None:
        """`fit` gives the anti-noise of the solver's newest weights."""
        share = _energy(heard) / _energy(disturbance)
        if self.is_needed:
            self._compare(heard, disturbance + self._fits[0](x))
        elif self._signs < 0:  # no weights have had time to play
            self._signs += 1
        elif share > _IMPROVING * min(self._shares) and self._is_tonal(x, heard):
            self._signs += 1
            self.is_needed = self._signs >= self._signs_needed
            self._tracked, self._lead, self._best_lead = 0, 0.0, 0.0
        else:
            self._signs = max(self._signs - 1, 0)
        self._fits.append(fit)
        self._shares.append(share)

    def _compare(self, heard: Array, otherwise: Array) -> None:
        self._tracked += 1
        if self._tracked <= _LATE_BLOCKS:
            return
        self._lead += (np.log(_energy(otherwise) / _energy(heard)) - self._lead) / 8
        self._best_lead = max(self._best_lead, self._lead)
        if self._lead < 0:
            # Some tones no loudspeaker can cancel. Those are tried less and less often.
            has_paid = self._best_lead > _WORTH_IT
            self._signs_needed = _FEWEST_SIGNS if has_paid else min(2 * self._signs_needed, _MOST_SIGNS)
            self.end()

    def _is_tonal(self, x: Array, heard: Array) -> bool:
        sums = x[1 - _NEWEST - _TONE_TAPS :, : len(self._mixing)] @ self._mixing
        rows, heard = sliding_window_view(sums, _TONE_TAPS, axis=0).reshape(_NEWEST, -1), heard[-_NEWEST:]
        gram, cross = rows.T @ rows, rows.T @ heard
        gram[np.diag_indices_from(gram)] += 1e-6 * np.trace(gram) + 1e-200
        return bool(np.vdot(cross, np.linalg.solve(gram, cross)) > (1 - _TONAL) * _energy(heard))


def _energy(signals: Array) -> float:
    return float(np.vdot(signals, signals)) + 1e-300
