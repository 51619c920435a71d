"""What a run says of itself: its status, and the log's lines on what the engine reports."""

from typing import Any

import numpy as np

from ..arrays import Array, decibels
from ..native import lib
from ..plugins.advice import guard_advice
from ..records.history import Moved
from ..records.layout import flagged
from ..records.recorder import Recorder
from ..records.scoring import without_outdated
from ..rigs.engine import MIC_FAULTS, Event
from ..rigs.session import Session
from ..wording import amplifier_caution, baseline_text
from .above_band import AboveBand
from .states import RunState
from .timeline import Timeline

_GUARD_EVENTS = {
    lib.ANCD_NOISE_LOUDER: (
        "noise_louder",
        "it stayed loud with control muted, so the noise has grown, or another sound has come",
    ),
    lib.ANCD_TRANSIENT_PASSED: (
        "transient_passed",
        "a brief loud sound has passed, and the weights still work",
    ),
    lib.ANCD_GUARD_RETRY: ("guard_retry", "control made the duct louder, and starts again from zero weights"),
    lib.ANCD_DIVERGED: ("guard_tripped", "the controller diverged, and was muted"),
}
_AFTER_A_TRIP = {
    "recover": "ancd now checks its model",
    "mute": "it waits for `ancd ctl resume`",
    "stop": "the run ends",
}
_MIC_NOTES = {
    "clipping": "adaptation pauses; turn that input's gain down",
    "dead": "it hears nothing; check its cable and power. Control waits",
    "nan": "it gives no numbers; check the card's driver. Control waits",
}
_EACH_SECOND = (
    "state",
    "attenuation_db",
    "estimated_attenuation_db",
    "baseline_holds",
    *Moved().figures(),
    "faults",
    "held_back",
    "xruns",
    "guard_trips",
    "levels_db",
    "sound_levels",
)


class Status:
    """`state`, `facts` and `whole` only read, so the socket's threads may call them too."""

    def __init__(self, session: Session, timeline: Timeline, state: RunState, recorder: Recorder) -> None:
        self._session, self._timeline, self._state, self._recorder = session, timeline, state, recorder
        self._limited = self._limited_logged = self._xruns_logged = 0
        self._off_baseline = 0  # seconds in a row
        self._above_band = AboveBand(session, recorder.readings)

    @property
    def state(self) -> str:
        session = self._session
        faults = [fault for name, fault in dict(session.faults).items() if not name.startswith("virtual")]
        silenced = session.tripped or session.held
        return self._state.shown(in_baseline=self._timeline.in_baseline, tripped=silenced, faults=faults)

    @property
    def _faults(self) -> dict[str, str]:
        return dict(self._session.faults) | self._session.unheard | self._session.monitor_faults

    def facts(self, state: str) -> dict[str, Any]:
        counters, controller = self._session.counters, self._session.experiment.config.controller
        return {
            "state": state,
            "algorithm": controller.algorithm,
            "structure": controller.structure,
            "taps": self._state.taps,
            "faults": self._faults,
            "xruns": counters.xruns,
            "guard_trips": self._session.guard_trips,
            "filter_restarts": counters.restarts,
            "limited_samples": self._limited,
            "callback_us": counters.callback_us(),
            **({"guard_tripped": True} if self._session.tripped else {}),
            **self._state.clocks.figures(),
            **self._state.workload,
            **self._above_band.figures,
            **({"output_rms": rms} if (rms := self._session.experiment.config.safety.output_rms) else {}),
            **(
                {}
                if (gain := self._state.distortion_gain_db) is None
                else {"estimated_distortion_gain_db": round(gain, 1)}
            ),
            **({"algorithm_fault": fault} if (fault := self._state.algorithm_fault) else {}),
        } | (self._recorder.readings.moved.figures() if self._session.experiment.follows else {})

    def whole(self) -> dict[str, Any]:
        config, recorder = self._session.experiment.config, self._recorder
        where = {
            "name": config.name,
            "seconds": recorder.readings.seconds,
            "folder": recorder.folder.absolute(),
            "muted_by_user": self._state.muted,
            **(
                {"progress": progress}
                if (progress := self._state.progress) and self._state.is_measuring
                else {}
            ),
        }
        return (
            self.facts(self.state) | recorder.readings.figures | where | {"deadline_us": config.deadline_us}
        )

    def count(self, rows: Array) -> None:
        self._limited += int(np.count_nonzero(flagged(rows, lib.ANCD_LIMITED)))
        now, rate = self._timeline.seconds, self._session.experiment.config.rate
        self._recorder.mic_faults.take(self._faults, now - len(rows) / rate, now)

    def log_event(self, event: Event) -> None:
        session, when = self._session, self._timeline.seconds_at(event.at)
        if event.kind in (lib.ANCD_GUARD_MUTES, lib.ANCD_GUARD_HOLDS, lib.ANCD_PROBE_CUT):
            return
        if event.kind in _GUARD_EVENTS:
            name, note = _GUARD_EVENTS[event.kind]
            write = session.log.warning
            if event.kind == lib.ANCD_GUARD_RETRY and event.value < 1.5:
                note = "control played loudly to no effect, and starts again from zero weights"
            if event.kind == lib.ANCD_GUARD_RETRY and self._state.frozen:
                note += "; they stay frozen until `ancd ctl resume`"
            if event.kind == lib.ANCD_DIVERGED:
                sequel = _AFTER_A_TRIP.get(session.experiment.config.safety.on_divergence)
                write, note = session.log.error, f"{note}; {sequel}" if sequel else note
            blames_control = event.kind in (lib.ANCD_GUARD_RETRY, lib.ANCD_DIVERGED)
            if blames_control and (advice := guard_advice(session.experiment.config.controller.algorithm)):
                note = f"{note}. {advice[0].upper()}{advice[1:]}"
            rule = {"rule": session.broken_rule} if session.broken_rule else {}
            write(name, t=when, rise_db=round(decibels(event.value), 1), **rule, note=note)
            return
        name = session.experiment.layout.inputs[event.channel]
        fault = MIC_FAULTS.get(event.kind, "recovered")
        cure = {"note": _MIC_NOTES[fault]} if fault in _MIC_NOTES else {}
        if cure and name not in session.experiment.layout.microphones:
            cure["note"] = "check its cable and gain. Control goes on, but this microphone gives no figure"
        session.log.warning(f"microphone_{fault}", t=when, microphone=session.describe(name), **cure)

    def log_second(self) -> None:
        self._above_band.take_second()
        status, session = without_outdated(self.whole()), self._session
        log, seconds = session.log, self._recorder.readings.seconds
        log.info("status", t=seconds, **{key: status[key] for key in _EACH_SECOND if key in status})
        if (limited := self._limited - self._limited_logged) > session.experiment.config.rate / 500:
            log.warning(
                "output_limited",
                t=self._timeline.seconds_at(session.clock),
                samples=limited,
                note="the control signal is being clipped; turn the amplifier up, or the noise down"
                + amplifier_caution(status),
            )
        self._limited_logged = self._limited
        self._off_baseline = self._off_baseline + 1 if status.get("baseline_holds") is False else 0
        if self._off_baseline == 3:
            log.warning(
                "baseline_outdated",
                t=seconds,
                note=f"the baseline is {baseline_text(status)}; use the estimate",
            )
        if seconds % 60 == 5 and status["xruns"] > self._xruns_logged:
            log.warning(
                "xruns",
                count=status["xruns"] - self._xruns_logged,
                note="audio buffers came late; if attenuation drops, raise audio.periods or audio.block",
            )
            self._xruns_logged = status["xruns"]
