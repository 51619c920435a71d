"""The page of a sweep."""

import itertools
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from ..records.curves import Curve
from ..records.sweep import Member, StoredSweep, cell, is_finished
from ..wording import counted, result_db
from . import plots
from .ensembles import Ensemble, describe, ensembles_of, is_impulsive
from .mean_curves import MeanCurve, draw_mean_curves
from .page import Page, Table
from .panel import Panel
from .sweep_remarks import supervision_text, tuning_warnings, warnings_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES, _MOST_ROWS, _MOST_WARNINGS = 12, 1000, 12
_LOG_SPAN = 30  # values further apart than this factor get a logarithmic axis


def _mean(values: list[float | None], digits: int) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return "-"
    return f"{np.mean(known):.{digits}f}" + (
        f" ± {np.std(known, ddof=1):.{digits}f}" if len(known) > 1 else ""
    )


def _drive(group: Ensemble) -> str:
    """A sweep from an earlier release did not keep it."""
    known = [result["drive_rms"] for result in group.scored if result.get("drive_rms") is not None]
    return f"{np.mean(known):.3g}" if known else "-"


def _row(group: Ensemble, sweep: StoredSweep) -> list[str]:
    diverged = f", {group.diverged} diverged" * bool(group.diverged)
    return [
        *(cell(group.varied.get(key, "not used")) for key in sweep.plan["vary"]),
        *(cell(group.tuned.get(name, "not used")) for name in sweep.tune),
        f"{len(group.finished)} of {len(group.members)}{diverged}",
        _mean(list(map(result_db, group.scored)), 1),
        _mean([result["converge_s"] for result in group.scored], 2),
        _mean([result["overshoot_db"] for result in group.scored], 1),
        _drive(group),
        supervision_text(group) or "nothing",
    ]


def _trend_panel(groups: list[Ensemble], vary: dict[str, list[Any]]) -> list[Panel]:
    """Against the last key whose values are numbers, if there is one."""
    keys = [
        key
        for key, values in vary.items()
        if all(type(value) in (int, float) for value in values) and any(key in each.varied for each in groups)
    ]
    if not keys:
        return []
    low, high = min(vary[keys[-1]]), max(vary[keys[-1]])
    lines: dict[str, list[Ensemble]] = {}
    for group in groups:
        others = describe({key: value for key, value in group.varied.items() if key != keys[-1]})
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


def _panels(groups: list[Ensemble], vary: dict[str, list[Any]]) -> list[Panel]:
    ranked = sorted(groups, key=lambda group: group.rank, reverse=True)[:_MOST_CURVES]
    shown = [group for group in groups if any(group is other for other in ranked)]
    runs = [(group.label + group.omission, curves) for group in shown if (curves := group.curves())]
    start = min(result["baseline_s"] for group in groups for result in group.finished)
    impulsive = is_impulsive(groups)

    def draw(axes: "Axes", lines: list[tuple[str, list[Curve]]]) -> None:
        means = [(label, MeanCurve.of(curves, 400, by_decibels=impulsive)) for label, curves in lines]
        draw_mean_curves(axes, means)

    def draw_start(axes: "Axes") -> None:
        span = max([1, *((curves[0].seconds[-1] - start) / 8 for _, curves in runs)])
        parts = [(label, [c.between(start - span / 10, start + span) for c in each]) for label, each in runs]
        draw(axes, [(label, curves) for label, curves in parts if all(len(each.seconds) for each in curves)])

    which = "" if len(shown) == len(groups) else f" The best {len(shown)} combinations are drawn."
    averaged = "Decibels" if impulsive else "Powers"
    caption = f"{averaged} are averaged over the repeats. The shading holds 8 runs in 10.{which}"
    return [
        Panel("Learning curves", caption, lambda axes: draw(axes, runs)),
        Panel("The start", "The same curves, closer up.", draw_start),
        *_trend_panel(groups, vary),
    ]


def _headline(sweep: StoredSweep, groups: list[Ensemble]) -> str:
    best = max(groups, key=lambda group: group.rank)
    finished = list(filter(is_finished, map(Member.result, sweep.members)))
    headline = f"{len(finished)} of {len(sweep.members)} {'simulated ' * sweep.simulated}runs finished"
    diverged = sum(bool(result.get("diverged")) for result in finished)
    without_figure = sum(result_db(result) is None and not result.get("diverged") for result in finished)
    lost = [f"{diverged} diverged"] * bool(diverged) + [f"{without_figure} gave no figure"] * bool(
        without_figure
    )
    headline += f", but {' and '.join(lost)}" * bool(lost)
    if np.isfinite(best.attenuation_db) and best.diverged < len(best.finished):
        estimated = all(result["attenuation_db"] is None for result in best.scored)
        equals = sum(group.rank == best.rank for group in groups) - 1
        tie = f", tied with {counted(equals, 'other')}" * bool(equals)
        winner = f"{best.label} did best{tie}, with" if len(groups) > 1 else "their mean is"
        headline += f"; {winner} {'an estimated ' * estimated}{best.attenuation_db:.1f} dB"
    return f"{headline}."


def sweep_page(sweep: StoredSweep) -> Page:
    groups, vary = ensembles_of(sweep), sweep.plan["vary"]
    errors = Counter(result.get("error") for group in groups for result in group.results)
    failures = [f"{count} failed: {error}" for error, count in errors.most_common(6) if error]
    warnings = [line for group in groups for line in warnings_of(group)][:_MOST_WARNINGS]
    header = [*vary, *sweep.tune, "Runs", "Attenuation (dB)", "Converges in (s)", "Overshoot (dB)"]
    rows = [_row(group, sweep) for group in groups[:_MOST_ROWS]]
    return Page(
        sweep.name,
        _headline(sweep, groups),
        {group.label: f"tuned to {describe(group.tuned)}" for group in groups[:_MOST_CURVES] if group.tuned},
        [*failures, *tuning_warnings(sweep, groups), *warnings, *sweep.plan.get("caveats", [])],
        _panels(groups, vary) if any(group.finished for group in groups) else [],
        [Table("Means and standard deviations", [*header, "Drive (rms)", "What supervision did"], rows)],
    )
