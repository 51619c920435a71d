"""A run's figures as it goes, second by second."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, decibels
from ..config.schema import Config
from ..control.band import without_wind
from ..dsp.spectra import is_hiss
from ..identification.drift import heard_paths
from ..identification.model import RigModel
from ..native import lib
from ..wording import result_db
from .health import FRAMES_A_SECOND, Health, HealthMeter
from .history import History, Moved
from .layout import Layout, Signals, columns, flagged
from .levels import SoundLevels
from .meter import Meter
from .scoring import Scorer, total_spectrum, without_outdated
from .spans import Spans

_RECENT_SECONDS = 120
_BASELINE_SECONDS = 30  # of a longer one, the end is used
# The noise may be so far from the baseline: in one second; over so many seconds or more.
_WAVERING_DB, _LASTING_DB, _LASTING_SECONDS = 3, 1.5, 4
_STEADY_SECONDS = 8
_IDLE_DB = 1  # of attenuation by the model
_MOST_SCORED_SECONDS = 1 << 14
_SUSPECT_SECONDS = 2  # after which the monitor's suspicion counts as a pause, even if it is cleared


class Readings:
    def __init__(self, config: Config, layout: Layout) -> None:
        self._layout = layout
        self.samples = 0  # since the start of the baseline
        self.scorer = Scorer(layout.channels)
        self.secondary: Array | None = None  # the model's
        self._paths: Array | None = None  # the same, to the reference and the error microphones
        self.moved = Moved()
        self.history = History()
        self.recent: list[float | None] = []  # attenuation
        self.pauses = Spans()  # of control
        self.baseline: Signals | None = None
        self.baseline_reference_power = 0.0  # without wind
        self._baseline_is_hiss = False  # then a figure against it would mean nothing at all
        self.baseline_spectrum: Array | None = None
        self._latest: tuple[Array, ...] = ()
        self.last_second: Signals | None = None
        self.band: tuple[float, float] | None = None
        self.health: deque[Health] = deque(maxlen=5 * FRAMES_A_SECOND)
        self.faulty = False  # whether a channel is known to be out of order; set from outside
        self._frame: list[Array] = []  # rows
        self.doubted_from: int | None = None  # the sample, while the monitor suspects a microphone
        self._pieces: list[Array] = []
        self._baseline_pieces: list[Array] = []
        self._powers: Array | None = None  # of the last second's sound, if it can be scored
        # At the error microphones: the power heard, and what the model makes it without control.
        self._estimates: deque[tuple[float, float] | None] = deque([None])
        # Of the last whole second. It is replaced and never changed, so other threads may read it.
        self.figures: dict[str, Any] = self.scorer.figures(None) | {"levels_db": {}}
        self._baseline_end = config.samples(config.baseline)
        self.configure(config)

    def configure(self, config: Config) -> None:
        band, layout = config.band.edges, self._layout
        if band != self.band or not self.samples:
            self._meter = Meter(layout.channels, layout.rate, band)
            self._health_meter = HealthMeter(layout, band)
        self.config, self.band = config, band
        self.levels = SoundLevels(config, band, layout.inputs)
        # Only seconds that are still recorded can be scored, so memory levels off with the recording.
        seconds = min(round(2 * config.record.keep) + _STEADY_SECONDS, _MOST_SCORED_SECONDS)
        self._estimates = deque(self._estimates, seconds)
        self._pressures: deque[Array] = deque(maxlen=seconds)
        self._pressure_before = self.levels.of(self.baseline) if self.baseline else None

    @property
    def seconds(self) -> float:
        return self.samples / self._layout.rate

    @property
    def baseline_seconds(self) -> float:
        """Of the first, whatever a reload has asked for since."""
        return self._baseline_end / self._layout.rate

    @property
    def baseline_power(self) -> float | None:
        """At the error microphones."""
        powers = self.scorer.baseline
        return None if powers is None else float(powers[columns(self._layout.channels, "error")].sum())

    def take_model(self, model: RigModel) -> None:
        self.secondary, self._paths = model.secondary, heard_paths(model, self._layout.reference_mics)

    def note_upset(self) -> None:
        """The rig has jumped, so the result is to be taken from what follows."""
        self._health_meter.restart_monitor()
        if self.samples > self._baseline_end:
            self.pauses.add(self.samples - 1, self.samples)

    def note_gap(self) -> None:
        """The card has gone. The last second's figures no longer hold, and its clock will start again."""
        self.health.clear()
        self.figures = self.scorer.figures(None) | {"levels_db": {}}

    @property
    def to_next_frame(self) -> int:
        """Samples."""
        rate = self._layout.rate
        begun = ((self.samples + 1) * FRAMES_A_SECOND - 1) // rate
        return (begun + 1) * rate // FRAMES_A_SECOND - self.samples

    @property
    def untrusted(self) -> list[list[int]]:
        """The pauses, and the time since a microphone came under suspicion."""
        return [*self.pauses, *([] if self.doubted_from is None else [[self.doubted_from, self.samples]])]

    def take(self, rows: Array) -> Iterator[None]:
        """Yields at the end of each second, when there are new readings."""
        rate, values = self._layout.rate, self._layout.signals(rows).values
        earlier = self._latest
        self._latest = (*earlier[sum(map(len, earlier[1:])) >= 1.5 * rate :], values)
        in_baseline = max(self._baseline_end - self.samples, 0)
        self.pauses.add_where(~flagged(rows[in_baseline:], lib.ANCD_ENGAGED), self.samples + in_baseline)
        if self.samples < self._baseline_end:
            if self.samples + len(values) > self._baseline_end - _BASELINE_SECONDS * rate:
                self._baseline_pieces.append(values[: self._baseline_end - self.samples])
            if self.samples + len(values) >= self._baseline_end:
                self.set_baseline(Signals(np.concatenate(self._baseline_pieces), self._layout.channels))
                self._baseline_pieces = []
        while len(rows):
            cut = self.to_next_frame
            self._frame.append(rows[:cut])
            self._pieces.append(values[:cut])
            self.samples, rows, values = self.samples + len(self._pieces[-1]), rows[cut:], values[cut:]
            if len(self._pieces[-1]) == cut:
                self._end_frame()
            if self.samples % rate == 0:
                self._end_second()
                yield

    def _end_frame(self) -> None:
        rows, self._frame = np.concatenate(self._frame), []
        paused = self.samples - len(rows) >= self._baseline_end and not flagged(rows, lib.ANCD_ENGAGED).all()
        health = self._health_meter(rows, self._paths, paused=paused, faulty=self.faulty)
        # With no supervision no pilot would settle a suspicion, and no cable can be pulled.
        health = health if self.config.supervise else replace(health, trusted=health.is_sound)
        self.health.append(health)
        suspected_from, self.doubted_from = self.doubted_from, None
        # A fault is there a little before it shows.
        start = (
            max(self.samples - 2 * len(rows), self._baseline_end)
            if suspected_from is None
            else suspected_from
        )
        if health.trusted or paused or start >= self.samples:
            return
        is_brief = self.samples - start < _SUSPECT_SECONDS * self._layout.rate
        if not (health.is_sound and is_brief) or self.pauses.reach_past(start):
            self.pauses.add(start, self.samples)
        else:
            self.doubted_from = start

    def _is_unearned_quiet(self, health: Health) -> bool:
        """Hiss that control cannot have brought about: the noise is off, or a cable is out."""
        is_idle = self.secondary is not None and health.attenuation_db < _IDLE_DB
        return health.verdict.hisses and (is_idle or not health.verdict.playing)

    def _end_second(self) -> None:
        layout, scorer = self._layout, self.scorer
        self.last_second, self._pieces = Signals(np.concatenate(self._pieces), layout.channels), []
        sound, start = self._meter(self.last_second.values), self.samples - layout.rate
        healths = list(self.health)[-FRAMES_A_SECOND:]
        trusted = all(health.trusted for health in healths)
        paused = not trusted or self.pauses.overlap(start, self.samples)
        is_unearned = not self._baseline_is_hiss and any(map(self._is_unearned_quiet, healths))
        self._powers = None if paused or is_unearned else sound.values.var(axis=0)
        estimate = None
        if self.secondary is not None and not paused:
            # In simulation the figures leave out the wind, which the health has in it.
            error, unseen = (
                float(sound["error"].var(axis=0).sum()),
                np.mean([h.noise - h.error for h in healths]),
            )
            estimate = error, error + float(unseen)
        self._estimates.append(estimate)
        levels = dict(
            zip(layout.channels, decibels(self.last_second.values.var(axis=0)).round(1), strict=True)
        )
        if self.levels.gains:
            self._pressures.append(self.levels.of(self.last_second))
        figures = scorer.figures(self._powers) | self.by_the_model(1) | self.sound_levels(int(trusted))
        figures = without_outdated(figures) if self._baseline_is_hiss else figures
        self.figures = figures | {"levels_db": levels}
        self.recent = [*self.recent[1 - _RECENT_SECONDS :], result_db(self.figures)]
        before = None if self._powers is None else scorer.without_control(scorer.target, self._powers)
        if self._powers is None or before is None or start < self._baseline_end:
            self.history.add_second(None, self.moved)
            return
        heard = self._powers[columns(layout.channels, scorer.target)].sum()
        modelled = estimate[1] if estimate and scorer.target == "error" else np.nan
        self.history.add_second((heard, before.sum(), modelled), self.moved)

    def set_baseline(self, signals: Signals) -> None:
        sound = Meter(signals.channels, self._layout.rate, self.band)(signals.values)
        self._baseline_is_hiss = bool(is_hiss(signals["error"]).all())
        self.baseline, self._pressure_before = signals, self.levels.of(signals)
        if (reference := signals["reference"]).size:
            self.baseline_reference_power = float(
                without_wind(reference, self._layout.rate).var(axis=0).sum()
            )
        self.scorer.baseline = sound.values.var(axis=0)
        self.baseline_spectrum = total_spectrum(signals[self.scorer.target], self._layout.rate)

    def _mean_estimate(self, seconds: int, least: int = 1, *, past_pauses: bool = False) -> Array | None:
        """Over the last so many, as far back as control is unbroken, or else passing over the pauses."""
        last = itertools.islice(reversed(self._estimates), seconds)
        found = list(filter(None, last) if past_pauses else itertools.takewhile(bool, last))
        return np.mean(np.array(found), axis=0) if len(found) >= least else None

    @property
    def last_estimate(self) -> tuple[float, float] | None:
        """The last second's power at the error microphones, with control and without. None after a pause."""
        return self._estimates[-1]

    @property
    def _is_steady(self) -> bool:
        """Or else one second of the noise says little about another, and the baseline is just one."""
        last = filter(None, itertools.islice(reversed(self._estimates), _STEADY_SECONDS))
        return bool(np.ptp([decibels(noise) for _, noise in last]) < _WAVERING_DB)

    def by_the_model(self, seconds: int, *, past_pauses: bool = False) -> dict[str, Any]:
        estimate, baseline = self._mean_estimate(seconds, past_pauses=past_pauses), self.baseline_power
        figures: dict[str, Any] = {}
        if self.scorer.target == "error" and self.secondary is not None:
            figures["estimated_attenuation_db"] = (
                None if estimate is None else round(float(decibels(*estimate[::-1])), 2)
            )
        if estimate is not None and baseline is not None and not self._layout.simulated:
            change = float(decibels(estimate[1], baseline))
            lasting = self._mean_estimate(
                max(seconds, _LASTING_SECONDS), _LASTING_SECONDS, past_pauses=past_pauses
            )
            has_lasted = lasting is not None and abs(decibels(lasting[1], baseline)) > _LASTING_DB
            holds = abs(change) < (_LASTING_DB / 2 if has_lasted else _WAVERING_DB)
            holds &= seconds > 1 or self._is_steady
            figures |= {"estimated_noise_change_db": round(change, 1), "baseline_holds": bool(holds)}
        return figures

    def sound_levels(self, seconds: int) -> dict[str, Any]:
        """In the baseline, and over the last so many."""
        after = (
            np.mean(list(itertools.islice(reversed(self._pressures), seconds)), axis=0)
            if seconds and self._pressures
            else None
        )
        return self.levels.figures(self._pressure_before, after)

    def drop_seconds_from(self, sample: int) -> None:
        """At the run's end, so that its result comes from the seconds before a doubt or a mute."""
        for _ in range(sample // self._layout.rate, self.samples // self._layout.rate):
            if self._estimates:
                self._estimates.pop()
            if self._pressures:
                self._pressures.pop()

    def latest(self) -> Signals | None:
        """Over a second, up to the last poll."""
        pieces = self._latest
        return Signals(np.concatenate(pieces), self._layout.channels) if len(pieces) > 1 else None
