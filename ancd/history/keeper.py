"""Turns one run's seconds and events into the history's rows."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from ..records.layout import Layout, Signals
from .clips import Clipper
from .rows import SAVED_EVERY, Figures, Row
from .writer import Clip, Writer

_LONGEST_STEP = 60  # seconds; past it, the clock was set or the PC slept, and that is a gap
_ROUTINE = ("status", "baseline_started", "model_refined", "rig_moved", "refinement_undone", "taps_changed")
_UNKEPT = ("timestamp", "level", "event", "t")


class Keeper:
    def __init__(
        self, writer: Writer, clock: Callable[[], float], rig: str, setup: str, layout: Layout
    ) -> None:
        self._writer, self._clock, self.rig, self._setup = writer, clock, rig, setup
        self._clipper = Clipper(rig, layout.rate, layout.channels)
        self._row = Row(now := clock(), now)
        self._saved_at = now - SAVED_EVERY

    def hear(self, event: Mapping[str, Any]) -> None:
        name, now = event["event"], self._clock()
        if name in _ROUTINE and event["level"] == "info":
            return
        details = json.dumps({key: value for key, value in event.items() if key not in _UNKEPT})
        self._writer.put(("events", (self.rig, now, event["level"], name, details, 1)))
        self._clipper.note(name, now)
        if name == "card_lost":
            self._keep(self._clipper.finish())
        self._saved_at = now - SAVED_EVERY  # so that no event lies in a gap

    def overhear(self, signals: Signals) -> None:
        if len(signals):
            self._keep(self._clipper.take(signals))

    def add_second(self, figures: Figures) -> None:
        row, now = self._row, self._clock()
        if not 0 <= now - row.end <= _LONGEST_STEP:
            self._save()
            self._row = Row(now, now)
            return
        if (minute := now // 60 * 60) > row.start:
            row.add(minute, figures)
            self._save()
            self._row = row = Row(minute, minute)
        row.add(now, figures)
        if now - self._saved_at >= SAVED_EVERY:
            self._save()

    def close(self) -> None:
        self.add_second({})
        self._save()
        self._keep(self._clipper.finish())

    def _save(self) -> None:
        self._saved_at = self._clock()
        if self._row.end > self._row.start:
            self._writer.put(("rows", self._row.values(self.rig, self._setup)))

    def _keep(self, clip: Clip | None) -> None:
        if clip:
            self._writer.put(clip)
