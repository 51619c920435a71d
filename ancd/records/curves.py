"""A learning curve, and the times and peaks that are read from it."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, decibels

# The smoothing window grows with the time since the start. A fast rise is then timed finely, and a brief
# dip long after it does not count as a relapse.
_SHORTEST_WINDOW_S, _WINDOW_SHARE = 0.1, 1 / 3


@dataclass(frozen=True, eq=False)
class Curve:
    """Power where quiet is wanted, block by block. NaN where control or the noise was off."""

    seconds: Array  # each block's end
    heard: Array
    uncontrolled: Array

    @property
    def attenuation_db(self) -> Array:
        return np.asarray(decibels(self.uncontrolled, self.heard))

    def _where(self, kept: Array) -> "Curve":
        return Curve(*(values[kept] for values in vars(self).values()))

    def between(self, start_s: float, end_s: float) -> "Curve":
        return self._where((self.seconds >= start_s) & (self.seconds <= end_s))

    def followed_by(self, longer: "Curve") -> "Curve":
        """With the blocks of `longer` that come after its own."""
        rest = longer._where(longer.seconds > self.seconds[-1])
        return Curve(*map(np.concatenate, zip(vars(self).values(), vars(rest).values(), strict=True)))

    def thinned(self, points: int) -> "Curve":
        """In longer blocks, if there are more than so many."""
        starts = np.arange(0, len(self.seconds), -(-len(self.seconds) // points))
        counts = np.diff(starts, append=len(self.seconds))
        heard, uncontrolled = (np.add.reduceat(p, starts) / counts for p in (self.heard, self.uncontrolled))
        return Curve(np.maximum.reduceat(self.seconds, starts), heard, uncontrolled)

    def overshoot_db(self, start_s: float) -> float | None:
        """How much louder than without control it got, in the two seconds from `start_s`."""
        inside = (self.seconds > start_s) & (self.seconds <= start_s + 2) & np.isfinite(self.heard)
        if not inside.any():
            return None
        heard, noise = self.heard[inside], self.uncontrolled[inside]
        # Neither a lull in the noise nor a peak that it has anyway is an overshoot.
        is_its_own = (noise > 3 * noise.mean()) | (heard < 2 * noise)
        usual = np.where(is_its_own, np.maximum(noise, noise.mean()), noise.mean())
        return round(max(float(decibels(heard, usual).max()), 0.0), 2)

    def _smoothed_db(self, start_s: float, *, by_decibels: bool) -> Array:
        half = np.maximum(_WINDOW_SHARE * (self.seconds - start_s), _SHORTEST_WINDOW_S) / 2
        first = np.searchsorted(self.seconds, self.seconds - half)
        last = np.searchsorted(self.seconds, self.seconds + half, "right")
        if by_decibels:
            total = np.append(0, np.cumsum(self.attenuation_db))
            return np.asarray((total[last] - total[first]) / (last - first))
        # Summed from the end, so that a loud start does not round away a quiet finish.
        sums = (np.append(np.cumsum(p[::-1])[::-1], 0) for p in (self.uncontrolled, self.heard))
        return np.asarray(decibels(*(each[first] - each[last] for each in sums)))

    def settles_in(
        self, level_db: float, start_s: float, changes_s: Iterable[float] = (), *, by_decibels: bool = False
    ) -> float | None:
        """Seconds from `start_s` until the smoothed curve reaches `level_db` and stays there.

        It has to stay only until the next of `changes_s`, at which something was done to the rig.
        Smoothing `by_decibels`, and not by powers, keeps one impulse from outweighing its whole window.
        """
        edges = sorted({start_s, np.inf, *(when for when in changes_s if when > start_s)})
        for first, last in itertools.pairwise(edges):
            part = self._where((self.seconds > first) & (self.seconds <= last) & np.isfinite(self.heard))
            is_short = part._smoothed_db(first, by_decibels=by_decibels) < level_db
            if len(is_short) and not is_short[-1]:
                since = part.seconds[is_short][-1] if is_short.any() else first
                return round(float(since - start_s), 3)
        return None
