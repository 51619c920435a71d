"""A period of one rig's history. Its rows are read once, so that a year opens quickly."""

import json
import sqlite3
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..event_words import sentence
from .local_time import MINUTE, length, round_times, step_for
from .rows import FIGURES, FILE, LEVELS, SAVED_EVERY, SIGNALS_FOLDER

_COLUMNS = ("start", "end", "control_s", "fan_off_s", *FIGURES)
_IS_WARNING = "level != 'info' AND event NOT IN ('health', 'microphone_recovered', 'loudspeaker_recovered')"
_LONGEST_ROW = 3600
_LEAST_GAP = 1  # second
_SERVICES = Path("/var/lib")


def find_history(folder: Path | None) -> Path:
    """`folder` holds the runs; a run's own folder, or the file, does as well."""
    if folder:
        places = [folder, folder / FILE, folder / "runs" / FILE]
        places += [folder.absolute().parent / FILE] * (folder / "log.jsonl").exists()
    else:
        places = [Path("runs", FILE), Path(FILE), _SERVICES / "ancd/runs" / FILE]
        places += sorted(each / "runs" / FILE for each in _SERVICES.glob("ancd-*"))
    try:
        return next(place for place in places if place.is_file())
    except PermissionError as error:
        raise InputError(f"{error.filename}: permission denied; join the group `ancd`, or use sudo") from None
    except StopIteration:
        raise InputError(
            f"{folder or 'runs'}: has no {FILE}, which runs on a card or with --real-time leave beside "
            "their folders; name the folder that holds those"
        ) from None


def _mean(values: Array, *weights: Array) -> float | None:
    """By the first of the weights that gives any time to a value."""
    known = ~np.isnan(values)
    for each in weights:
        if (total := each[known].sum()) > 0:
            return float(np.sum(values[known] * each[known]) / total)
    return None


@dataclass(frozen=True)
class Span:
    """Several rows as one. A figure is None where none of them has it."""

    start: float
    end: float
    daemon_s: float
    control_s: float
    fan_off_s: float
    result_db: float | None  # the attenuation: measured, or else estimated
    lowest_db: float | None  # of any row
    is_estimated: bool  # in part
    figures: dict[str, float | None]

    @property
    def control_share(self) -> float:
        return min(self.control_s / max(self.end - self.start, 1e-9), 1)


@dataclass(frozen=True)
class Entry:
    time: float
    level: str
    text: str


class Period:
    """It is cut to the time that the rig's history covers, and widened to whole rows."""

    def __init__(
        self, database: sqlite3.Connection, rig: str, since: float | None, until: float | None, now: float
    ) -> None:
        self._database, self.rig = database, rig
        first, self.last_seen = self._one("SELECT min(start), max(end) FROM rows WHERE rig = ?", rig)
        self.is_running = now - self.last_seen < 2 * SAVED_EVERY
        # Asked for nothing, it shows what there is, however long ago that ended.
        latest = self.last_seen if self.is_running or (since is None and until is None) else now
        self.since, self.until = max(since or first, first), min(until or latest, latest)
        start, end, self._longest_row = self._one(
            "SELECT min(start), max(end), max(end - start) FROM rows "
            "WHERE rig = ? AND start >= ? AND start < ? AND end > ?",
            *(rig, self.since - _LONGEST_ROW, self.until, self.since),
        )
        if start is not None:
            self.since, self.until = min(self.since, start), max(self.until, end)
        # An event may come just before the first row, or after the last that was saved.
        self._asked = min(since or 0, self.since), max(until or float("inf"), self.until)

    @property
    def row_length(self) -> str:
        return "minute" if (self._longest_row or 0) < _LONGEST_ROW / 2 else "minute or, if old, hour"

    def _one(self, query: str, *values: Any) -> Any:
        return self._database.execute(query, values).fetchone()

    @cached_property
    def rows(self) -> list[tuple[Any, ...]]:
        """Each as `_COLUMNS`, in order."""
        query = f"SELECT {', '.join(_COLUMNS)} FROM rows WHERE rig = ? AND start >= ? AND start < ?"
        values = self.rig, self.since, self.until
        return self._database.execute(f"{query} ORDER BY start", values).fetchall()

    @cached_property
    def _columns(self) -> dict[str, Array]:
        """With NaN for no figure."""
        values = np.array(self.rows, float).reshape(-1, len(_COLUMNS)).T.copy()
        named = dict(zip(_COLUMNS, values, strict=True))
        measured = named["attenuation_db"]
        return named | {"result": np.where(np.isnan(measured), named["estimated_attenuation_db"], measured)}

    def span(self, start: float, end: float) -> Span:
        """Its means are by the rule of `mean_of`."""
        inside = slice(*np.searchsorted(self._columns["start"], [start, end]))
        rows = {name: values[inside] for name, values in self._columns.items()}
        always, at_work = rows["end"] - rows["start"], rows["control_s"] - rows["fan_off_s"]
        figures = {name: _mean(rows[name], *[at_work] * (name in LEVELS), always) for name in FIGURES[2:]}
        has_result = ~np.isnan(rows["result"])
        return Span(
            start,
            end,
            float(always.sum()),
            float(rows["control_s"].sum()),
            float(rows["fan_off_s"].sum()),
            _mean(rows["result"], at_work),
            float(rows["result"][has_result].min()) if has_result.any() else None,
            bool(np.isnan(rows["attenuation_db"][has_result]).any()),
            figures,
        )

    @cached_property
    def whole(self) -> Span:
        return self.span(self.since, self.until)

    def spans(self, most: int) -> list[Span]:
        step = step_for(self.until - self.since, most, self._longest_row or 0)
        return [
            self.span(*pair)
            for pair in pairwise([self.since, *round_times(self.since, self.until, step), self.until])
        ]

    def thirds(self) -> tuple[Span, Span] | None:
        """The first and the last, of the time with a result. In whole days if it can, as nights differ."""
        has_result = ~np.isnan(self._columns["result"])
        if not has_result.any():
            return None
        start, end = self._columns["start"][has_result].min(), self._columns["end"][has_result].max()
        third = (end - start) / 3
        third = third // 86400 * 86400 or third
        first, last = self.span(start, start + third), self.span(end - third, end)
        is_enough = min(each.control_s - each.fan_off_s for each in (first, last)) >= MINUTE
        return (first, last) if is_enough else None  # or it would only tell of a start

    @cached_property
    def gaps(self) -> list[tuple[float, float]]:
        """When no daemon ran."""
        covered = np.maximum.accumulate(np.r_[self.since, self._columns["end"]])
        starts = np.r_[self._columns["start"], self.until]
        is_gap = starts - covered >= _LEAST_GAP
        return list(zip(covered[is_gap].tolist(), starts[is_gap].tolist(), strict=True))

    def _events(self, what: str, rest: str = "") -> sqlite3.Cursor:
        query = f"SELECT {what} FROM events WHERE rig = ? AND time BETWEEN ? AND ? {rest}"
        return self._database.execute(query, (self.rig, *self._asked))

    def warnings(self) -> dict[str, int]:
        """How often each came, the commonest first."""
        name = "CASE event WHEN 'repeated' THEN json_extract(details, '$.what') ELSE event END"
        times = "times * CASE event WHEN 'repeated' THEN json_extract(details, '$.times') ELSE 1 END"
        return dict(
            self._events(
                f"{name}, sum({times})",
                f"AND {_IS_WARNING} GROUP BY 1 ORDER BY 2 DESC",
            )
        )

    def warning_times(self, step: float) -> list[float]:
        """The first in each `step` seconds."""
        return [
            time
            for (time,) in self._events(
                "min(time)", f"AND {_IS_WARNING} GROUP BY CAST(time / {step:f} AS INTEGER)"
            )
        ]

    def _standing_verdict(self) -> list[Entry]:
        """The one that held as the period began, since a long fault makes no more events."""
        last = self._one(
            "SELECT time, level, event, details FROM events WHERE rig = ? AND time < ? "
            "AND event IN ('health', 'run_started', 'run_ended') ORDER BY time DESC LIMIT 1",
            *(self.rig, self._asked[0]),
        )
        if not last or last[2] != "health" or (self.gaps and self.gaps[0][0] <= self.since):
            return []
        verdict = sentence({"event": "health"} | json.loads(last[3]))
        return [Entry(last[0], last[1], f"{verdict} That still held as this period began.")]

    def entries(self, most: int | None = None) -> tuple[list[Entry], int]:
        """The last so many events, gaps and kept signals, in order; and how many earlier ones there are."""
        entries = []
        for when, level, event, details, times in self._events(
            "time, level, event, details, times", f"ORDER BY time DESC, rowid DESC LIMIT {most or -1}"
        ).fetchall()[::-1]:
            more = f" It came {times - 1} more times." * (times > 1)
            entries.append(Entry(when, level, sentence({"event": event} | json.loads(details)) + more))
        unread = self._events("count(*)").fetchone()[0] - len(entries)
        entries += self._standing_verdict()
        entries += [
            Entry(start, "gap", f"No daemon ran for {length(end - start)}.") for start, end in self.gaps
        ]
        clips = self._database.execute(
            "SELECT file, start, end FROM clips WHERE rig = ? AND end >= ? AND start <= ?",
            (self.rig, *self._asked),
        )
        entries += [
            Entry(end, "info", f"The last {end - start:.0f} s of signals are in {SIGNALS_FOLDER}/{file}.")
            for file, start, end in clips
        ]
        kept = sorted(entries, key=lambda entry: entry.time)[-(most or 0) :]
        return kept, unread + len(entries) - len(kept)


def periods(
    database: sqlite3.Connection, since: float | None, until: float | None, now: float
) -> list[Period]:
    """One for each rig that has a history in that time."""
    rigs = [rig for (rig,) in database.execute("SELECT DISTINCT rig FROM rows ORDER BY rig")]
    found = (Period(database, rig, since, until, now) for rig in rigs)
    return [period for period in found if period.since < period.until]
