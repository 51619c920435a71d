"""The seconds of signal around a fault."""

import time
from collections import deque

import numpy as np

from ..arrays import Array
from ..records.folder import safe_name
from ..records.layout import Signals
from .writer import Clip

BEFORE_SECONDS, AFTER_SECONDS = 10, 5
_MOST_BYTES = 4_000_000  # of one clip; with many channels at a high rate, it is shorter
_FAULTS = (
    "algorithm_failed",
    "card_lost",
    "guard_retry",
    "guard_tripped",
    "jump_mended",
    "loudspeaker_silent",
    "microphone_clipping",
    "microphone_dead",
    "microphone_nan",
    "model_stale",
    "run_failed",
)


class Clipper:
    """A fault that comes while a clip is still open is in that clip."""

    def __init__(self, rig: str, rate: int, channels: list[str]) -> None:
        self._rig, self._rate, self._channels = rig, rate, channels
        whole = BEFORE_SECONDS + AFTER_SECONDS
        self._frames = min(whole * rate, _MOST_BYTES // (4 * len(channels)))
        self._frames_after = self._frames * AFTER_SECONDS // whole
        self._pieces: deque[Array] = deque()
        self._held = self._missing = 0  # frames: in the pieces; still to come after the fault
        self._fault: tuple[str, float] | None = None

    def note(self, event: str, now: float) -> None:
        if event in _FAULTS and not self._fault:
            self._fault, self._missing = (event, now), self._frames_after

    def take(self, signals: Signals) -> Clip | None:
        with np.errstate(over="ignore"):
            self._pieces.append(signals.values.astype(np.float32))
        self._held, self._missing = self._held + len(signals), self._missing - len(signals)
        while self._held - len(self._pieces[0]) >= self._frames:
            self._held -= len(self._pieces.popleft())
        return self.finish() if self._missing <= 0 else None

    def finish(self) -> Clip | None:
        """With what there is, as when the card has gone."""
        fault, self._fault = self._fault, None
        if not (fault and self._held):
            return None
        (event, when), values = fault, np.concatenate(self._pieces)[-self._frames :]
        name = f"{safe_name(self._rig)}-{time.strftime('%Y%m%d-%H%M%S', time.localtime(when))}-{event}.wav"
        end = when + (self._frames_after - self._missing) / self._rate
        return Clip(name, self._rig, end - len(values) / self._rate, end, self._rate, self._channels, values)
