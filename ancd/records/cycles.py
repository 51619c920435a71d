"""When `ancd verify` has control on and off, and which seconds it measures."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

TRANSITION_SECONDS = 1  # after each switch, for control to fade and the duct to ring out
Span = tuple[float, float]


class Cycle(NamedTuple):
    """One state is measured in two halves, before and after the other, so that a steady drift cancels."""

    on: list[Span]
    off: list[Span]

    @property
    def whole(self) -> Span:
        return min(self.on + self.off)[0], max(self.on + self.off)[1]


def _begins_on(number: int) -> bool:
    """The Rudin-Shapiro sequence, which has no period.

    If all cycles were alike, a noise that swells once a cycle would pass for control in each of them, and
    their spread would not show it.
    """
    return (number & number >> 1).bit_count() % 2 == 0


@dataclass(frozen=True)
class Plan:
    count: int
    seconds: float  # that are measured in each state and cycle
    start_s: float

    @property
    def cycles(self) -> list[Cycle]:
        half, rest = self.seconds / 2, TRANSITION_SECONDS
        steps = np.cumsum([0, half, rest, self.seconds, rest, half])
        cycles, end, is_on = [], self.start_s, True
        for begins_on in map(_begins_on, range(self.count)):
            a, b, c, d, e, end = (end + rest * (begins_on != is_on) + steps).round(6).tolist()
            halves, middle, is_on = [(a, b), (e, end)], [(c, d)], begins_on
            cycles.append(Cycle(halves, middle) if begins_on else Cycle(middle, halves))
        return cycles

    @property
    def switches(self) -> list[tuple[float, bool]]:
        """The second of each, and whether it turns control on."""
        spans = sorted((span, span in cycle.on) for cycle in self.cycles for span in cycle.on + cycle.off)
        return [(span[1], is_on) for (span, was_on), (_, is_on) in pairwise(spans) if is_on != was_on]
