"""A run's log as a table in words."""

from collections import Counter
from datetime import datetime
from typing import Any

from ..event_words import details
from ..records.folder import StoredRun
from .page import Table, with_unit

MOST_ALIKE = 8  # events of one kind that are shown singly


def kind_of(event: dict[str, Any]) -> str:
    return str(event.get("do") or event["event"].replace("_", " "))


def _times(run: StoredRun) -> list[str]:
    """An event that has no time of its own is placed by the clock on a card, and else by its neighbours."""
    events, times = run.events, []
    first = next((event for event in events if event.get("t") is not None), None)
    last = None
    for event in events:
        last = event if event.get("t") is not None else last
        near = last or first
        if event is last:
            times.append(with_unit(event["t"], "s", 2))
        elif event["event"] == "run_ended":
            times.append(with_unit(run.summary["seconds"], "s", 2))
        elif near and not run.summary["simulated"]:
            apart = datetime.fromisoformat(event["timestamp"]) - datetime.fromisoformat(near["timestamp"])
            times.append(with_unit(near["t"] + apart.total_seconds(), "s"))
        else:
            times.append(f"after {with_unit(last['t'], 's', 2)}" if last else "before 0 s")
    return times


def event_table(run: StoredRun) -> Table:
    """A kind of event that came many times gets one row."""
    timed = list(zip(run.events, _times(run), strict=True))
    kinds = Counter(map(kind_of, run.events))
    last = {kind_of(event): when for event, when in timed}
    rows = []
    for event, when in timed:
        kind, said = kind_of(event), details(event)
        if kinds[kind] <= MOST_ALIKE:
            rows.append([when, event["event"], said])
        elif kind in last:
            rows.append(
                [f"{when} to {last.pop(kind)}", event["event"], f"{kinds[kind]} times. The first: {said}"]
            )
    return Table("Events", ["Time", "Event", "Details"], rows)
