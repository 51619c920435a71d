"""The loop of one run: rows and events go from the rig to the records, and then to the phase's script."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, RigError
from ..experiment.experiment import Experiment
from ..native import kernels_name, lib
from ..records.log import Log
from ..rigs.card.wiring import BufferTooSmall, CardLost
from ..rigs.engine import Command
from ..rigs.session import NO_ROWS, Script, Session
from .algorithm_faults import AlgorithmFaults
from .final_weights import final_weights
from .phases import SCRIPTS
from .reloading import Action, apply_change, prepare_change
from .requests import Inbox, Request, Stop
from .rule_records import RuleRecords
from .run import LiveRun, Start
from .states import Happening, Phase
from .tally import Tally
from .timeline import COMMANDS
from .unsupervised import control_alone


class Supervisor:
    """Making one opens the rig. That makes no sound, and leaves no folder if it fails.

    `idle` is called while a card is slow to answer, and may raise Stop.
    """

    def __init__(
        self, experiment: Experiment, log: Log, inbox: Inbox, start: Start, idle: Callable[[], None]
    ) -> None:
        self._inbox = inbox
        session = Session(experiment, log, idle)
        try:
            session.open_first(wait=start.wait)
            self.run = LiveRun(session, start)
        except BaseException:
            session.close()
            raise
        self._faults = AlgorithmFaults(session, self.run.state, lambda: self.run.owner.design)
        self._tally, self._rule_records = Tally(self.run), RuleRecords(self.run)
        self.failure: Exception | None = None
        self.successor: Experiment | None = None  # set by a reload that needs a new run
        self._saved: tuple[float, object] = (-np.inf, None)
        self._begin(SCRIPTS[self.run.state.phase](self.run))

    def steps(self) -> Iterator[None]:
        """Runs to the end, and yields several times a second as long as it is not stuck."""
        run, experiment = self.run, self.run.session.experiment
        run.log.info(
            "run_started",
            name=experiment.config.name,
            folder=run.recorder.folder,
            algorithm=experiment.config.controller.algorithm,
            kernels=kernels_name(),
        )
        for note in experiment.notes:
            run.log.info("note", note=note)
        try:
            while not run.state.is_over:
                if happening := self._try_step():
                    run.state.move(happening)
                    if happening is Happening.CARD_LOST:
                        self._tally.note_card_lost()
                    if not run.state.is_over:
                        self._begin(self._script_of_phase())
                yield
            self._rule_records.fetch_state()
        finally:
            run.session.close()

    def finish(self) -> dict[str, Any]:
        """Completes the folder, and returns the summary."""
        run, final = self.run, final_weights(self.run)
        self._rule_records.save()
        facts = run.status.facts(run.state.phase.value) | self._tally.facts()
        summary = run.recorder.finish(facts | final.facts, final.weights)
        run.log.info(
            "run_ended", **{key: summary[key] for key in ("state", "attenuation_db", "xruns", "guard_trips")}
        )
        run.log.close()
        return summary

    def _script_of_phase(self) -> Script[Happening]:
        run = self.run
        if run.state.phase is not Phase.CONTROLLING:
            return SCRIPTS[run.state.phase](run)
        if not run.timeline.samples:
            self._tally.note_start()
        return (
            SCRIPTS[run.state.phase](run) if run.session.experiment.config.supervise else control_alone(run)
        )

    def _begin(self, script: Script[Happening], *, is_reload: bool = False) -> None:
        self._script, self._applying = script, is_reload  # one reload waits for another
        self._rows: Any = None  # what the script is sent next; a new one takes None

    def _try_step(self) -> Happening | None:
        run = self.run
        try:
            return self._step()
        except Stop:
            return Happening.STOP_ASKED
        except BufferTooSmall as error:
            run.log.warning("buffer_raised", t=run.now, reason=str(error))
            return Happening.CARD_LOST
        except CardLost as error:
            run.log.error("card_lost", t=run.now, reason=str(error), note="waiting for it to come back")
            return Happening.CARD_LOST
        except Exception as error:
            self.failure = error
            run.log.error("run_failed", reason=str(error) or repr(error))
            return Happening.ERROR

    def _step(self) -> Happening | None:
        timeline = self.run.timeline
        try:
            wanted = self._script.send(self._rows)
        except StopIteration as end:
            return Happening(end.value)
        self._rows = NO_ROWS if wanted is None else self._pump(wanted)
        if self._inbox.stopping:
            return Happening.STOP_ASKED
        if timeline.started and timeline.remaining <= 0:
            self._faults.raise_any()
            return Happening.TIME_UP
        self._save_progress()
        while not self.successor and (request := self._inbox.take(reloads=not self._applying)):
            (self._reload if request.name == "reload" else self._serve)(request)
        return Happening.STOP_ASKED if self.successor else None

    def _pump(self, samples: int) -> Array:
        run = self.run
        report, was_baseline = run.session.pump(samples), run.timeline.in_baseline
        run.owner.take(report.rows, run.now)
        failures = [event for event in report.events if event.kind == lib.ANCD_ALGORITHM_FAILED]
        for event in report.events:
            if event not in failures and event.kind != lib.ANCD_STEP_HALVED:
                run.status.log_event(event)
        self._inbox.overhear(run.session.experiment.layout.signals(report.rows))
        rows, steps = run.timeline.admit(report.rows)
        self._tally.take(rows, report.events)
        self._rule_records.take(report.traces, rows)
        for step in steps:
            facts = step.model_dump(exclude={"at", "level"}, exclude_none=True)  # an event has its own level
            facts |= {} if step.level is None else {"noise_level": step.level}
            run.log.info("scheduled", t=step.at, **facts)
            run.state.shift += (step.samples or 0) * (step.do == "shift-reference")
            self._note_command(step.do)
        run.readings.faulty = bool(run.session.faults_that_blind) or run.session.held
        if len(rows):
            run.status.count(rows)
            for _ in run.recorder.take(rows):
                run.status.log_second()
        if was_baseline and not run.timeline.in_baseline and not run.baseline_is_stale:
            run.log.info("control_started", t=run.readings.baseline_seconds)
        for event in failures:
            self._faults.hear(event, run.timeline.seconds_at(event.at))
        return report.rows

    def _note_command(self, name: str) -> None:
        state, session = self.run.state, self.run.session
        state.obey(name)
        session.muted = state.muted
        if name == "reset":
            self.run.owner.last_good = None
        self._faults.obey(name)
        if name in ("resume", "reset") and session.tripped and state.phase is Phase.CONTROLLING:
            session.disengage()
            session.engage()

    def _save_progress(self) -> None:
        run = self.run
        stage = run.recorder.cuts, run.readings.seconds > run.readings.baseline_seconds + 1
        if time.monotonic() - self._saved[0] > 2 or self._saved[1] != stage:
            self._saved = time.monotonic(), stage
            final = final_weights(run)
            run.recorder.save_progress(
                run.status.facts("running") | self._tally.facts() | final.facts, final.weights
            )

    def _serve(self, request: Request) -> None:
        run = self.run
        if request.work:
            try:
                request.answer.set_result(request.work(run))
            except (InputError, RigError) as error:
                request.answer.set_exception(error)
            return
        run.log.info("command", t=run.now, do=request.name)
        try:
            self._note_command(request.name)
            if run.session.rig:
                run.session.send(Command(COMMANDS[request.name]))
        finally:
            request.answer.set_result(run.status.state)

    def _reload(self, request: Request) -> None:
        run = self.run
        try:
            change = prepare_change(run)
        except (InputError, RigError) as error:
            run.log.error("reload_refused", t=run.now, reason=str(error), note="the old config runs on")
            request.answer.set_exception(error)
            return
        new_run = change.needs(Action.NEW_RUN)
        run.log.info("reloaded", t=run.now, new_run=new_run)
        if new_run:
            self.successor = change.new
            request.answer.set_result("reloaded; the signals have changed, so a new run folder starts")
            return
        run.adopt(change.new)
        reopens = change.needs(Action.REOPEN_CARD) * "; if the card does not open so, the old config returns"
        request.answer.set_result(f"reloaded{reopens}")
        self._begin(self._faults.after(apply_change(run, change)), is_reload=True)
