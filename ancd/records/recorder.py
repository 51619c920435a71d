"""Keeps a run's time, and its files. A full disk costs the recording, never the control."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..acoustics.spectra import third_octaves
from ..arrays import Array, decibels
from ..config.files import dump_config
from ..config.schema import Config
from ..errors import InputError
from ..identification.model import RigModel
from ..storage import save_arrays, save_text
from . import folder as names
from .layout import Layout, Signals
from .log import Log, plain
from .meter import Meter
from .scoring import Scorer, score, total_spectrum
from .signals import SignalFile

_HISTORY_SECONDS = 120
_BASELINE_SECONDS = 30  # of a longer one, the end is used


class Recorder:
    def __init__(
        self, folder: Path, config: Config, layout: Layout, log: Log, band: tuple[float, float] | None
    ) -> None:
        self.folder, self._layout, self._log = folder, layout, log
        self.samples = 0  # since the start of the baseline
        self.scorer = Scorer(layout.channels)
        self.history: list[float | None] = []  # attenuation, second by second
        self._second: list[Array] = []
        self._last_second: Signals | None = None
        self._powers: Array | None = None  # of the sound in it
        self._baseline_pieces: list[Array] = []
        self._baseline_spectrum: Array | None = None
        self._recording = True
        try:
            log.open(folder / names.LOG)
            self._signals = SignalFile(folder / names.SIGNALS, layout.rate, len(layout.channels), 1)
        except OSError as error:
            raise InputError(
                f"--out: cannot write in {folder} ({error.strerror}); name another folder"
            ) from None
        self._band, self._meter = band, Meter(layout.channels, layout.rate, band)
        self.configure(config, band)

    @contextmanager
    def _writing(self, name: str) -> Iterator[Path]:
        try:
            yield self.folder / name
        except OSError as error:
            self._log.warning("write_failed", file=name, reason=error.strerror, note="control goes on")

    def configure(self, config: Config, band: tuple[float, float] | None) -> None:
        self._config = config
        if band != self._band:
            self._band, self._meter = band, Meter(self._layout.channels, self._layout.rate, band)
        self._signals.keep_frames = config.samples(config.record.keep)
        with self._writing(names.CONFIG) as file:
            save_text(file, dump_config(config))

    def save_model(self, model: RigModel) -> None:
        with self._writing(names.MODEL) as file:
            model.save(file)

    @property
    def seconds(self) -> float:
        return self.samples / self._layout.rate

    def take(self, values: Array) -> Iterator[None]:
        """Yields at the end of each second, when there are new readings."""
        self._write(values)
        rate, baseline_end = self._layout.rate, self._config.samples(self._config.baseline)
        if self.samples < baseline_end:
            if self.samples + len(values) > baseline_end - _BASELINE_SECONDS * rate:
                self._baseline_pieces.append(values[: baseline_end - self.samples])
            if self.samples + len(values) >= baseline_end:
                self.set_baseline(Signals(np.concatenate(self._baseline_pieces), self._layout.channels))
                self._baseline_pieces = []
        while len(values):
            piece, values = np.split(values, [rate - self.samples % rate])
            self._second.append(piece)
            self.samples += len(piece)
            if self.samples % rate == 0:
                self._last_second = Signals(np.concatenate(self._second), self._layout.channels)
                self._second = []
                self._powers = self._meter(self._last_second.values).values.var(axis=0)
                now = self.scorer.total_db(self.scorer.target, self._powers)
                self.history = [*self.history[1 - _HISTORY_SECONDS :], now]
                yield

    def _write(self, values: Array) -> None:
        if not self._recording:
            return
        try:
            with np.errstate(over="ignore"):
                self._signals.append(values)
        except OSError as error:
            # A gap would put every later sample at the wrong time, so the recording ends here.
            self._recording = False
            self._log.error(
                "recording_stopped", t=self.seconds, reason=error.strerror, note="control goes on"
            )

    def set_baseline(self, signals: Signals) -> None:
        sound = Meter(signals.channels, self._layout.rate, self._band)(signals.values)
        self.scorer.baseline = sound.values.var(axis=0)
        self._baseline_spectrum = self._spectrum(signals[self.scorer.target])

    def _spectrum(self, signal: Array) -> Array | None:
        return total_spectrum(signal, self._layout.rate)

    def readings(self) -> dict[str, Any]:
        """Of the last whole second."""
        powers = self._last_second.values.var(axis=0) if self._last_second else None
        levels = (
            {} if powers is None else dict(zip(self._layout.channels, decibels(powers).round(1), strict=True))
        )
        return self.scorer.figures(self._powers) | {"levels_db": levels}

    def spectra(self) -> dict[str, Any]:
        """Third octaves in dB, for `ancd top`."""
        last, target = self._last_second, self.scorer.target
        if last is None:
            return {}
        truth = self.scorer.truth(target)
        pair = {
            "before": self._spectrum(last[truth]) if truth else self._baseline_spectrum,
            "after": self._spectrum(last[target]),
        }
        bands = {
            name: third_octaves(power, self._layout.rate) for name, power in pair.items() if power is not None
        }
        return {"hertz": bands["after"][0]} | {name: decibels(power) for name, (_, power) in bands.items()}

    def _summary(self, facts: dict[str, Any]) -> dict[str, Any]:
        config, spectrum = self._config, self._baseline_spectrum
        head = {
            "version": names.FORMAT_VERSION,
            "name": config.name,
            "rate": config.rate,
            "seconds": self.seconds,
        }
        tail = {
            "simulated": self._layout.simulated,
            "channels": self._layout.channels,
            "band_hz": self._band,
            "baseline_s": config.baseline,
            "signals_start_s": self._signals.dropped / config.rate,
            "output_limit": config.safety.output_limit,
            "deadline_us": config.deadline_us,
            "baseline_powers": self.scorer.baseline,
            "baseline_spectrum": spectrum,
        }
        return dict(plain(head | self.scorer.figures(self._powers) | facts | tail))

    def _save(self, name: str, summary: dict[str, Any], weights: Array | None) -> None:
        with self._writing(name) as file:
            # One key a line, so that the long arrays do not bury the rest.
            lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in summary.items())
            save_text(file, "{\n" + ",\n".join(lines) + "\n}\n")
            if weights is not None:
                save_arrays(
                    self.folder / names.WEIGHTS, {"version": names.FORMAT_VERSION, "weights": weights}
                )

    @property
    def cuts(self) -> int:
        """Changes whenever the start of the signals moves."""
        return self._signals.dropped

    def save_progress(self, facts: dict[str, Any], weights: Array | None) -> None:
        """What a report needs if the run is killed, or is still going."""
        if self._recording:
            self._save(names.PROGRESS, self._summary(facts), weights)

    def finish(self, facts: dict[str, Any], weights: Array | None) -> dict[str, Any]:
        with self._writing(names.SIGNALS):
            self._signals.close()
        summary = self._summary(facts)
        with suppress(InputError):
            if self._recording:
                summary |= score(names.StoredRun(self.folder, summary))
        with self._writing(names.PROGRESS) as file:
            # On a full disk this makes room for the summary.
            if not self._recording:
                file.unlink(missing_ok=True)
            self._save(names.SUMMARY, summary, weights)
            file.unlink(missing_ok=True)
        return summary
