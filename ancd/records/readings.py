"""A run's figures as it goes, second by second."""

import itertools
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array, convolve, decibels
from ..config.schema import Config
from ..control.band import Band
from ..native import lib
from ..wording import result_db
from .history import History, Moved
from .layout import Layout, Signals, columns, flagged
from .levels import SoundLevels
from .meter import Meter
from .scoring import Scorer, total_spectrum

_RECENT_SECONDS = 120
_BASELINE_SECONDS = 30  # of a longer one, the end is used
_BASELINE_HOLDS_DB = 3
_MOST_PAUSES = 1000


class Readings:
    def __init__(self, config: Config, layout: Layout) -> None:
        self._layout = layout
        self.samples = 0  # since the start of the baseline
        self.scorer = Scorer(layout.channels)
        self.secondary: Array | None = None  # the model's
        self.moved = Moved()
        self.history = History()
        self.recent: list[float | None] = []  # attenuation
        self.pauses: deque[list[int]] = deque(maxlen=_MOST_PAUSES)  # of control, as samples from and to
        self.baseline: Signals | None = None
        self.baseline_spectrum: Array | None = None
        self._latest: tuple[Array, ...] = ()
        self.last_second: Signals | None = None
        self.band: tuple[float, float] | None = None
        self._pieces: list[Array] = []
        self._baseline_pieces: list[Array] = []
        self._powers: Array | None = None  # of the last second's sound, if it can be scored
        # At the error microphones: the power heard, and what the model makes it without control.
        self._estimates: deque[tuple[float, float] | None] = deque([None], maxlen=1 << 14)
        # Of the last whole second. It is replaced and never changed, so other threads may read it.
        self.figures: dict[str, Any] = self.scorer.figures(None) | {"levels_db": {}}
        self.configure(config)

    def configure(self, config: Config) -> None:
        band, layout = Band.of(config.controller.band, config.rate).edges, self._layout
        if band != self.band or not self.samples:
            self._meter = Meter(layout.channels, layout.rate, band)
            self._played = np.zeros((0, layout.speakers))
        self.config, self.band, self._baseline_end = config, band, config.samples(config.baseline)
        self.levels = SoundLevels(config, band)
        self._pressures: deque[Array] = deque(maxlen=1 << 14)
        self._pressure_before = self.levels.of(self.baseline) if self.baseline else None

    @property
    def seconds(self) -> float:
        return self.samples / self._layout.rate

    def take(self, rows: Array) -> Iterator[None]:
        """Yields at the end of each second, when there are new readings."""
        rate, values = self._layout.rate, self._layout.signals(rows).values
        earlier = self._latest
        self._latest = (*earlier[sum(map(len, earlier[1:])) >= 1.5 * rate :], values)
        self._note_pauses(~flagged(rows, lib.ANCD_ENGAGED))
        if self.samples < self._baseline_end:
            if self.samples + len(values) > self._baseline_end - _BASELINE_SECONDS * rate:
                self._baseline_pieces.append(values[: self._baseline_end - self.samples])
            if self.samples + len(values) >= self._baseline_end:
                self.set_baseline(Signals(np.concatenate(self._baseline_pieces), self._layout.channels))
                self._baseline_pieces = []
        while len(values):
            cut = rate - self.samples % rate
            self._pieces.append(values[:cut])
            self.samples, values = self.samples + len(self._pieces[-1]), values[cut:]
            if self.samples % rate == 0:
                self._end_second()
                yield

    def _note_pauses(self, paused: Array) -> None:
        paused[: max(self._baseline_end - self.samples, 0)] = False
        if not paused.any():
            return
        edges = self.samples + np.flatnonzero(np.diff(paused, prepend=False, append=False))
        for start, end in edges.reshape(-1, 2).tolist():
            if self.pauses and self.pauses[-1][1] == start:
                self.pauses[-1][1] = end
            else:
                self.pauses.append([start, end])

    def _end_second(self) -> None:
        layout, scorer = self._layout, self.scorer
        self.last_second, self._pieces = Signals(np.concatenate(self._pieces), layout.channels), []
        sound, start = self._meter(self.last_second.values), self.samples - layout.rate
        paused = any(first < self.samples and last > start for first, last in list(self.pauses)[-2:])
        self._powers = None if paused else sound.values.var(axis=0)
        estimate = self._estimate(sound)
        self._estimates.append(None if paused else estimate)
        levels = dict(
            zip(layout.channels, decibels(self.last_second.values.var(axis=0)).round(1), strict=True)
        )
        if self.levels.gains:
            self._pressures.append(self.levels.of(self.last_second))
        self.figures = (
            scorer.figures(self._powers) | self.by_the_model(1) | self.sound_levels(1) | {"levels_db": levels}
        )
        self.recent = [*self.recent[1 - _RECENT_SECONDS :], result_db(self.figures)]
        before = None if self._powers is None else scorer.without_control(scorer.target, self._powers)
        if self._powers is None or before is None or start < self._baseline_end:
            self.history.add_second(None, self.moved)
            return
        heard = self._powers[columns(layout.channels, scorer.target)].sum()
        modelled = estimate[1] if estimate and scorer.target == "error" else np.nan
        self.history.add_second((heard, before.sum(), modelled), self.moved)

    def _estimate(self, sound: Signals) -> tuple[float, float] | None:
        if self.secondary is None:
            return None
        played = np.concatenate([self._played, sound["control"]])
        self._played = played[-len(self.secondary) :]
        disturbance = sound["error"] - convolve(self.secondary, played)[-len(sound) :]
        return float(sound["error"].var(axis=0).sum()), float(disturbance.var(axis=0).sum())

    def set_baseline(self, signals: Signals) -> None:
        sound = Meter(signals.channels, self._layout.rate, self.band)(signals.values)
        self.baseline, self._pressure_before = signals, self.levels.of(signals)
        self.scorer.baseline = sound.values.var(axis=0)
        self.baseline_spectrum = total_spectrum(signals[self.scorer.target], self._layout.rate)

    def _mean_estimate(self, seconds: int) -> Array | None:
        """Over the last so many, as far back as control is unbroken."""
        found = list(itertools.takewhile(bool, itertools.islice(reversed(self._estimates), seconds)))
        return np.mean(np.array(found), axis=0) if found else None

    @property
    def estimated_db(self) -> float | None:
        """At the error microphones, in the last second."""
        estimate = self._estimates[-1]
        return None if estimate is None else float(decibels(estimate[1], estimate[0]))

    def by_the_model(self, seconds: int) -> dict[str, Any]:
        estimate, baseline = self._mean_estimate(seconds), self.scorer.baseline
        figures: dict[str, Any] = {}
        if self.scorer.target == "error" and self.secondary is not None:
            figures["estimated_attenuation_db"] = (
                None if estimate is None else round(float(decibels(*estimate[::-1])), 2)
            )
        if estimate is not None and baseline is not None and not self._layout.simulated:
            change = float(decibels(estimate[1], baseline[columns(self._layout.channels, "error")].sum()))
            figures |= {
                "estimated_noise_change_db": round(change, 1),
                "baseline_holds": abs(change) < _BASELINE_HOLDS_DB,
            }
        return figures

    def sound_levels(self, seconds: int) -> dict[str, Any]:
        """In the baseline, and over the last so many."""
        after = (
            np.mean(list(itertools.islice(reversed(self._pressures), seconds)), axis=0)
            if seconds and self._pressures
            else None
        )
        return self.levels.figures(self._pressure_before, after)

    def latest(self) -> Signals | None:
        """Over a second, up to the last poll."""
        pieces = self._latest
        return Signals(np.concatenate(pieces), self._layout.channels) if len(pieces) > 1 else None
