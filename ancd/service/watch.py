"""Looks at a run once a second, and remembers what its verdict and its history need."""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from ..arrays import decibels
from ..dsp.spectra import is_hiss
from ..history.rows import Figures
from ..records.layout import columns
from ..records.scoring import without_outdated
from ..supervisor.run import LiveRun
from ..wording import result_db
from .usual import Usual
from .verdict import CANCELLING_DB, RECENT_SECONDS, STALLED_SECONDS, Levels, Trend, judge

_WRITE_FAILURE_SECONDS = 120  # for which one counts; the log repeats it once a minute while it lasts
_SILENT_DB = -150  # dBFS; digital silence has no level that a mean could take in
_IN_CONTROL = ("adapting", "frozen")
_TROUBLES = ("card_lost", "waiting_for_device", "recovery_failed")


def _median(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None


class Watch:
    """`status` only reads, so the socket's threads may call it too."""

    def __init__(self, run: LiveRun) -> None:
        self._run, self.usual = run, Usual()
        self._trend = Trend()
        self._recent: deque[Levels] = deque(maxlen=RECENT_SECONDS)
        self._limited: deque[int] = deque([0], maxlen=RECENT_SECONDS + 1)  # samples so far
        self._second, self._looked_at = 0, time.monotonic()
        self._in_control = False
        self._unwritable: dict[str, tuple[float, str]] = {}  # by file: until when that counts, and why

    def hear(self, event: Mapping[str, Any]) -> None:
        name = event["event"]
        if name in _TROUBLES:
            self._trend = replace(self._trend, trouble=event["reason"])
        elif name in ("baseline_started", "control_started") or (
            name == "card_opened" and self._run.state.failures == 0
        ):
            self._trend = replace(self._trend, trouble=None)
        elif name in ("write_failed", "recording_stopped"):
            lasts = np.inf if name == "recording_stopped" else _WRITE_FAILURE_SECONDS
            self._unwritable[event["file"]] = time.monotonic() + lasts, event["reason"]
        elif name == "recording_resumed":
            self.note_written(event["file"])

    def note_new_setup(self) -> None:
        """The old one's results are not held against it. Only the last second stays, to give a figure."""
        self.usual = Usual()
        self._recent = deque(list(self._recent)[-1:], RECENT_SECONDS)

    def note_written(self, file: str) -> None:
        self._unwritable.pop(file, None)

    def status(self) -> dict[str, Any]:
        status, trend = self._run.status.whole(), self._trend
        trend = replace(trend, stalled_s=time.monotonic() - self._looked_at)
        return status | {
            "health": judge(status, trend, self._run.session.describe).facts(),
            "usual_attenuation_db": trend.usual.attenuation and round(trend.usual.attenuation, 1),
        }

    def look(self) -> Figures | None:
        """The figures of a second that has ended. While the run's time stands still, there are none."""
        run, now = self._run, time.monotonic()
        is_new = int(run.readings.seconds) != self._second
        if not is_new and now - self._looked_at < (3 if run.timeline.running else 1):
            return None
        if now - self._looked_at > STALLED_SECONDS:
            run.log.warning("stalled", t=run.now, seconds=round(now - self._looked_at))
        self._second, self._looked_at = int(run.readings.seconds), now
        status = without_outdated(run.status.whole())
        if not is_new and status["state"] in _IN_CONTROL:
            return {"in_control": True}  # a simulation stands still while the supervisor computes
        figures = self._figures(status) if is_new else {}
        if figures.get("in_control"):
            levels = Levels(
                result_db(status), *map(figures.get, ("estimated_noise_db", "error_db", "estimated_gain_db"))
            )
            self._recent.append(levels)
            if (levels.attenuation or 0) > CANCELLING_DB and not status["faults"]:
                self.usual.add_second(levels)
            figures["fan_is_off"] = self._fan_is_off(levels)
        elif status["state"] == "muted" and not (status["muted_by_user"] or status["faults"]):
            self._recent.append(Levels())  # the guard may hold control for a moment
        else:
            self._recent.clear()
        self._limited.append(status["limited_samples"])
        unwritable = ((file, why) for file, (until, why) in self._unwritable.items() if now < until)
        recent = Levels(*(_median(list(each)) for each in zip(*map(astuple, self._recent), strict=True)))
        band = run.readings.band
        self._trend = replace(
            self._trend,
            recent=recent,
            usual=self.usual.levels,
            seconds=len(self._recent),
            limited_share=(self._limited[-1] - self._limited[0])
            / (RECENT_SECONDS * run.readings.config.rate),
            is_silent=(recent.attenuation or 0) < CANCELLING_DB and self._hears_only_hiss(),
            unwritable=next(unwritable, None),
            narrow_band=band if band and band[1] < run.readings.config.rate / 2 else None,
        )
        return figures

    def _fan_is_off(self, second: Levels) -> bool:
        """In this one second, whereas the verdict takes several to be sure."""
        return Trend(second, self.usual.levels, is_silent=self._hears_only_hiss()).fan_is_off

    def _hears_only_hiss(self) -> bool:
        last = self._run.readings.last_second
        return bool(last and self._recent and is_hiss(np.hstack([last["error"], last["reference"]])).all())

    def _figures(self, status: dict[str, Any]) -> Figures:
        readings, model = self._run.readings, self._run.owner.model
        in_control = status["state"] in _IN_CONTROL
        figures: Figures = {
            "in_control": in_control,
            "estimated_warming_c": status.get("estimated_warming_c"),
        }
        was_in_control, self._in_control = self._in_control, in_control
        if in_control and was_in_control:  # for the whole second
            figures |= {key: status.get(key) for key in ("attenuation_db", "estimated_attenuation_db")}
            levels = list(status["levels_db"].values())
            drive_db = max(levels[i] for i in columns(list(status["levels_db"]), "control"))
            figures["drive_db"] = drive_db if drive_db > _SILENT_DB else None
        frames = list(readings.health)[-4:]
        # In a second in which control came or went, a fault may have been what the model took for noise.
        is_whole = {frame.verdict.playing for frame in frames if frame.is_sound} == {in_control}
        if is_whole and not status["faults"] and status["state"] not in ("identifying", "recovering"):
            figures["estimated_noise_db"] = float(decibels(np.mean([frame.noise for frame in frames])))
            figures["error_db"] = float(decibels(np.mean([frame.error for frame in frames])))
        if model:
            figures["estimated_gain_db"] = float(np.mean(decibels(np.sum(model.secondary**2, axis=(0, 1)))))
        return figures
