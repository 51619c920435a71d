"""What a run does when a user's algorithm has failed. The engine has muted it already."""

from collections.abc import Callable

from ..errors import InputError
from ..native import lib
from ..native.designs import ControllerDesign
from ..rigs.engine import Command, Event
from ..rigs.session import Script, Session
from .states import Happening, RunState

_DIVERGENCE = (lib.ANCD_FAULT_RUNAWAY, lib.ANCD_FAULT_NAN_WEIGHTS, lib.ANCD_FAULT_NAN_OUTPUT)


class AlgorithmFaults:
    """Only the user has it tried again: by a reload, a reset or a resume."""

    def __init__(
        self, session: Session, state: RunState, running: Callable[[], ControllerDesign | None]
    ) -> None:
        self._session, self._state, self._running = session, state, running
        self._user_muted = self._has_diverged = False

    def hear(self, event: Event, seconds: float | None) -> None:
        design, state = self._running(), self._state
        if design is None or design.rule is None:  # a reload has just replaced it
            self._restore(muted=state.muted)
            return
        fault = design.rule.describe(event.channel, int(event.value))
        self._user_muted = self._user_muted if state.algorithm_fault else state.muted
        state.algorithm_fault = fault.reason
        state.muted = self._session.muted = True
        self._has_diverged = event.channel in _DIVERGENCE and not self._session.experiment.config.supervise
        is_final = fault.is_final or self._session.experiment.config.safety.on_divergence == "stop"
        note = "the run ends" if is_final else "control is muted; mend the file, and `ancd ctl reload`"
        self._session.log.error("algorithm_failed", t=seconds, reason=fault.reason, note=note)
        if is_final:
            self.raise_any()

    def obey(self, command: str) -> None:
        if command in ("mute", "resume"):
            self._user_muted = command == "mute"
        if command in ("reset", "resume"):
            self._try_again()

    def after(self, reload: Script[Happening]) -> Script[Happening]:
        happening = yield from reload
        self._try_again()
        return happening

    def raise_any(self) -> None:
        """As a mistake in a file, which a service manager does not retry. Unsupervised, it may diverge."""
        if self._state.algorithm_fault and not self._has_diverged:
            raise InputError(self._state.algorithm_fault)

    def _try_again(self) -> None:
        if self._state.algorithm_fault:
            self._state.algorithm_fault = None
            self._restore(muted=self._user_muted)

    def _restore(self, *, muted: bool) -> None:
        self._state.muted = self._session.muted = muted
        if self._session.rig:
            told = ((lib.ANCD_RESUME, True), (lib.ANCD_FREEZE, self._state.frozen), (lib.ANCD_MUTE, muted))
            self._session.send(*(Command(kind) for kind, is_on in told if is_on))
