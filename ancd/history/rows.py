"""The history's file, its tables, and a row as it is gathered."""

from dataclasses import dataclass, field
from statistics import fmean

FILE = "history.sqlite"
SIGNALS_FOLDER = "history-signals"
FORMAT_VERSION = 1
SAVED_EVERY = 20  # seconds of an unfinished row, which is the most that a kill can cost
APPLICATION_ID = int.from_bytes(b"ancd")

# Means over a row's seconds.
FIGURES = (
    "attenuation_db",
    "estimated_attenuation_db",
    "estimated_noise_db",
    "error_db",
    "drive_db",
    "estimated_gain_db",
    "estimated_warming_c",
)
LEVELS = ("estimated_noise_db", "error_db", "drive_db")
Figures = dict[str, float | None]  # of one second: any of FIGURES, `in_control` and `fan_is_off`

# Times are seconds since 1970 in UTC. `setup` tells apart the configs of one rig whose results differ.
TABLES = f"""
CREATE TABLE IF NOT EXISTS rows (
    rig TEXT NOT NULL, start REAL NOT NULL, end REAL NOT NULL, setup TEXT NOT NULL,
    control_s REAL NOT NULL, fan_off_s REAL NOT NULL, {", ".join(f"{name} REAL" for name in FIGURES)},
    PRIMARY KEY (rig, start)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS events (
    rig TEXT NOT NULL, time REAL NOT NULL, level TEXT NOT NULL, event TEXT NOT NULL, details TEXT NOT NULL,
    times INTEGER NOT NULL DEFAULT 1
);
CREATE INDEX IF NOT EXISTS events_by_time ON events (rig, time);
CREATE TABLE IF NOT EXISTS clips (
    file TEXT PRIMARY KEY, rig TEXT NOT NULL, start REAL NOT NULL, end REAL NOT NULL, bytes INTEGER NOT NULL
);
"""


def mean_of(name: str) -> str:
    """SQL for a figure's mean over several rows, by the rule of `Row` and the time that each stands for."""

    def by(weight: str) -> str:
        return f"sum({name} * {weight}) / sum(CASE WHEN {name} NOTNULL THEN {weight} END)"

    at_work, always = by("(control_s - fan_off_s)"), by("(end - start)")
    if "attenuation" in name:
        return at_work
    return f"coalesce({at_work}, {always})" if name in LEVELS else always


@dataclass
class Row:
    """Attenuation is from the seconds at work: in control, with the fan on. So are levels, if there are any
    such seconds, since a mean in dB of a running and a resting fan would describe neither."""

    start: float
    end: float
    control_s: float = 0
    fan_off_s: float = 0  # of those, with nothing to cancel
    _at_work: dict[str, list[float]] = field(default_factory=dict)
    _otherwise: dict[str, list[float]] = field(default_factory=dict)

    def add(self, until: float, figures: Figures) -> None:
        seconds, self.end = until - self.end, until
        in_control, fan_is_off = bool(figures.get("in_control")), bool(figures.get("fan_is_off"))
        self.control_s += seconds * in_control
        self.fan_off_s += seconds * (in_control and fan_is_off)
        is_at_work = in_control and not fan_is_off
        for name in FIGURES:
            if (value := figures.get(name)) is not None and (is_at_work or "attenuation" not in name):
                values = self._at_work if is_at_work or name not in LEVELS else self._otherwise
                values.setdefault(name, []).append(value)

    def values(self, rig: str, setup: str) -> tuple[str | float | None, ...]:
        """In the table's order."""
        means = {name: round(fmean(values), 2) for name, values in (self._otherwise | self._at_work).items()}
        return rig, self.start, self.end, setup, self.control_s, self.fan_off_s, *map(means.get, FIGURES)
