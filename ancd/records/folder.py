"""Makes a run's folder, and reads one: finished, killed or still going."""

import errno
import itertools
import json
import re
import time
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import soundfile

from ..arrays import Array
from ..errors import InputError, RigError
from .history import read_history
from .layout import Signals
from .meter import Meter
from .mutes import last_scorable_end, logged_mutes
from .spans import merged

FORMAT_VERSION = 1
CONFIG, LOG, SIGNALS, MODEL = "config.yaml", "log.jsonl", "signals.wav", "model.npz"
WEIGHTS, SUMMARY, PROGRESS, REPORT = "weights.npz", "summary.json", "progress.json", "report.html"
HISTORY, BANDS, VERIFICATION = "history.npz", "bands.csv", "verification.json"
FILES = (CONFIG, LOG, SIGNALS, MODEL, WEIGHTS, SUMMARY, PROGRESS, REPORT, HISTORY, BANDS, VERIFICATION)
_NEEDED = {"name", "rate", "seconds", "state", "algorithm", "taps", "channels", "baseline_s", "callback_us"}


def safe_name(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", name).strip("._-")[:40] or "run"


def check_unused(folder: Path) -> None:
    if any(
        (folder / name).exists() for name in (CONFIG, LOG, SIGNALS, MODEL, WEIGHTS, SUMMARY, REPORT, BANDS)
    ):
        raise InputError(
            f"--out: {folder} already holds a run's files, which are never overwritten; name another"
        )


def create_folder(wanted: Path | None, name: str, *, or_next: bool = False) -> Path:
    """`or_next` adds a number where the wanted folder is taken."""
    base = wanted or Path("runs") / f"{safe_name(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
    try:
        if wanted and not or_next:
            check_unused(wanted)
            wanted.mkdir(parents=True, exist_ok=True)
            return wanted
        for folder in itertools.chain([base], (Path(f"{base}-{number}") for number in range(2, 10000))):
            if not folder.exists():
                folder.mkdir(parents=True)
                return folder
        raise FileExistsError(errno.EEXIST, "too many folders are named after it")
    except OSError as error:
        if not wanted:  # no config or argument is at fault, so a service is to try again
            raise RigError(
                f"cannot make the run's folder {base.absolute()} ({error.strerror}); see that "
                f"{base.parent.absolute()} is a folder that this user may write, on a disk with room"
            ) from None
        raise InputError(
            f"--out: cannot make {base} ({error.strerror}); name a folder that you may write"
        ) from None


class StoredRun:
    def __init__(self, folder: Path, summary: dict[str, Any] | None = None) -> None:
        self.folder = folder
        self.summary = summary or self._read_summary()
        self.rate: int = self.summary["rate"]
        self.channels: list[str] = self.summary["channels"]
        try:
            # Held open, as a live run replaces the file when it cuts it back.
            self._sound = soundfile.SoundFile(folder / SIGNALS)
        except (OSError, RuntimeError):
            raise InputError(f"{folder / SIGNALS}: is missing or damaged; restore it") from None
        self.frames: int = self._sound.frames
        self._all_frames = self.frames

    def _read_summary(self) -> dict[str, Any]:
        file = next(
            (self.folder / name for name in (SUMMARY, PROGRESS) if (self.folder / name).is_file()), None
        )
        if file is None:
            raise InputError(
                f"{self.folder}: is not a run's folder (it has no {SUMMARY}); name one that `ancd run` made"
            )
        try:
            summary = dict(json.loads(file.read_bytes()))
            newer = summary["version"] > FORMAT_VERSION
            missing = _NEEDED - summary.keys()
        except (OSError, ValueError, TypeError, KeyError):
            raise InputError(f"{file}: is damaged; restore it") from None
        if newer:
            raise InputError(f"{file}: has format version {summary['version']}; upgrade ancd to read it")
        if missing:
            raise InputError(f"{file}: lacks {', '.join(sorted(missing))}; restore it")
        return summary

    @property
    def start_s(self) -> float:
        return float(self.summary.get("signals_start_s", 0))

    def frame_at(self, seconds: float) -> int:
        """Of a time in the run, kept within the recording."""
        return min(max(round((seconds - self.start_s) * self.rate), 0), self.frames)

    def read(self, start: int, stop: int) -> Signals:
        self._sound.seek(min(start, self.frames))
        values = self._sound.read(max(min(stop, self.frames) - start, 0), always_2d=True)
        return Signals(np.nan_to_num(values), self.channels)

    @property
    def band(self) -> tuple[float, float] | None:
        """Of the figures."""
        edges = self.summary.get("band_hz")
        return (edges[0], edges[1]) if edges else None

    def sound(self, start: int, stop: int) -> Signals:
        """As the figures take it."""
        lead = min(start, self.rate // 2)  # for the band's filter to settle
        sound = Meter(self.channels, self.rate, self.band)(self.read(start - lead, stop).values)
        return Signals(sound.values[lead:], self.channels)

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        """All but the status lines, oldest first."""
        events = []
        for file in [*sorted(self.folder.glob("log.*.jsonl"), reverse=True), *self.folder.glob(LOG)]:
            with file.open("rb") as lines:
                whole = (line for line in lines if line.endswith(b"}\n") and b'"event": "status"' not in line)
                events += [json.loads(line) for line in whole if line.startswith(b'{"timestamp"')]
        return events

    @cached_property
    def mutes(self) -> list[list[float]]:
        """Those of the pauses in which control was muted on request."""
        if "mutes_s" in self.summary:
            return list(self.summary["mutes_s"])
        return logged_mutes(self.events, self.summary["baseline_s"], self.summary["seconds"])

    @cached_property
    def pauses(self) -> list[list[float]]:
        """Seconds from and to which control was off, or the signals could not be trusted."""
        return merged([*self.untrusted, *self.mutes])

    @cached_property
    def untrusted(self) -> list[list[float]]:
        """The pauses other than mutes. The first release left them to the log."""
        if "pauses_s" in self.summary:
            return list(self.summary.get("untrusted_s", self.summary["pauses_s"]))
        pauses: list[list[float]] = []
        end = self.summary["seconds"]
        for event in self.events:
            is_open = pauses and pauses[-1][1] == end
            if event["event"] in ("recovery_started", "card_lost") and not is_open and event.get("t"):
                pauses.append([event["t"], end])
            elif event["event"] == "control_started" and is_open:
                pauses[-1][1] = event["t"]
        return pauses

    @property
    def scored_until_s(self) -> float | None:
        """If a run ends in a mute, or in a doubt about a microphone, what came before still holds."""
        end = self.start_s + self._all_frames / self.rate
        until = self.summary.get("doubted_from_s", end)
        if "algorithm_fault" not in self.summary:
            until = last_scorable_end(self.mutes, max(self.summary["baseline_s"], self.start_s), until)
        return until if until < end else None

    def scored_part(self) -> Self:
        if (until := self.scored_until_s) is None:
            return self
        run = copy(self)
        run.frames = self.frame_at(until)
        run.pauses = [[first, min(last, until)] for first, last in self.pauses if first < until]
        run.events = [event for event in self.events if (event.get("t") or 0) < until]
        return run

    def history(self) -> dict[str, Array] | None:
        return read_history(self.folder / HISTORY)

    def weights(self) -> Array | None:
        if not (self.folder / WEIGHTS).exists():
            return None
        with np.load(self.folder / WEIGHTS) as stored:
            return np.asarray(stored["weights"])
