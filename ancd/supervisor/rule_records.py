"""Keeps the traces and the final state of a user's algorithm."""

from contextlib import suppress

from ..arrays import Array
from ..errors import RigError
from ..native import lib
from ..records.traces import STATE, TRACES, Traces, save_state
from ..rigs.card.wiring import CardLost
from ..rigs.engine import Command
from .requests import Stop
from .run import LiveRun

_POLLS = 5  # that a card may take to hand the state over


class RuleRecords:
    def __init__(self, run: LiveRun) -> None:
        self._run = run
        self._traces = Traces(run.session.experiment.config.rate)
        self._state: dict[str, Array] | None = None

    def take(self, traces: dict[str, Array], rows: Array) -> None:
        """`rows` are those that the run's time has just taken in."""
        if len(rows):
            self._traces.take(traces, int(rows[-1, 0]) + 1 - self._run.timeline.samples)

    def fetch_state(self) -> None:
        """At the end, before the rig is closed. A simulation runs no further sample for it."""
        session, design = self._run.session, self._run.owner.design
        if session.rig is None or design is None or design.rule is None:
            return
        with suppress(CardLost, RigError, Stop):
            session.send(Command(lib.ANCD_OFFER_STATE))
            for _ in range(_POLLS):
                report = session.rig.poll(0)
                session.weights = session.weights if report.weights is None else report.weights
                if report.state is not None:
                    self._state = report.state
                    return

    def save(self) -> None:
        run = self._run
        try:
            self._traces.save(run.recorder.folder / TRACES, run.timeline.samples)
            if self._state is not None:
                save_state(run.recorder.folder / STATE, self._state)
        except OSError as error:
            run.log.warning("write_failed", file=error.filename, reason=error.strerror)
