"""A run as a process: signals, the control socket and the service manager."""

import signal
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError, RigError
from ..experiment.experiment import Experiment
from ..records import live
from ..records.folder import check_unused
from ..records.layout import Signals
from ..records.log import Log
from ..rigs.cost import preflight
from ..supervisor.requests import Inbox, Stop
from ..supervisor.run import LiveRun, Start
from ..supervisor.supervisor import Supervisor
from ..wording import is_estimated, result_db
from . import heap, systemd
from .attendant import Attendant
from .listeners import Listeners
from .old_runs import OldRuns
from .packing import unpack
from .reloads import Reloads
from .socket_client import ACTIONS, ANSWER_SECONDS
from .socket_server import Answer, ControlSocket, default_socket
from .warm_start import WarmStart
from .weights import read_weights, set_weights

_TRIMMED_EVERY = 60  # seconds of a run


@dataclass(frozen=True)
class Outcome:
    folder: Path
    summary: dict[str, Any]
    failure: Exception | None


class Daemon:
    """With a `clock`, even a simulation at full speed keeps a history, by that clock's seconds since 1970.

    Only with `may_start_warm` does a run use or leave a warm start, so that those of a sweep stay apart.
    """

    def __init__(
        self,
        *,
        log_to_stderr: bool = True,
        wait: bool = False,
        clock: Callable[[], float] | None = None,
        may_start_warm: bool = False,
    ) -> None:
        self._clock, self._is_watched = clock, False
        self._attendant: Attendant | None = None
        self._may_start_warm = may_start_warm
        self._warm: WarmStart | None = None
        self._wait, self._streak = wait, systemd.FailureStreak()
        self._log_to_stderr = log_to_stderr
        self._inbox, self._old_runs = Inbox(), OldRuns()
        self._listeners, self._reloads = Listeners(), Reloads(self._inbox)
        self._inbox.overhear = self._overhear
        self._supervisor: Supervisor | None = None
        self._log = Log(to_stderr=False)
        self._last_beat = self._trimmed_at = 0.0
        self.stop_asked_at: float | None = None

    def take_signals(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._on_signal)

    def run(self, experiment: Experiment, out: Path | None, socket: Path | None = None) -> list[Outcome]:
        """One outcome, and another for each reload that needed a new folder."""
        if out:
            check_unused(out)
        experiment = preflight(experiment)
        with ExitStack() as stack:
            self._reloads.start(experiment.source)
            stack.callback(self._end_reloads)
            is_live = bool(experiment.config.audio or experiment.source.real_time)
            self._clock = self._clock or (time.time if is_live else None)
            self._is_watched = bool(socket or self._clock)
            stack.callback(self._dismiss_attendant)
            if socket or is_live:
                stack.callback(
                    ControlSocket(socket or default_socket(experiment.config.name), self._answer).close
                )
            stack.callback(systemd.notify, "STOPPING=1")
            outcomes: list[Outcome] = []
            try:
                supervisor = self._open(experiment, out, or_next=False)
                while True:
                    for _ in supervisor.steps():
                        self._heartbeat()
                    if self._warm:
                        self._warm.close()
                    if not supervisor.failure:
                        self._streak.keep(0)
                    self._listeners.end()
                    with systemd.asking_for_time():
                        summary = supervisor.finish()
                    self._dismiss_attendant()
                    outcomes.append(Outcome(supervisor.run.recorder.folder, summary, supervisor.failure))
                    if supervisor.successor is None:
                        return outcomes
                    supervisor = self._open_successor(
                        supervisor.successor, supervisor.run.session.experiment, out
                    )
            except Stop:
                return outcomes

    def _overhear(self, signals: Signals) -> None:
        self._listeners.offer(signals)
        if self._attendant:
            self._attendant.overhear(signals)

    def _dismiss_attendant(self) -> None:
        if self._attendant:
            self._attendant.close()

    def _status(self, run: LiveRun) -> dict[str, Any]:
        return self._attendant.status() if self._attendant else run.status.whole()

    def _end_reloads(self) -> None:
        if not self._reloads.is_compiling or self.stop_asked_at:
            self._reloads.close(wait=False)
            return
        with systemd.asking_for_time():
            self._reloads.close(wait=True)

    def _open(
        self, experiment: Experiment, out: Path | None, *, or_next: bool, is_old: bool = False
    ) -> Supervisor:
        log = Log(to_stderr=self._log_to_stderr, is_journal=systemd.is_journal())
        # A reload falls back on the old config instead.
        is_muted = bool(or_next and self._supervisor and self._supervisor.run.state.muted)
        start = Start(out, or_next, self._wait and (not or_next or is_old), self._streak.count, is_muted)
        is_service = systemd.is_service() and out is None
        if is_service:
            self._old_runs.release()
            self._old_runs.trim(experiment.config, log)
        supervisor = Supervisor(experiment, log, self._inbox, start, self._idle)
        if is_service:
            self._old_runs.claim(supervisor.run.recorder.folder)
        self._warm = self._warm_start(supervisor.run)
        self._attendant = Attendant(supervisor.run, self._clock) if self._is_watched else None
        self._supervisor, self._log = supervisor, log
        systemd.notify("READY=1", f"STATUS={supervisor.run.status.state}")
        return supervisor

    def _warm_start(self, run: LiveRun) -> WarmStart | None:
        """Any run in real time leaves one, unless its config says no."""
        asked = run.session.experiment.config.controller.warm_start
        if not self._may_start_warm or asked is False or not (asked or self._clock or systemd.is_service()):
            return None
        warm = WarmStart(run)
        if asked or systemd.is_service():
            warm.take_up()
        return warm

    def _open_successor(self, new: Experiment, old: Experiment, out: Path | None) -> Supervisor:
        try:
            return self._open(new, out, or_next=True)
        except (InputError, RigError) as error:
            supervisor = self._open(old, out, or_next=True, is_old=True)
            self._log.error("reload_refused", reason=str(error), note="back to the old config")
            return supervisor

    def _on_signal(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self._reloads.ask()
        else:
            self.ask_to_stop()

    def ask_to_stop(self) -> None:
        self.stop_asked_at = self.stop_asked_at or time.monotonic()
        self._inbox.put("stop")

    def _idle(self) -> None:
        self._inbox.check_stop()
        if self._supervisor:
            self._heartbeat()

    def _heartbeat(self) -> None:
        """From the supervisor's own loop, so the watchdog bites when that stalls."""
        assert self._supervisor
        if self._attendant:
            self._attendant.look()
        if self._warm and (written := self._warm.keep()) and self._attendant:
            self._attendant.note_written(written)
        if abs((seconds := self._supervisor.run.readings.seconds) - self._trimmed_at) >= _TRIMMED_EVERY:
            self._trimmed_at = seconds
            heap.return_what_is_free()
        if time.monotonic() - self._last_beat < systemd.watchdog_seconds():
            return
        self._last_beat = time.monotonic()
        self._streak.keep(self._supervisor.run.state.failures + 1)  # should this process end badly
        status = self._status(self._supervisor.run)
        result, kind = result_db(status), "estimated " * is_estimated(status)
        text = "" if result is None else f", {kind}attenuation {result:z.1f} dB"
        if health := status.get("health"):
            is_plain = health["reason"] == "cancelling"
            text += f"; {health['level'] if is_plain else ' '.join(health['text'].split())}"
        systemd.notify("WATCHDOG=1", f"STATUS={status['state']}{text}")

    def _answer(self, command: str, arguments: dict[str, Any]) -> Answer:
        supervisor = self._supervisor
        if command not in (*ACTIONS, "top", "view", "signals", "weights", "set_weights"):
            raise InputError(f'send one line like {{"command": "status"}}, with one of {", ".join(ACTIONS)}')
        if command == "stop":
            self.ask_to_stop()
            return {"result": "stopping"}
        if supervisor is None:
            raise RigError("ancd is still starting; try again in a moment")
        if command == "status":
            return self._status(supervisor.run)
        run = supervisor.run
        if command in ("top", "view"):
            shared = self._status(run) | {"history": run.readings.recent, "events": self._log.recent}
            if command == "top":
                return shared | {"spectra": live.band_spectra(run.readings)}
            return shared | live.for_the_page(run.readings, run.session.weights, arguments.get("microphone"))
        if command == "signals":
            return self._listeners.stream(arguments.get("seconds"), run.readings.config.rate)
        try:
            if command in ("weights", "set_weights"):
                is_set = command == "set_weights"
                work = (
                    partial(set_weights, values=unpack(arguments.get("weights"))) if is_set else read_weights
                )
                return dict(self._inbox.put(command, work).result(ANSWER_SECONDS))
            answer = self._reloads.ask() if command == "reload" else self._inbox.put(command)
            return {"result": answer.result(ANSWER_SECONDS)}
        except TimeoutError:
            if command == "reload" and self._reloads.is_compiling:
                raise RigError(
                    "the algorithm is still compiling, and the old one runs on; the log will say `reloaded` "
                    "or `reload_refused`"
                ) from None
            raise RigError(f"ancd is busy, and will {command} when it can") from None
