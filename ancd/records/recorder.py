"""Keeps a run's files. A full disk costs the recording, never the control."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..config.files import dump_config
from ..config.schema import Config
from ..errors import InputError
from ..identification.model import RigModel
from ..storage import save_arrays, save_text
from . import folder as names
from .bands import Reduction, bands_csv
from .layout import Layout
from .levels import bands_for
from .log import Log, plain
from .mic_faults import MicFaults
from .mutes import Mutes
from .readings import Readings
from .run_bands import a_weighted_db, run_reductions
from .scoring import pauses_recur, score, scored_frames, without_outdated
from .self_noise import SelfNoise
from .signals import SignalFile
from .spans import merged

# Holds room for the summary, and is given up for it, so that a run which fills the disk still ends with one.
_SPARE, _SPARE_BYTES = ".spare.part", 32 << 10
_RETRY_SECONDS = 10  # between two looks for room on the disk


class Recorder:
    def __init__(self, folder: Path, config: Config, layout: Layout, log: Log) -> None:
        self.folder, self._layout, self._log = folder, layout, log
        self.readings = Readings(config, layout)
        self._mutes, self._self_noise = Mutes(), SelfNoise(layout)
        self.mic_faults = MicFaults()
        self._started = datetime.now().astimezone().isoformat(timespec="seconds")
        self._stopped_s: float | None = None  # when the recording did
        self._retry_s = 0.0
        self.about_weights: dict[str, Any] = {}  # the filters round them, which are stored beside them
        self._unsaved_model: RigModel | None = None
        try:
            log.open(folder / names.LOG)
            self._signals = SignalFile(folder / names.SIGNALS, layout.rate, len(layout.channels), 1)
        except OSError as error:
            # On a full disk, a service would otherwise leave a folder at each try.
            with suppress(OSError):
                for name in (names.LOG, names.SIGNALS):
                    (folder / name).unlink(missing_ok=True)
                folder.rmdir()
            raise InputError(
                f"cannot write in {folder} ({error.strerror}); name another folder with --out"
            ) from None
        with suppress(OSError):
            (folder / _SPARE).write_bytes(bytes(_SPARE_BYTES))
        self.configure(config)

    @property
    def _recording(self) -> bool:
        return self._stopped_s is None

    @contextmanager
    def _writing(self, name: str) -> Iterator[Path]:
        try:
            yield self.folder / name
        except OSError as error:
            self._log.warning("write_failed", file=name, reason=error.strerror, note="control goes on")

    def configure(self, config: Config) -> None:
        self._config = config
        self.readings.configure(config)
        self._signals.keep_frames = config.samples(config.record.keep)
        with self._writing(names.CONFIG) as file:
            save_text(file, dump_config(config))
        if algorithm := config.controller.file:
            with self._writing(algorithm.path.name):
                algorithm.copy_to(self.folder)

    def take_model(self, model: RigModel) -> None:
        """It is saved with the next progress."""
        self._unsaved_model = model
        self.readings.take_model(model)

    def save_model(self) -> None:
        model, self._unsaved_model = self._unsaved_model, None
        if model:
            with self._writing(names.MODEL) as file:
                model.save(file)

    def take(self, rows: Array) -> Iterator[None]:
        """Yields at the end of each second, when there are new readings."""
        self._write(self._layout.signals(rows).values)
        self._mutes.take(rows, self.readings.samples)
        self._self_noise.take(rows)
        self.readings.scorer.self_noise = self._self_noise.powers
        return self.readings.take(rows)

    def _write(self, values: Array) -> None:
        if not (self._recording or self._resumes()):
            return
        try:
            with np.errstate(over="ignore"):
                self._signals.append(values)
        except OSError as error:
            # A gap would put every later sample at the wrong time, so this recording ends here.
            self._stopped_s = self.readings.seconds
            self._retry_s = max(self._stopped_s + _RETRY_SECONDS, self._config.record.keep)
            self._log.error(
                "recording_stopped",
                t=self._stopped_s,
                file=self.folder / names.SIGNALS,
                reason=error.strerror,
                note="control goes on",
            )

    def _resumes(self) -> bool:
        """With an empty file, so only in a run that is long enough to be dropping its oldest signals."""
        now = self.readings.seconds
        if now < self._retry_s:
            return False
        self._retry_s = now + _RETRY_SECONDS
        with suppress(OSError):
            if self._signals.has_room():
                self._signals.begin_again(self.readings.samples)
                self._stopped_s = None
                self._log.info("recording_resumed", t=now, file=self.folder / names.SIGNALS)
        return self._recording

    def _kept_seconds(self, spans: Iterable[Sequence[float]]) -> Array:
        kept = [span for span in spans if span[1] > self._signals.dropped]
        return np.reshape(kept, (-1, 2)) / self._config.rate

    def _summary(self, facts: dict[str, Any]) -> dict[str, Any]:
        config, readings = self._config, self.readings
        head = {
            "version": names.FORMAT_VERSION,
            "name": config.name,
            "started": self._started,
            "rate": config.rate,
            "seconds": readings.seconds,
        }
        tail: dict[str, Any] = {
            "simulated": self._layout.simulated,
            "channels": self._layout.channels,
            "band_hz": readings.band,
            **({"cut_on_hz": round(cut_on, 3)} if (cut_on := config.cut_on_hz) else {}),
            "baseline_s": readings.baseline_seconds,
            "signals_start_s": self._signals.dropped / config.rate,
            "pauses_s": self._kept_seconds(merged([*readings.untrusted, *self._mutes.spans])),
            "mutes_s": self._kept_seconds(self._mutes.spans),
            "output_limit": config.safety.output_limit,
            "deadline_us": config.deadline_us,
            "baseline_powers": readings.scorer.baseline,
            "baseline_spectrum": readings.baseline_spectrum,
        }
        if spans := self.mic_faults.spans:
            tail["faults_s"] = spans
        if self._mutes.spans:
            tail["untrusted_s"] = self._kept_seconds(readings.untrusted)
        if self._mutes.unasked:
            tail["outage_spans_s"] = self._kept_seconds(self._mutes.unasked)
        if self._layout.simulated:
            tail["self_noise_powers"] = self._self_noise.powers
        if not self._recording:
            tail["recording_stopped_s"] = self._stopped_s
        if readings.doubted_from is not None:
            tail["doubted_from_s"] = readings.doubted_from / config.rate
        figures = {key: value for key, value in readings.figures.items() if key != "levels_db"}
        return dict(plain(head | figures | facts | tail))

    def _save(self, name: str, summary: dict[str, Any], weights: Array | None) -> None:
        with self._writing(name) as file:
            # One key a line, so that the long arrays do not bury the rest.
            lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in summary.items())
            save_text(file, "{\n" + ",\n".join(lines) + "\n}\n")
        self.save_model()
        if weights is not None:
            with self._writing(names.WEIGHTS) as file:
                save_arrays(
                    file,
                    self.about_weights | {"version": names.FORMAT_VERSION, "weights": weights},
                )
        with self._writing(names.HISTORY) as file:
            self.readings.history.save(file)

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
        summary, reductions = self._summary(facts), dict[str, Reduction]()
        with suppress(InputError):
            if self._recording:
                run = names.StoredRun(self.folder, summary).scored_part()
                self.readings.drop_seconds_from(self._signals.dropped + run.frames)
                window = scored_frames(run)
                seconds = (
                    max(round((run.frames - window.start) / run.rate), 1) if isinstance(window, range) else 0
                )
                summary |= plain(
                    self.readings.by_the_model(seconds, past_pauses=pauses_recur(run))
                    | self.readings.sound_levels(seconds)
                ) | score(run)
                if summary.get("baseline_holds") is False:
                    summary = without_outdated(summary) | {"no_figure": "the baseline no longer holds"}
                run = names.StoredRun(self.folder, summary)
                reductions = run_reductions(run, self._config, self.readings.baseline)
                summary["attenuation_db_a"] = a_weighted_db(run, self._config, reductions)
        with suppress(OSError):
            (self.folder / _SPARE).unlink()
        self._save(names.SUMMARY, summary, weights)
        with self._writing(names.BANDS) as file:
            save_text(file, bands_csv(bands_for(self._config), reductions))
        with self._writing(names.PROGRESS) as file:
            if (self.folder / names.SUMMARY).exists():
                file.unlink(missing_ok=True)
        return summary
