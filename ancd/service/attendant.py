"""What goes with a run in real time: its verdict, and its entries in the history."""

import sqlite3
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..experiment.identity import setup_of
from ..history.database import open_database
from ..history.keeper import Keeper
from ..history.local_time import DAY
from ..history.writer import Writer
from ..records.layout import Signals
from ..rigs.session import in_thread
from ..supervisor.run import LiveRun
from .usual import DAYS, Usual
from .verdict import CANCELLING_DB, DEGRADED, WELL, Levels
from .watch import Watch

_LASTING_SECONDS = 3  # that a verdict must hold for, to go into the history
_UNREMARKABLE = ("starting", "measuring", "ended")  # the log's own events tell of these


def _usual(file: Path, rig: str, setup: str, now: float) -> Usual:
    """From the history, if that can be read."""
    query = """
        SELECT coalesce(attenuation_db, estimated_attenuation_db) AS result, estimated_noise_db, error_db,
            estimated_gain_db
        FROM rows WHERE rig = ? AND start > ? AND setup = ? AND control_s - fan_off_s > 0.5 * (end - start)
            AND end - start > 10 AND result > ? ORDER BY start"""
    try:
        with closing(open_database(file, to_write=False)) as database:
            rows = database.execute(query, (rig, now - DAYS * DAY, setup, CANCELLING_DB))
            return Usual(Levels(*row) for row in rows)
    except (sqlite3.Error, InputError):
        return Usual()


class Attendant:
    """With no `clock`, the run has a verdict but no history."""

    def __init__(self, run: LiveRun, clock: Callable[[], float] | None) -> None:
        self._run, self._clock, self._watch = run, clock, Watch(run)
        self._writer = Writer(run.recorder.folder.parent, clock) if clock else None
        self._keeper: Keeper | None = None
        self._experiment = run.session.experiment
        self._past: Future[Usual] | None = None
        self._begin()
        self._told, self._verdict, self._held_for = "cancelling", "", 0
        self._complained_at = -float("inf")
        run.log.listeners.append(self._hear)
        for event in run.log.recent:  # from before there was a folder
            self._hear(event)

    def status(self) -> dict[str, Any]:
        return self._watch.status()

    def note_written(self, file: Path) -> None:
        self._watch.note_written(str(file))

    def overhear(self, signals: Signals) -> None:
        if self._keeper:
            self._keeper.overhear(signals)

    def look(self) -> None:
        """Call it several times a second."""
        if (experiment := self._run.session.experiment) is not self._experiment:
            self._experiment = experiment
            if (experiment.config.name, setup_of(experiment)) != self._identity:
                self._begin()
        if self._past and self._past.done():
            self._watch.usual, self._past = self._past.result(), None
        if (figures := self._watch.look()) is None or not (self._keeper and self._writer):
            return
        self._keeper.add_second(figures)
        self._note(self.status()["health"], self._keeper)
        if not (reason := self._writer.failure):
            self._watch.note_written(str(self._writer.file))
            self._complained_at = -float("inf")
        elif time.monotonic() - self._complained_at > 60:
            self._complained_at = time.monotonic()
            self._run.log.warning(
                "write_failed", file=self._writer.file, reason=reason, note="control goes on"
            )

    def close(self) -> None:
        if self._keeper and self._writer:
            self._keeper.close()
            self._writer.close()
        self._keeper = None

    def _begin(self) -> None:
        """For a config whose results need not be those of the last."""
        experiment, clock = self._experiment, self._clock
        self._identity = rig, setup = experiment.config.name, setup_of(experiment)
        self._watch.note_new_setup()
        self._past = None
        if self._writer and clock:
            if self._keeper:
                self._keeper.close()
            file = self._writer.file
            self._past = in_thread(lambda: _usual(file, rig, setup, clock()))
            self._keeper = Keeper(self._writer, clock, rig, setup, experiment.layout)

    def _hear(self, event: Mapping[str, Any]) -> None:
        self._watch.hear(event)
        if self._keeper:
            self._keeper.hear(event)

    def _note(self, health: dict[str, Any], keeper: Keeper) -> None:
        reason = health["reason"]
        self._verdict, self._held_for = reason, self._held_for + 1 if reason == self._verdict else 1
        if self._held_for == _LASTING_SECONDS and reason != self._told and reason not in _UNREMARKABLE:
            self._told = reason
            level = {WELL: "info", DEGRADED: "warning"}.get(health["code"], "error")
            keeper.hear({"event": "health", "level": level, "note": health["text"]})
