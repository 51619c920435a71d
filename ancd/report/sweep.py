"""The page of a sweep."""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..records.scoring import Curve
from ..records.sweep import Member, StoredSweep, cell, is_finished
from ..wording import result_db
from . import plots
from .page import Page, Table
from .panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES, _MOST_ROWS = 12, 1000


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
    """The runs of one combination."""

    members: list[Member]

    def __post_init__(self) -> None:
        self.varied = self.members[0].varied
        self.results = [member.result() for member in self.members]
        self.finished = list(filter(is_finished, self.results))
        known = [db for db in map(result_db, self.finished) if db is not None]
        self.attenuation_db = float(np.mean(known)) if known else -np.inf

    @property
    def label(self) -> str:
        return _describe(self.varied) or "the config"

    def curve(self) -> Curve | None:
        return mean_curve(itertools.compress(self.members, map(is_finished, self.results)))

    def row(self) -> list[str]:
        return [
            *map(cell, self.varied.values()),
            f"{len(self.finished)} of {len(self.members)}",
            _mean(list(map(result_db, self.finished)), 1),
            _mean([result["converge_s"] for result in self.finished], 2),
            _mean([result["overshoot_db"] for result in self.finished], 1),
        ]


def _trend_panel(groups: list[_Group]) -> list[Panel]:
    """Against the last key whose values are numbers, if there is one."""
    keys = [
        key for key in groups[0].varied if all(type(group.varied[key]) in (int, float) for group in groups)
    ]
    if not keys:
        return []
    lines: dict[str, list[tuple[float, float]]] = {}
    for group in groups:
        others = _describe({key: value for key, value in group.varied.items() if key != keys[-1]})
        lines.setdefault(others, []).append((group.varied[keys[-1]], group.attenuation_db))

    def draw(axes: "Axes") -> None:
        for label, points in itertools.islice(lines.items(), _MOST_CURVES):
            axes.plot(*np.transpose(sorted(points)), marker="o", label=plots.literal(label))
        axes.set(xlabel=keys[-1], ylabel="Attenuation (dB)")
        axes.locator_params("x", nbins=5)

    return [Panel("Results", "The mean over the repeats, in the last quarter of each run.", draw)]


def _panels(groups: list[_Group]) -> list[Panel]:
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
        *_trend_panel(groups),
    ]


def sweep_page(sweep: StoredSweep) -> Page:
    groups = [
        _Group(list(members))
        for _, members in itertools.groupby(sweep.members, lambda member: member.combination)
    ]
    best, finished = max(groups, key=lambda group: group.attenuation_db), sum(len(g.finished) for g in groups)
    headline = f"{finished} of {len(sweep.members)} {'simulated ' * sweep.simulated}runs finished"
    if np.isfinite(best.attenuation_db):
        estimated = best.finished[0]["attenuation_db"] is None
        winner = f"{best.label} did best, with" if len(groups) > 1 else "their mean is"
        headline += f"; {winner} {'an estimated ' * estimated}{best.attenuation_db:.1f} dB"
    errors = Counter(result.get("error") for group in groups for result in group.results)
    header = [*sweep.plan["vary"], "Runs", "Attenuation (dB)", "Converges in (s)", "Overshoot (dB)"]
    return Page(
        sweep.name,
        f"{headline}.",
        warnings=[f"{count} failed: {error}" for error, count in errors.most_common(6) if error],
        panels=_panels(groups) if finished else [],
        tables=[
            Table("Means and standard deviations", header, [group.row() for group in groups[:_MOST_ROWS]])
        ],
    )
