"""A run's states, and what moves it between them. docs/service.md has the same table."""

from collections.abc import Collection
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from typing import Any

from .clock_drift import ClockDrift

_LONGEST_PAUSE = 3600  # seconds


class Phase(StrEnum):
    IDENTIFYING = "identifying"
    CONTROLLING = "controlling"
    RECOVERING = "recovering"
    WAITING = "waiting-for-device"
    FINISHED = "finished"
    STOPPED = "stopped"
    FAILED = "failed"


class Happening(Enum):
    MODEL_READY = auto()
    MEASUREMENT_FAILED = auto()
    GUARD_TRIPPED = auto()
    MODEL_STALE = auto()
    MODEL_CHANGED = auto()
    RELOADED = auto()
    CARD_LOST = auto()
    CARD_FOUND = auto()  # before the run's time has begun
    CARD_BACK = auto()
    TIME_UP = auto()
    STOP_ASKED = auto()
    ERROR = auto()


_MEASURING = {Phase.IDENTIFYING, Phase.RECOVERING}
_GOING = {*_MEASURING, Phase.CONTROLLING, Phase.WAITING}

# What happens: the phases in which it can, and where it leads. None starts the same phase again.
MOVES: dict[Happening, tuple[set[Phase], Phase | None]] = {
    Happening.MODEL_READY: (_MEASURING, Phase.CONTROLLING),
    Happening.MEASUREMENT_FAILED: (_MEASURING, None),
    Happening.GUARD_TRIPPED: ({Phase.CONTROLLING}, Phase.RECOVERING),
    Happening.MODEL_STALE: ({Phase.CONTROLLING}, Phase.RECOVERING),
    Happening.MODEL_CHANGED: ({Phase.CONTROLLING}, Phase.IDENTIFYING),
    Happening.RELOADED: (_GOING, None),
    Happening.CARD_LOST: (_GOING, Phase.WAITING),
    Happening.CARD_FOUND: ({Phase.WAITING}, Phase.IDENTIFYING),
    Happening.CARD_BACK: ({Phase.WAITING}, Phase.RECOVERING),
    Happening.TIME_UP: (_GOING, Phase.FINISHED),
    Happening.STOP_ASKED: (_GOING, Phase.STOPPED),
    Happening.ERROR: (_GOING, Phase.FAILED),
}


@dataclass
class RunState:
    phase: Phase = Phase.IDENTIFYING
    taps: int = 0  # in use
    failures: int = 0  # since control last ran well
    # What the engine was told, which a card that is opened again has to be told again.
    frozen: bool = False
    muted: bool = False
    shift: int = 0
    workload: dict[str, Any] = field(default_factory=dict)  # figures on how hard the loudspeakers work
    distortion_gain_db: float | None = None  # by the correction that plays
    clocks: ClockDrift = field(default_factory=ClockDrift)
    algorithm_fault: str | None = None  # why a user's algorithm was muted
    progress: dict[str, Any] | None = None  # of the measurement under way

    def note_progress(self, doing: str, done_s: float, planned_s: float) -> None:
        self.progress = {"doing": doing, "done_s": round(done_s, 2), "planned_s": round(planned_s, 2)}

    @property
    def is_measuring(self) -> bool:
        return self.phase in _MEASURING and not self.muted

    @property
    def is_over(self) -> bool:
        return self.phase not in _GOING

    @property
    def pause(self) -> int:
        """Seconds to wait before the next try."""
        return min(1 << min(self.failures - 2, 20), _LONGEST_PAUSE) if self.failures > 2 else 0

    def move(self, happening: Happening) -> None:
        sources, target = MOVES[happening]
        if self.phase not in sources:
            raise RuntimeError(f"{happening.name} cannot happen while {self.phase}")
        self.phase = target or self.phase
        if happening in (Happening.GUARD_TRIPPED, Happening.MEASUREMENT_FAILED):
            self.failures += 1

    def obey(self, command: str) -> None:
        self.frozen = command == "freeze" or (self.frozen and command != "resume")
        if command in ("resume", "reset"):
            self.failures = 0  # someone has seen to the rig
        self.muted = command == "mute" or (self.muted and command != "resume")

    def shown(self, *, in_baseline: bool, tripped: bool, faults: Collection[str]) -> str:
        """The state as users see it. `faults` are those of the microphones that control needs."""
        if self.phase is not Phase.CONTROLLING:
            return self.phase.value
        if in_baseline:
            return "baseline"
        if self.muted or tripped or "dead" in faults or "nan" in faults:
            return "muted"
        return "frozen" if self.frozen or faults else "adapting"
