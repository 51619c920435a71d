"""When control was muted on request. A second's figure shows that as 0 dB, but a run's result omits it."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..native import lib
from .layout import flagged
from .spans import Spans

_SCORABLE_SECONDS = 2  # of control between two mutes


class Mutes:
    """Both kinds of span are samples from and to, since control first began."""

    def __init__(self) -> None:
        self.spans = Spans()
        self.unasked = Spans()  # control was out, and not muted
        self._has_begun = False

    def take(self, rows: Array, first_sample: int) -> None:
        has_begun = np.logical_or.accumulate(flagged(rows, lib.ANCD_ENGAGED) | self._has_begun)
        self._has_begun |= bool(has_begun.any())
        self.spans.add_where(has_begun & flagged(rows, lib.ANCD_MUTED), first_sample)
        self.unasked.add_where(has_begun & ~flagged(rows, lib.ANCD_MUTED | lib.ANCD_PLAYING), first_sample)


def logged_mutes(events: list[dict[str, Any]], start_s: float, end_s: float) -> list[list[float]]:
    """For a run from a release that left them out of its summary."""
    spans: list[list[float]] = []
    for event in events:
        is_open, when = spans and spans[-1][1] == end_s, max(event.get("t") or 0, start_s)
        if event.get("do") == "mute" and not is_open:
            spans.append([when, end_s])
        elif event.get("do") == "resume" and is_open:
            spans[-1][1] = when
    return [span for span in spans if span[0] < span[1]]


def last_scorable_end(mutes: list[list[float]], start_s: float, end_s: float) -> float:
    """Where the last stretch of unmuted control ends that is long enough to score. If none is, `end_s`."""
    edges = np.clip([start_s, *np.ravel(mutes), end_s], start_s, end_s).reshape(-1, 2)
    return next((float(last) for first, last in edges[::-1] if last - first >= _SCORABLE_SECONDS), end_s)
