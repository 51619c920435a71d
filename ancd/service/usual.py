"""What this rig usually reaches."""

from collections.abc import Iterable
from dataclasses import astuple

import numpy as np

from .verdict import Levels

DAYS = 30  # of control that are remembered
_LEAST_SECONDS, _SECONDS_KEPT = 10, 600
_LEAST_MINUTES = 10
# Of attenuation, noise, error and gain. Its better quarter, so that a bad week does not become the usual.
# More gain is no better, though: a knob that is turned up for a while must not make the rest seem faded.
_QUANTILES = (0.75, 0.75, 0.25, 0.5)


class _Ring:
    def __init__(self, rows: int) -> None:
        self._values, self.count = np.full((rows, len(_QUANTILES)), np.nan, np.float32), 0

    def add(self, levels: Levels) -> None:
        self._values[self.count % len(self._values)] = [np.nan if x is None else x for x in astuple(levels)]
        self.count += 1

    def quantiles(self, shares: Iterable[float], last: int | None = None) -> Levels:
        rows = np.arange(max(self.count - (last or len(self._values)), 0), self.count)
        known = (column[np.isfinite(column)] for column in self._values.take(rows, axis=0, mode="wrap").T)
        return Levels(
            *(
                float(np.quantile(x, share)) if len(x) else None
                for x, share in zip(known, shares, strict=True)
            )
        )


class Usual:
    """By the minutes in which it cancelled; until there are enough of those, by the seconds."""

    def __init__(self, earlier_minutes: Iterable[Levels] = ()) -> None:
        self._seconds, self._minutes = _Ring(_SECONDS_KEPT), _Ring(DAYS * 24 * 60)
        for levels in earlier_minutes:
            self._minutes.add(levels)
        self._has_past = self._minutes.count > 0
        self.levels = self._minutes.quantiles(_QUANTILES)

    def add_second(self, levels: Levels) -> None:
        seconds, minutes = self._seconds, self._minutes
        seconds.add(levels)
        if seconds.count % 60 == 0:
            minutes.add(seconds.quantiles([0.5] * len(_QUANTILES), last=60))
        if self._has_past or minutes.count >= _LEAST_MINUTES:
            if seconds.count % 600 == 0:
                self.levels = minutes.quantiles(_QUANTILES)
        elif seconds.count % _LEAST_SECONDS == 0:
            self.levels = seconds.quantiles(_QUANTILES)
