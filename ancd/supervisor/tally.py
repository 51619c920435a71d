"""Counts what was done to a run beyond what its algorithm does, so that no result passes for its own."""

from collections import Counter
from typing import Any

import numpy as np

from ..arrays import Array, fit_length
from ..native import lib
from ..records.layout import flagged
from ..rigs.engine import Event
from .run import LiveRun


class Tally:
    def __init__(self, run: LiveRun) -> None:
        self._run = run
        self._events = Counter[int]()
        self._outages = self._silent_samples = self._held_back_samples = 0
        self._is_out = self._predicted_start = self._corrected = False
        self._first_path: Array | None = None

    def take(self, rows: Array, events: list[Event]) -> None:
        """`rows` are those that the run's time has just taken in."""
        run, config = self._run, self._run.session.experiment.config
        self._events.update(event.kind for event in events)
        if self._first_path is None and run.owner.model:
            self._first_path = run.owner.model.secondary
        self._corrected |= bool(run.owner.corrections)
        controlled = run.timeline.samples - config.samples(run.readings.baseline_seconds)
        if len(rows) and controlled > 0:
            self._note_outages(~flagged(rows[-controlled:], lib.ANCD_PLAYING | lib.ANCD_MUTED))
            self._held_back_samples += int(flagged(rows[-controlled:], lib.ANCD_HELD_BACK).sum())

    def note_start(self) -> None:
        """Before control first runs."""
        session = self._run.session
        has_weights = session.weights is not None and bool(session.weights.any())
        self._predicted_start = has_weights and session.experiment.start is None

    def note_card_lost(self) -> None:
        """The run's time stands still meanwhile, so it adds no seconds."""
        if self._run.timeline.started:
            self._outages, self._is_out = self._outages + (not self._is_out), True

    def _note_outages(self, is_out: Array) -> None:
        self._outages += int(np.count_nonzero(np.diff(is_out, prepend=self._is_out) & is_out))
        self._silent_samples += int(np.count_nonzero(is_out))
        self._is_out = bool(is_out[-1])

    def _model_change_percent(self) -> int:
        first, model = self._first_path, self._run.owner.model
        if first is None or model is None or not first.any():
            return 0
        taps = max(len(first), len(model.secondary))
        change = fit_length(model.secondary, taps) - fit_length(first, taps)
        return round(float(100 * np.linalg.norm(change) / np.linalg.norm(first)))

    def facts(self) -> dict[str, Any]:
        """For the summary."""
        experiment = self._run.session.experiment
        config, added = experiment.config, self._run.state.taps - experiment.first_taps
        return {
            "supervised": config.supervise,
            "guard_retries": self._events[lib.ANCD_GUARD_RETRY],
            "outages": self._outages,
            "outage_s": round(self._silent_samples / config.rate, 3),
            "halved_steps": self._events[lib.ANCD_STEP_HALVED],
            "model_change_percent": self._model_change_percent(),
            "predicted_start": self._predicted_start,
            "taps_added": max(added, 0) if config.controller.grows else 0,
            "corrected_distortion": self._corrected,
            "held_back_s": round(self._held_back_samples / config.rate, 3),
        }
