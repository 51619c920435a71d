"""A made-up year of history, with a restart each day and nearly as many warnings as are kept unmerged."""

import tempfile
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

import past
from ancd.history.database import open_database
from ancd.history.local_time import DAY
from ancd.history.thinning import thin
from ancd.history.writer import MOST_CLIP_BYTES

from .timing import ANCD, fastest, run_command, show

WEEK_MINUTES = 7 * 1440
WARNING = {"rise_db": 1.6, "note": "control played loudly to no effect, and starts again from zero weights"}


def write_year(folder: Path) -> None:
    """It is thinned each week, and so is a little larger than a daemon's, which does that daily."""
    rng, first = np.random.default_rng(0), time.time() // 60 * 60 - 53 * 7 * DAY
    for start in first + 7 * DAY * np.arange(53):
        drawn = {name: (mean + rng.normal(size=WEEK_MINUTES)).round(2) for name, mean in past.FIGURES.items()}
        figures = {name: values.item for name, values in drawn.items()}
        rows = past.minutes(start, WEEK_MINUTES, setup="0123456789abcdef", **figures)
        warnings = (
            past.warning(start + 60 * minute + 0.5, **WARNING) for minute in range(0, WEEK_MINUTES, 14)
        )
        past.write(folder, (row for minute, row in enumerate(rows) if minute % 1440 != 200), warnings)
        with closing(open_database(folder / "history.sqlite", to_write=True)) as database:
            thin(database, start + 7 * DAY)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        write_year(folder := Path(name))
        size = (folder / "history.sqlite").stat().st_size
        show("its file", size / 1e6, "MB")
        show("with all the signals that may be kept", (size + MOST_CLIP_BYTES) / 1e6, "MB", most=50)
        forms = {
            "in the terminal": [],
            "as a page": ["-o", folder / "year.html"],
            "as CSV": ["-o", folder / "year.csv"],
        }
        work = {form: partial(run_command, *ANCD, "history", folder, *more) for form, more in forms.items()}
        for form, seconds in fastest(dict(work), 3).items():
            show(f"ancd history, {form}", seconds, "s", most=2)
