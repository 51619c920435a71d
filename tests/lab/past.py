"""Made-up histories, written by plain SQL to the format of the manual, and read back the same way."""

import json
import sqlite3
from contextlib import closing

from ancd.history.database import open_database

FIGURES = {
    "attenuation_db": 30,
    "estimated_attenuation_db": 29.5,
    "estimated_noise_db": -30,
    "error_db": -60,
    "drive_db": -20,
    "estimated_gain_db": -2,
    "estimated_warming_c": 0,
}


def minutes(first, count, rig="duct", **changes):
    """Rows of unbroken control. A change is a value, or a function of the minute's number."""
    for minute in range(count):
        row = {"rig": rig, "start": first + 60 * minute, "end": first + 60 * minute + 60, "setup": "x"}
        changed = {key: value(minute) if callable(value) else value for key, value in changes.items()}
        yield row | {"control_s": 60, "fan_off_s": 0} | FIGURES | changed


def warning(time, event="guard_retry", rig="duct", **details):
    return {"rig": rig, "time": time, "level": "warning", "event": event, "details": json.dumps(details)}


def write(folder, rows=(), events=()):
    with closing(open_database(folder / "history.sqlite", to_write=True)) as database, database:
        for table, entries in (("rows", list(rows)), ("events", list(events))):
            if entries:
                names, values = ", ".join(entries[0]), ", ".join(f":{name}" for name in entries[0])
                database.executemany(f"INSERT INTO {table} ({names}) VALUES ({values})", entries)


def select(folder, query):
    with closing(sqlite3.connect(folder / "history.sqlite", 60)) as database:
        return database.execute(query).fetchall()
