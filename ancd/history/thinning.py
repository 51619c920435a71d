"""Keeps the history small: old minutes become hours, and a flood of events becomes a count."""

import sqlite3

from .local_time import DAY, HOUR
from .rows import FIGURES, mean_of

MINUTES_KEPT = 35 * DAY
MOST_EVENTS = 40_000
_MOST_OLD_ROWS = 50_000  # in a year, which only a daemon that keeps restarting comes to


def _merge_rows(database: sqlite3.Connection, before: float, span: int, bridged_s: float) -> None:
    """Into one for each `span`, but never across a gap of over `bridged_s`."""
    merged = database.execute(
        f"""
        WITH marked AS (
            SELECT *, coalesce(start - lag(end) OVER (PARTITION BY rig ORDER BY start) > :bridged, 0) AS gap
            FROM rows WHERE start < :before
        ), numbered AS (SELECT *, sum(gap) OVER (PARTITION BY rig ORDER BY start) AS piece FROM marked)
        SELECT rig, min(start), max(end), max(setup), sum(control_s), sum(fan_off_s),
            {", ".join(f"round({mean_of(name)}, 2)" for name in FIGURES)}
        FROM numbered GROUP BY rig, piece, CAST(start / :span AS INTEGER) HAVING count(*) > 1
        """,
        {"before": before, "span": span, "bridged": bridged_s},
    ).fetchall()
    database.executemany(
        "DELETE FROM rows WHERE rig = ? AND start >= ? AND start < ?", [row[:3] for row in merged]
    )
    database.executemany(
        f"INSERT OR REPLACE INTO rows VALUES ({', '.join('?' * (6 + len(FIGURES)))})", merged
    )


def _merge_events(database: sqlite3.Connection, before: float, span: int) -> None:
    """Of those alike within each `span`, the first stays, and counts the rest."""
    keys = (f"json_extract(details, '$.{key}')" for key in ("do", "microphone", "loudspeaker"))
    alike = ", ".join(["rig", "event", "level", *keys])
    kept = database.execute(
        f"SELECT rig, min(time), level, event, details, sum(times) FROM events WHERE time < ? "
        f"GROUP BY {alike}, CAST(time / ? AS INTEGER)",
        (before, span),
    ).fetchall()
    database.execute("DELETE FROM events WHERE time < ?", (before,))
    database.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", kept)


def thin(database: sqlite3.Connection, now: float) -> None:
    def count(table: str, column: str, before: float) -> int:
        query = f"SELECT count(*) FROM {table} WHERE {column} BETWEEN ? AND ?"
        return int(database.execute(query, (now - 365 * DAY, before)).fetchone()[0])

    old = (now - MINUTES_KEPT) // HOUR * HOUR
    with database:
        _merge_rows(database, old, HOUR, bridged_s=0)
        if count("rows", "start", old) > _MOST_OLD_ROWS:
            _merge_rows(database, old, HOUR, bridged_s=HOUR)
        for age, span in ((7 * DAY, HOUR), (7 * DAY, DAY), (HOUR, HOUR), (90 * DAY, 30 * DAY)):
            if count("events", "time", now) > MOST_EVENTS:
                _merge_events(database, now - age, span)
