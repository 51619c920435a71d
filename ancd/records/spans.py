"""Stretches of a run's time, each as from and to."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..arrays import Array

_MOST = 1000


def merged(spans: Iterable[Sequence[float]]) -> list[list[float]]:
    """In order, with those that touch or overlap as one."""
    joined: list[list[float]] = []
    for first, last in sorted(map(tuple, spans)):
        if joined and first <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], last)
        else:
            joined.append([first, last])
    return joined


class Spans:
    """The latest so many, in samples. They are merged as they come."""

    def __init__(self) -> None:
        self._spans: deque[list[int]] = deque(maxlen=_MOST)

    def __iter__(self) -> Iterator[list[int]]:
        return iter(self._spans)

    def __len__(self) -> int:
        return len(self._spans)

    def reach_past(self, sample: int) -> bool:
        return bool(self._spans) and self._spans[-1][1] > sample

    def overlap(self, start: int, end: int) -> bool:
        return next((last > start for first, last in reversed(self._spans) if first < end), False)

    def add(self, start: int, end: int) -> None:
        while self.reach_past(start - 1):
            first, last = self._spans.pop()
            start, end = min(start, first), max(end, last)
        self._spans.append([start, end])

    def add_where(self, is_inside: Array, first_sample: int) -> None:
        if is_inside.any():
            edges = first_sample + np.flatnonzero(np.diff(is_inside, prepend=False, append=False))
            for start, end in edges.reshape(-1, 2).tolist():
                self.add(start, end)
