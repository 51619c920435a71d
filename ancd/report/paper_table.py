"""A sweep's results as a table for a paper: LaTeX with booktabs, or CSV."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..records.scoring import NEAR_DB
from ..records.sweep import StoredSweep, cell, csv_text
from ..wording import counted, is_estimated
from .ensembles import Ensemble, ensembles_of, is_impulsive, relabelled
from .latex import latex_text
from .sweep_remarks import supervision_text, tuning_warnings, unsteady_text

_CONFIDENCE = 0.95
_LOWEST_LEVEL_DB = 3  # the time to a lower one says nothing


class Estimate(NamedTuple):
    """A mean, and the half-width of its confidence interval by Student's t."""

    mean: float | None
    margin: float | None

    @classmethod
    def of(cls, values: list[float]) -> "Estimate":
        if len(values) < 2:
            return cls(values[0] if values else None, None)
        from scipy.special import stdtrit

        error = np.std(values, ddof=1) / np.sqrt(len(values))
        return cls(float(np.mean(values)), float(stdtrit(len(values) - 1, (1 + _CONFIDENCE) / 2) * error))

    def latex(self, digits: int) -> str:
        if self.mean is None:
            return "--"
        # Rounded up, so that no interval looks narrower than it is.
        scale = 10**digits
        margin = "" if self.margin is None else f" \\pm {math.ceil(self.margin * scale) / scale:.{digits}f}"
        return f"${self.mean:.{digits}f}{margin}$"

    @property
    def rounded(self) -> list[float | None]:
        return [None if value is None else round(value, 4) for value in self]


def _times_to(level_db: float, group: Ensemble, *, by_decibels: bool) -> Iterator[float | None]:
    for member, result in zip(group.scored_members, group.scored, strict=True):
        if curve := member.curve():
            start, changes = result["baseline_s"], result.get("changes_s", ())
            yield curve.settles_in(level_db, start, changes, by_decibels=by_decibels)


@dataclass(frozen=True)
class _Row:
    label: str
    group: Ensemble
    attenuation: Estimate
    times_s: list[float]  # of the runs that reached the level
    cost_us: float | None

    @classmethod
    def of(cls, label: str, group: Ensemble, level_db: float | None, *, by_decibels: bool) -> Self:
        times = [] if level_db is None else _times_to(level_db, group, by_decibels=by_decibels)
        costs = [result["sample_us"] for result in group.finished if result.get("sample_us")]
        cost = float(np.median(costs)) if costs else None
        return cls(label, group, Estimate.of(group.figures_db), [t for t in times if t is not None], cost)

    def remarks(self) -> Iterator[str]:
        group = self.group
        if group.diverged:
            yield f"{group.diverged} of {counted(len(group.finished), 'run')} diverged"
        if lost := len(group.members) - len(group.finished):
            yield f"{counted(lost, 'run')} did not finish"
        if group.diverged < len(group.finished) and (lost := len(group.scored) - len(group.figures_db)):
            yield f"{counted(lost, 'run')} gave no figure"
        if group.figures_db and all(map(is_estimated, group.scored)):
            yield "the attenuation is estimated by the model"
        if 0 < len(self.times_s) < len(group.figures_db):
            yield f"the time is of the {counted(len(self.times_s), 'run')} that got there"
        yield from filter(None, [unsteady_text(group), supervision_text(group)])


def _common_level(groups: list[Ensemble]) -> float | None:
    """The whole decibel that every algorithm which works gets well past."""
    levels = (np.floor(each.attenuation_db - NEAR_DB) for each in groups)
    return min((float(level) for level in levels if level >= _LOWEST_LEVEL_DB), default=None)


class PaperTable:
    def __init__(self, sweep: StoredSweep, labels: list[str], level_db: float | None) -> None:
        self._sweep, groups = sweep, ensembles_of(sweep)
        if not any(group.finished for group in groups):
            raise InputError(f"{sweep.folder}: no run has finished yet; give its `ancd sweep` command again")
        self.level_db = _common_level(groups) if level_db is None else level_db
        self.warnings = tuning_warnings(sweep, groups)
        names = relabelled([*(group.label for group in groups), *sweep.tune], labels)
        self._tuned_names, impulsive = names[len(groups) :], is_impulsive(groups)
        self._rows = [
            _Row.of(name, group, self.level_db, by_decibels=impulsive)
            for name, group in zip(names, groups, strict=False)
        ]

    def content(self, suffix: str) -> bytes:
        text = csv_text(self._csv_rows()) if suffix == ".csv" else "\n".join(self._latex_lines()) + "\n"
        return text.encode(errors="replace")

    def _csv_rows(self) -> Iterator[list[Any]]:
        yield [
            *("label", *self._sweep.tune, "runs", "diverged", "attenuation_db", "attenuation_ci95_db"),
            *("level_db", "runs_at_level", "time_s", "time_ci95_s", "cost_us", "remarks"),
        ]
        for row in self._rows:
            yield [
                *(row.label, *map(row.group.tuned.get, self._sweep.tune)),
                *(len(row.group.finished), row.group.diverged, *row.attenuation.rounded),
                *(self.level_db, len(row.times_s), *Estimate.of(row.times_s).rounded),
                *(row.cost_us, "; ".join(row.remarks())),
            ]

    def _notes(self) -> Iterator[str]:
        runs = self._sweep.plan["repeat"]
        simulated = "simulated " * self._sweep.simulated
        if runs == 1:
            yield f"Each figure is from one {simulated}run."
        else:
            yield f"Means of {runs} {simulated}runs, with {100 * _CONFIDENCE:.0f} % confidence intervals."
        if self.level_db is None:
            yield f"No time is given, as no result reaches {_LOWEST_LEVEL_DB + NEAR_DB} dB."
        yield from (f"{row.label}: {text}." for row in self._rows if (text := "; ".join(row.remarks())))
        yield from self._sweep.plan.get("caveats", [])

    def _cells(self, row: _Row, digits: int) -> list[str]:
        group, tuned = row.group, (row.group.tuned.get(name) for name in self._sweep.tune)
        all_diverged = 0 < group.diverged == len(group.finished)
        never = bool(group.figures_db) and self.level_db is not None and not row.times_s
        return [
            latex_text(row.label),
            *("--" if value is None else latex_text(cell(value)) for value in tuned),
            "diverged" if all_diverged else row.attenuation.latex(digits),
            "never" if never and not all_diverged else Estimate.of(row.times_s).latex(2),
            "--" if row.cost_us is None else f"${row.cost_us:.{2 if row.cost_us < 10 else 0}f}$",
        ]

    def _latex_lines(self) -> Iterator[str]:
        varies_algorithm = "controller.algorithm" in map(str.lower, self._sweep.plan["vary"])
        level = "a level" if self.level_db is None else f"{self.level_db:g}\\,dB"
        names = ["Algorithm" if varies_algorithm else "Case", *map(latex_text, self._tuned_names)]
        header = [*names, "Attenuation", f"Time to {level}", "Cost"]
        units = [*[""] * len(names), "(dB)", "(s)", r"($\mu$s/sample)"]
        digits = 2 if any((row.attenuation.margin or math.inf) < 0.1 for row in self._rows) else 1
        yield r"% Put it in a table environment with \input. It needs \usepackage{booktabs},"
        yield r"% and some accents need \usepackage[T1]{fontenc}."
        yield rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
        yield r"\toprule"
        yield from (" & ".join(cells) + r" \\" for cells in (header, units))
        yield r"\midrule"
        yield from (" & ".join(self._cells(row, digits)) + r" \\" for row in self._rows)
        yield r"\bottomrule"
        for line in (line for note in self._notes() for line in textwrap.wrap(note, 75)):
            yield rf"\multicolumn{{{len(header)}}}{{l}}{{\footnotesize {latex_text(line)}}} \\"
        yield r"\end{tabular}"
