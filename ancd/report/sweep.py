"""The page of a sweep."""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..plugins.advice import guard_advice
from ..records.curves import Curve
from ..records.sweep import Member, StoredSweep, cell, is_finished
from ..wording import counted, result_db
from . import plots
from .page import Page, Table
from .panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES, _MOST_ROWS, _MOST_WARNINGS = 12, 1000, 12
_LOG_SPAN = 30  # values further apart than this factor get a logarithmic axis


def mean_curve(members: Iterable[Member]) -> Curve | None:
    """Powers are averaged, not decibels, as in the papers."""
    total: Curve | None = None
    for curve in filter(None, (member.curve() for member in members)):
        if total is None:
            total = curve
        elif len(curve.seconds) == len(total.seconds):
            total = Curve(total.seconds, total.heard + curve.heard, total.uncontrolled + curve.uncontrolled)
    return total


def _mean(values: list[float | None], digits: int) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return "-"
    return f"{np.mean(known):.{digits}f}" + (
        f" ± {np.std(known, ddof=1):.{digits}f}" if len(known) > 1 else ""
    )


def _describe(varied: dict[str, Any]) -> str:
    def part(key: str, value: Any) -> str:
        if isinstance(value, dict):
            return _describe(value)
        return value if isinstance(value, str) else f"{key.rpartition('.')[2]} {cell(value)}"

    return ", ".join(itertools.starmap(part, varied.items()))


@dataclass
class _Group:
    """Runs with the same settings."""

    members: list[Member]
    varied: dict[str, Any]  # without those that the algorithm ignored

    def __post_init__(self) -> None:
        self.results = [member.result() for member in self.members]
        self.finished = list(filter(is_finished, self.results))
        known = [db for db in map(result_db, self.finished) if db is not None]
        self.attenuation_db = float(np.mean(known)) if known else -np.inf

    @property
    def label(self) -> str:
        return _describe(self.varied) or "the config"

    def curve(self) -> Curve | None:
        return mean_curve(itertools.compress(self.members, map(is_finished, self.results)))

    def warnings(self) -> list[str]:
        """Of runs that gave no figure, and of a user's algorithm that the guard stopped."""
        reasons = Counter(result.get("no_figure") for result in self.finished if result_db(result) is None)
        lines = [
            f"{counted(count, 'run')} gave no figure" + f", as {reason}" * bool(reason)
            for reason, count in reasons.items()
        ]
        tripped = [result for result in self.results if result.get("guard_trips")]
        if tripped and (advice := guard_advice(tripped[0].get("algorithm"))):
            lines.append(f"the guard stopped control; {advice}")
        return [f"{self.label}: {line}." for line in lines]

    def row(self, keys: Iterable[str]) -> list[str]:
        return [
            *(cell(self.varied.get(key, "not used")) for key in keys),
            f"{len(self.finished)} of {len(self.members)}",
            _mean(list(map(result_db, self.finished)), 1),
            _mean([result["converge_s"] for result in self.finished], 2),
            _mean([result["overshoot_db"] for result in self.finished], 1),
        ]


def _groups(sweep: StoredSweep) -> list[_Group]:
    """Combinations that differ only in what their algorithm ignored are one."""
    alike: dict[str, tuple[list[Member], dict[str, Any]]] = {}
    for _, runs in itertools.groupby(sweep.members, lambda member: member.combination):
        members = list(runs)
        used = next(filter(Member.is_done, members), members[0]).used()
        earlier, _used = alike.setdefault(cell(used), ([], used))
        # A simulation that is run again with the same seed is no further repeat.
        if not (sweep.simulated and earlier and all(map(Member.is_done, earlier + members))):
            earlier += members
    return list(itertools.starmap(_Group, alike.values()))


def _trend_panel(groups: list[_Group], vary: dict[str, list[Any]]) -> list[Panel]:
    """Against the last key whose values are numbers, if there is one."""
    keys = [
        key
        for key, values in vary.items()
        if all(type(value) in (int, float) for value in values) and any(key in each.varied for each in groups)
    ]
    if not keys:
        return []
    low, high = min(vary[keys[-1]]), max(vary[keys[-1]])
    lines: dict[str, list[_Group]] = {}
    for group in groups:
        others = _describe({key: value for key, value in group.varied.items() if key != keys[-1]})
        lines.setdefault(others, []).append(group)

    def draw(axes: "Axes") -> None:
        for label, line in itertools.islice(lines.items(), _MOST_CURVES):
            points = [
                (each.varied[keys[-1]], each.attenuation_db) for each in line if keys[-1] in each.varied
            ]
            if points:
                axes.plot(*np.transpose(sorted(points)), marker="o", label=plots.literal(label))
            else:
                level = [line[0].attenuation_db] * 2
                axes.plot([low, high], level, label=plots.literal(f"{label} (does not use it)"))
        axes.set(xlabel=keys[-1], ylabel="Attenuation (dB)")
        if 0 < _LOG_SPAN * low < high:
            axes.set_xscale("log")
        else:
            axes.locator_params("x", nbins=5)

    return [Panel("Results", "The mean over the repeats, in the last quarter of each run.", draw)]


def _panels(groups: list[_Group], vary: dict[str, list[Any]]) -> list[Panel]:
    ranked = sorted(groups, key=lambda group: -group.attenuation_db)[:_MOST_CURVES]
    shown = [group for group in groups if any(group is other for other in ranked)]
    curves = [(group.label, curve) for group in shown if (curve := group.curve())]

    def draw_whole(axes: "Axes") -> None:
        for label, curve in curves:
            plots.plot_curve(axes, curve.thinned(800), label)

    start = min(result["baseline_s"] for group in groups for result in group.finished)

    def draw_start(axes: "Axes") -> None:
        for label, curve in curves:
            span = max((curve.seconds[-1] - start) / 8, 1)
            plots.plot_curve(axes, curve.between(start - span / 10, start + span), label)

    which = "" if len(shown) == len(groups) else f" The best {len(shown)} combinations are drawn."
    return [
        Panel("Learning curves", f"Powers are averaged over the repeats.{which}", draw_whole),
        Panel("The start", "The same curves, closer up.", draw_start),
        *_trend_panel(groups, vary),
    ]


def sweep_page(sweep: StoredSweep) -> Page:
    groups, vary = _groups(sweep), sweep.plan["vary"]
    best = max(groups, key=lambda group: group.attenuation_db)
    finished = list(filter(is_finished, map(Member.result, sweep.members)))
    headline = f"{len(finished)} of {len(sweep.members)} {'simulated ' * sweep.simulated}runs finished"
    if without_figure := sum(result_db(result) is None for result in finished):
        headline += f", but {without_figure} gave no figure"
    if np.isfinite(best.attenuation_db):
        estimated = best.finished[0]["attenuation_db"] is None
        winner = f"{best.label} did best, with" if len(groups) > 1 else "their mean is"
        headline += f"; {winner} {'an estimated ' * estimated}{best.attenuation_db:.1f} dB"
    errors = Counter(result.get("error") for group in groups for result in group.results)
    failures = [f"{count} failed: {error}" for error, count in errors.most_common(6) if error]
    header = [*vary, "Runs", "Attenuation (dB)", "Converges in (s)", "Overshoot (dB)"]
    return Page(
        sweep.name,
        f"{headline}.",
        warnings=failures + [warning for group in groups for warning in group.warnings()][:_MOST_WARNINGS],
        panels=_panels(groups, vary) if finished else [],
        tables=[
            Table("Means and standard deviations", header, [group.row(vary) for group in groups[:_MOST_ROWS]])
        ],
    )
