"""Sweeps without their worker processes, which take seconds to start."""

import csv
from contextlib import nullcontext

from ancd.studies import sweep, workers


def run_in_this_process(monkeypatch):
    monkeypatch.setattr(sweep, "runner", lambda simulated: nullcontext(lambda jobs: map(workers._run, jobs)))


def rows_of(file):
    """Of a CSV file, or of a sweep's results."""
    with (file / "results.csv" if file.is_dir() else file).open(newline="", encoding="utf-8") as lines:
        return list(csv.DictReader(lines))
