"""What follows an alarm of the monitor or the guard: a table of states, as in docs/architecture.md."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ..identification.model import RigModel
from ..monitor.diagnosis import Diagnosis, Finding, diagnose, is_heard
from ..monitor.jump import jumps_of
from ..monitor.monitor import ALARM
from ..monitor.pilot_fit import PilotFit
from ..records.health import FRAMES_A_SECOND, Health
from ..rigs.session import Script, computing
from .judge import judge
from .last_good import Fallback
from .mending import Fitted, mend, with_best_temperature
from .pilot import Pilot
from .run import LiveRun


class State(Enum):
    WATCHING = auto()
    CHECKING = auto()  # the pilot plays, and control goes on
    HOLDING = auto()  # the pilot plays, and control is silent
    WAITING = auto()  # the same, for a channel that has been named


class Cue(Enum):
    ALARM = auto()  # of the monitor; or the guard has muted for a moment
    GUARD_HOLDS = auto()
    CHANNEL_BACK = auto()


# In a state, a cue or a finding of the pilot's leads to another. With any other, the state goes on.
MOVES: dict[State, dict[Cue | Finding, State]] = {
    State.WATCHING: {Cue.ALARM: State.CHECKING, Cue.GUARD_HOLDS: State.HOLDING},
    State.CHECKING: {
        Cue.GUARD_HOLDS: State.HOLDING,
        Finding.UNSTEADY: State.CHECKING,
        Finding.AS_MODELLED: State.WATCHING,
        Finding.RESHAPED: State.WATCHING,
        Finding.JUMP: State.WATCHING,
        Finding.LACKING: State.HOLDING,
        Finding.GONE: State.HOLDING,
    },
    State.HOLDING: {
        Finding.UNSTEADY: State.HOLDING,
        Finding.AS_MODELLED: State.WATCHING,
        Finding.RESHAPED: State.WATCHING,
        Finding.JUMP: State.WATCHING,
        Finding.GONE: State.WAITING,
    },
    State.WAITING: {Cue.CHANNEL_BACK: State.HOLDING},
}
_MOST_LOOKS = 13  # at the pilot, before the likeliest finding is taken
# While waiting, so many looks are fitted together: each time; and now and then, for a faint return.
_WAITING_LOOKS, _FAINT_LOOKS = 3, 24
_LONGEST_REST = 32  # seconds between checks, which double while they find what cannot be mended
_FORGIVEN_SECONDS = 10  # the guard's second hold within so many is charged to the controller
_HARMLESS_DB = 1


class Recovery:
    def __init__(self, run: LiveRun) -> None:
        self._run, self._session, self._owner = run, run.session, run.owner
        self._samples = run.session.experiment.config.samples
        self._first = run.owner.running  # stored or predicted weights, or else zeros
        self.fallback, self._pilot = Fallback(run), Pilot(run)
        self.state, self._brief_mutes = State.WATCHING, run.session.brief_mutes
        self._since = self._looked_at = self._looks = 0  # the engine's clock, twice; looks since the first
        self._rest_seconds, self._rest_until, self._forgiven_until = 0, 0, 0
        self.unmended: RigModel | None = (
            None  # the rig as the last pilot found it, if that differs from the model
        )

    @property
    def samples_wanted(self) -> int:
        """Before the next step."""
        if self.state is State.WATCHING:
            health = self._run.readings.health
            may_hold = health and not health[-1].verdict.playing and not self._run.timeline.in_baseline
            return min(self._run.readings.to_next_frame, self._pilot.look // 2 if may_hold else 1 << 30)
        return max(self._looked_at + self._pilot.look - self._session.clock, 1)

    def step(self, healths: list[Health]) -> Script[None]:
        run, session = self._run, self._session
        if run.state.muted or run.timeline.in_baseline or session.tripped or not run.readings.health:
            self._enter(State.WATCHING)
            return
        for health in healths:
            self.fallback.take(health)
        if self._owner.model is None:  # nothing says how loud a pilot would be, or how it should sound
            if session.held:
                session.release(blame_controller=True)
        elif session.held and Cue.GUARD_HOLDS in MOVES[self.state]:
            self._enter(MOVES[self.state][Cue.GUARD_HOLDS])
        elif self.state is not State.WATCHING:
            if session.clock >= self._looked_at + self._pilot.look:
                yield from self._look()
        elif healths and not session.faults_that_blind:
            if any(map(self._is_alarm, healths)) or session.brief_mutes > self._brief_mutes:
                self._enter(MOVES[self.state][Cue.ALARM])
            elif self._may_change and self.unmended is None:  # or the judge would go by a wrong model
                self.fallback.consider(healths[-1])

    @property
    def _is_bare(self) -> bool:
        config = self._session.experiment.config
        return config.safety.on_divergence == "ignore" or not config.controller.learns

    @property
    def _may_change(self) -> bool:
        return not (self._is_bare or self._run.state.frozen)

    @property
    def _may_mend(self) -> bool:
        """A frozen filter too, if the guard would otherwise erase it."""
        is_left_alone = self._is_bare or (self._run.state.frozen and not self._session.held)
        return self._session.experiment.follows and not is_left_alone

    def _is_alarm(self, health: Health) -> bool:
        verdict, experiment = health.verdict, self._session.experiment
        unused = experiment.layout.reference_mics * (experiment.config.controller.structure == "feedback")
        is_deaf = verdict.deaf[unused:].max() >= ALARM
        is_odd = max(verdict.changed.max(), verdict.faint.max()) >= ALARM
        is_odd &= not experiment.layout.estimates  # with virtual sensing, these are not meant to be quiet
        is_guarded = experiment.config.safety.on_divergence != "ignore"
        return bool(is_deaf or (is_odd and is_guarded)) and health.end > self._rest_until

    def _enter(self, state: State) -> None:
        if state is State.HOLDING:
            self._session.hold()
        if state is not State.WATCHING:
            self._pilot.start()
        elif self.state is not State.WATCHING:
            self._pilot.stop()
        self.state, self._looks, self._brief_mutes = state, 0, self._session.brief_mutes
        self._since = self._looked_at = self._session.clock

    def _look(self) -> Script[None]:
        session, pilot = self._session, self._pilot
        self._looks, self._looked_at = self._looks + 1, session.clock
        samples = session.clock - self._since
        if self.state is State.WAITING:
            samples = min(
                samples, pilot.look * (_WAITING_LOOKS if self._looks % _FAINT_LOOKS else _FAINT_LOOKS)
            )
        fitted, diagnosis = yield from computing(lambda: self._diagnose(samples))
        cue = self._channel_back(fitted.fit) if self.state is State.WAITING else diagnosis.finding
        # One look is too short to rule out a model so wrong that it hides the pilot.
        if cue not in MOVES[self.state] or (diagnosis.silent.any() and self._looks == 1):
            pilot.go_on(fitted.fit, louder=self.state is not State.WAITING)
            return
        state = MOVES[self.state][cue]
        if state is State.WAITING:
            self._name(diagnosis)
        elif state is State.WATCHING:
            self._conclude(diagnosis, fitted, samples)
        self._enter(state)

    def _diagnose(self, samples: int) -> tuple[Fitted, Diagnosis]:
        pilot, model, is_last = self._pilot, self._owner.model, self._looks >= _MOST_LOOKS
        assert model
        fitted, quiet = Fitted(pilot.fit(model, samples), model), pilot.quiet_microphones(samples)
        diagnosis = diagnose(fitted.fit, *quiet, is_last=is_last)
        if diagnosis.finding is Finding.GONE:  # unless the model is so wrong that it hides the pilot
            bare = pilot.clarity_with_no_model(samples)
            fitted = Fitted(replace(fitted.fit, clarity=np.maximum(fitted.fit.clarity, bare)), model)
            diagnosis = diagnose(fitted.fit, *quiet, is_last=is_last)
        if (
            diagnosis.finding in (Finding.JUMP, Finding.RESHAPED)
            and self._may_mend
            and self.state is not State.WAITING
        ):
            fitted = with_best_temperature(self._run, fitted, lambda other: pilot.fit(other, samples))
            diagnosis = diagnose(fitted.fit, *quiet, is_last=is_last, has_moved=bool(fitted.warming_c))
        return fitted, diagnosis

    def _channel_back(self, fit: PilotFit) -> Cue | None:
        heard, microphones = is_heard(fit), self._session.experiment.layout.microphones
        names = {microphones[i] for i in np.flatnonzero(heard.any(axis=1))}
        names |= {f"control_{i + 1}" for i in np.flatnonzero(heard.any(axis=0))}
        return Cue.CHANNEL_BACK if names & self._session.unheard.keys() else None

    def _conclude(self, diagnosis: Diagnosis, fitted: Fitted, samples: int) -> None:
        """The pilot has ended, and every channel is there."""
        run, session, finding = self._run, self._session, diagnosis.finding
        was_innocent = bool(session.unheard) or session.held_by_us
        was_innocent |= session.held_for_swell and finding is Finding.AS_MODELLED
        self._name(diagnosis)
        self.unmended = None
        if finding is Finding.JUMP and self._may_mend:
            session.disengage()
            mend(run, fitted, samples)
            session.engage()
            self.fallback.let_go()
            finding = Finding.AS_MODELLED
        elif session.held and finding is Finding.AS_MODELLED:
            works = self._go_back_to_what_works(samples, fitted.model)
            is_forgiven = works and (self.fallback.is_keeping or session.clock > self._forgiven_until)
            if not was_innocent:
                self._forgiven_until = session.clock + self._samples(_FORGIVEN_SECONDS)
            session.release(blame_controller=not (was_innocent or is_forgiven))
        elif session.held:
            shown = jumps_of(fitted.fit)[0].model(fitted.model) if finding is Finding.JUMP else None
            works = was_innocent and shown is not None and self._go_back_to_what_works(samples, shown)
            self.unmended = shown if fitted.is_exact else None
            session.release(blame_controller=not works)
        is_settled = finding is Finding.AS_MODELLED
        self._rest_seconds = 0 if is_settled else min(max(2 * self._rest_seconds, 1), _LONGEST_REST)
        self._rest_until = session.clock + self._samples(self._rest_seconds + 1 / FRAMES_A_SECOND)

    def _go_back_to_what_works(self, samples: int, rig: RigModel) -> bool:
        """After a hold. Whether there are weights that once worked, and that would do no harm on this rig."""
        good, first = self._owner.last_good, self._first
        if good and self._may_change:
            self.fallback.go_back(good.setup)
        if not (good or (first and first.weights.any())):
            return False
        running = self._owner.running if good else first
        score = judge(self._run, replace(running, model=rig), samples) if running else None
        return score is not None and score.candidate > -_HARMLESS_DB

    def _name(self, diagnosis: Diagnosis) -> None:
        """Logs the channels that have gone, and those that are back."""
        session, log, now = self._session, self._run.log, self._run.now
        faults = {session.experiment.layout.microphones[i]: "dead" for i in np.flatnonzero(diagnosis.deaf)}
        faults |= {f"control_{i + 1}": "silent" for i in np.flatnonzero(diagnosis.silent)}
        for name in sorted((session.unheard.keys() ^ faults.keys()) - session.faults.keys()):
            channel = session.describe(name)
            if faults.get(name) == "dead":
                note = "it hears nothing; check its cable and power. Control waits"
                log.warning("microphone_dead", t=now, microphone=channel, note=note)
            elif name in faults:
                note = "no microphone hears it; check its amplifier and cable. Control waits"
                log.warning("loudspeaker_silent", t=now, loudspeaker=channel, note=note)
            elif session.unheard[name] == "dead":
                log.warning("microphone_recovered", t=now, microphone=channel)
            else:
                log.warning("loudspeaker_recovered", t=now, loudspeaker=channel)
        session.unheard = faults
