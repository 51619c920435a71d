"""The history's file, its tables, and a row as it is gathered."""

from dataclasses import dataclass, field

FILE = "history.sqlite"
SIGNALS_FOLDER = "history-signals"
FORMAT_VERSION = 1
SAVED_EVERY = 20  # seconds of an unfinished row, which is the most that a kill can cost
APPLICATION_ID = int.from_bytes(b"ancd")

# Means over a row's seconds. The first two are over those of control.
FIGURES = (
    "attenuation_db",
    "estimated_attenuation_db",
    "estimated_noise_db",
    "error_db",
    "drive_db",
    "estimated_gain_db",
    "estimated_warming_c",
)
Figures = dict[str, float | None]  # of one second: any of FIGURES, and `in_control`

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
    """SQL for a figure's mean over several rows, by the time that each stands for."""
    weight = "(control_s - fan_off_s)" if "attenuation" in name else "(end - start)"
    return f"sum({name} * {weight}) / sum(CASE WHEN {name} NOTNULL THEN {weight} END)"


@dataclass
class Row:
    start: float
    end: float
    control_s: float = 0
    fan_off_s: float = 0  # of those, with nothing to cancel
    _sums: dict[str, list[float]] = field(default_factory=dict)

    def add(self, until: float, figures: Figures, *, fan_is_off: bool) -> None:
        seconds, self.end = until - self.end, until
        if figures.get("in_control"):
            self.control_s += seconds
            self.fan_off_s += seconds * fan_is_off
        for name in FIGURES:
            if (value := figures.get(name)) is not None and not (fan_is_off and "attenuation" in name):
                total, count = self._sums.get(name, (0, 0))
                self._sums[name] = [total + value, count + 1]

    def values(self, rig: str, setup: str) -> tuple[str | float | None, ...]:
        """In the table's order."""
        means = {name: round(total / count, 2) for name, (total, count) in self._sums.items()}
        return rig, self.start, self.end, setup, self.control_s, self.fan_off_s, *map(means.get, FIGURES)
