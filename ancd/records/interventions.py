"""What was done to a run beyond what its algorithm does, so that no result passes for the algorithm's own."""

from typing import Any

import numpy as np

from ..arrays import Array, fit_length
from ..native import lib
from .layout import flagged

_REPAIRED_PERCENT = 20  # following a rig that stands still changes its model by less


class Interventions:
    def __init__(self, rate: int) -> None:
        self._rate = rate
        self.guard_retries = self.taps_added = 0  # these three are set from outside
        self.predicted_start = False
        self._outages = self._silent_samples = self._halved_steps = 0
        self._is_out = False
        self._first_path: Array | None = None
        self._last_path: Array | None = None

    def take(self, rows: Array) -> None:
        """Those after the baseline."""
        is_out = ~flagged(rows, lib.ANCD_PLAYING | lib.ANCD_MUTED)
        self._outages += int(np.count_nonzero(np.diff(is_out, prepend=self._is_out) & is_out))
        self._silent_samples += int(np.count_nonzero(is_out))
        self._is_out = bool(is_out[-1]) if len(rows) else self._is_out
        self._halved_steps += int(np.count_nonzero(flagged(rows, lib.ANCD_STEP_HALVED)))

    def take_model(self, secondary: Array) -> None:
        self._first_path = secondary if self._first_path is None else self._first_path
        self._last_path = secondary

    def _model_change_percent(self) -> int:
        first, last = self._first_path, self._last_path
        if first is None or last is None or not first.any():
            return 0
        taps = max(len(first), len(last))
        return round(
            100 * np.linalg.norm(fit_length(last, taps) - fit_length(first, taps)) / np.linalg.norm(first)
        )

    def figures(self) -> dict[str, Any]:
        return {
            "guard_retries": self.guard_retries,
            "outages": self._outages,
            "outage_s": round(self._silent_samples / self._rate, 3),
            "halved_steps": self._halved_steps,
            "model_change_percent": self._model_change_percent(),
            "predicted_start": self.predicted_start,
            "taps_added": self.taps_added,
        }


def happenings(figures: dict[str, Any]) -> list[str]:
    """In words, from a run's summary or its result in a sweep."""
    found = {
        "guard trips": figures.get("guard_trips"),
        "guard retries": figures.get("guard_retries"),
        "outages": figures.get("outages"),
        "halved steps": figures.get("halved_steps"),
        "a repaired model": (figures.get("model_change_percent") or 0) >= _REPAIRED_PERCENT,
        "a predicted start": figures.get("predicted_start"),
        "a longer filter": figures.get("taps_added"),
        "a limited output": figures.get("limited_samples"),
    }
    return [name for name, happened in found.items() if happened]
