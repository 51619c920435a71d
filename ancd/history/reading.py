"""A period of one rig's history. SQLite does the sums, so that a year opens at once."""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..event_words import sentence
from .local_time import MINUTE, length, round_times, step_for
from .rows import FIGURES, FILE, SAVED_EVERY, SIGNALS_FOLDER, mean_of

_RESULT = "coalesce(attenuation_db, estimated_attenuation_db)"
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
        self._asked = since or 0, until or float("inf")
        start, end, self._longest_row = self._one(
            "SELECT min(start), max(end), max(end - start) FROM rows "
            "WHERE rig = ? AND start >= ? AND start < ? AND end > ?",
            *(rig, self.since - _LONGEST_ROW, self.until, self.since),
        )
        if start is not None:
            self.since, self.until = min(self.since, start), max(self.until, end)

    @property
    def row_length(self) -> str:
        return "minute" if (self._longest_row or 0) <= MINUTE else "minute or, if old, hour"

    def _one(self, query: str, *values: Any) -> Any:
        return self._database.execute(query, values).fetchone()

    def _select(self, what: str, rest: str = "") -> sqlite3.Cursor:
        query = f"SELECT {what} FROM rows WHERE rig = ? AND start >= ? AND start < ? {rest}"
        return self._database.execute(query, (self.rig, self.since, self.until))

    def span(self, start: float, end: float) -> Span:
        daemon, control, fan_off, result, lowest, is_estimated, *figures = self._one(
            f"""SELECT total(end - start), total(control_s), total(fan_off_s), {mean_of(_RESULT)},
                min({_RESULT}),
                max(attenuation_db ISNULL AND estimated_attenuation_db NOTNULL),
                {", ".join(map(mean_of, FIGURES[2:]))}
            FROM rows WHERE rig = ? AND start >= ? AND start < ?""",
            *(self.rig, start, end),
        )
        named = dict(zip(FIGURES[2:], figures, strict=True))
        return Span(start, end, daemon, control, fan_off, result, lowest, bool(is_estimated), named)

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
        start, end = self._select("min(start), max(end)", f"AND {_RESULT} NOTNULL").fetchone()
        if start is None:
            return None
        third = (end - start) / 3
        third = third // 86400 * 86400 or third
        first, last = self.span(start, start + third), self.span(end - third, end)
        is_enough = min(each.control_s - each.fan_off_s for each in (first, last)) >= MINUTE
        return (first, last) if is_enough else None  # or it would only tell of a start

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Each as start, end, control_s, fan_off_s and FIGURES."""
        return self._select(f"start, end, control_s, fan_off_s, {', '.join(FIGURES)}", "ORDER BY start")

    @cached_property
    def gaps(self) -> list[tuple[float, float]]:
        """When no daemon ran."""
        gaps, covered = [], self.since
        for start, end in [*self._select("start, end", "ORDER BY start"), (self.until, self.until)]:
            if start - covered >= _LEAST_GAP:
                gaps.append((covered, start))
            covered = max(covered, end)
        return gaps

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

    def entries(self, most: int | None = None) -> tuple[list[Entry], int]:
        """The last so many events, gaps and kept signals, in order; and how many earlier ones there are."""
        entries = []
        for when, level, event, details, times in self._events(
            "time, level, event, details, times", f"ORDER BY time DESC, rowid DESC LIMIT {most or -1}"
        ).fetchall()[::-1]:
            more = f" It came {times - 1} more times." * (times > 1)
            entries.append(Entry(when, level, sentence({"event": event} | json.loads(details)) + more))
        unread = self._events("count(*)").fetchone()[0] - len(entries)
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
