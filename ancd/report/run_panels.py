"""The plots of one run."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import decibels
from ..records.history import Moved
from . import plots
from .analysis import Analysis
from .events import MOST_ALIKE, kind_of
from .panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _mark_events(axes: "Axes", events: list[dict[str, Any]], span: float) -> None:
    """A line for each, or for a kind that came many times, a row of ticks."""
    times: dict[str, list[float]] = {}
    for event in events:
        times.setdefault(kind_of(event), []).append(event["t"])
    labelled, height, place = float("-inf"), 0.02, axes.get_xaxis_transform()
    for kind, seconds in times.items():
        if len(seconds) > MOST_ALIKE:
            axes.plot(
                seconds, [height] * len(seconds), "|", transform=place, label=f"{kind} ({len(seconds)})"
            )
            height += 0.04
    for when, kind in sorted(
        (when, kind) for kind, seconds in times.items() if len(seconds) <= MOST_ALIKE for when in seconds
    ):
        axes.axvline(when, color=plots.GREY, linewidth=0.7, linestyle=":")
        if when - labelled > 0.04 * span:
            axes.text(when, 0.12, kind, transform=place, rotation=90, ha="right", fontsize=8, color="#56616b")
            labelled = when


def _learning_panel(analysis: Analysis) -> Panel:
    curve, limit, run = analysis.curve, analysis.limit_db, analysis.run
    assert curve
    events = [
        event for event in run.events if (event.get("t") or 0) > run.start_s and event["event"] != "xruns"
    ]

    def draw(axes: "Axes") -> None:
        plots.plot_curve(axes, curve, analysis.summary["algorithm"])
        if limit is not None:
            axes.axhline(limit, color="black", linestyle="--", label="best fixed filter")
        _mark_events(axes, events, curve.seconds[-1] - curve.seconds[0])

    against = "the true disturbance" if analysis.summary["simulated"] else "the baseline"
    return Panel(
        "Learning curve",
        f"Against {against}. Marks are events; in a gap, control or the noise was off.",
        draw,
    )


def _history_panels(analysis: Analysis) -> list[Panel]:
    """What the learning curve cannot show."""
    history, summary = analysis.run.history(), analysis.summary
    if history is None or not np.isfinite(history["heard"]).any():
        return []
    unit, scale = ("h", 3600) if summary["seconds"] > 7200 else ("s", 1)
    time, panels = history["seconds"] / scale, []

    def draw_attenuation(axes: "Axes") -> None:
        against = "against the true disturbance" if summary["simulated"] else "against the baseline"
        for column, label in (("uncontrolled", against), ("modelled", "estimated by the model")):
            axes.plot(time, np.clip(decibels(history[column], history["heard"]), -10, 150), label=label)
        axes.set(xlabel=f"Time ({unit})", ylabel="Attenuation (dB)")

    def draw_movement(axes: "Axes") -> None:
        for column, label in (
            ("warming_c", "warmer (°C)"),
            ("delay_ms", "later (ms)"),
            ("gain_db", "louder (dB)"),
        ):
            axes.plot(time, history[column], label=label)
        axes.set(xlabel=f"Time ({unit})", ylabel="Change since the start")

    if analysis.run.start_s or summary.get("baseline_holds") is False:
        panels.append(
            Panel("The whole run", "Also the part whose signals are no longer kept.", draw_attenuation)
        )
    if any(np.nan_to_num(history[column]).any() for column in vars(Moved())):
        panels.append(Panel("How far the rig has moved", "As estimated by following it.", draw_movement))
    return panels


def _spectrum_panels(analysis: Analysis) -> list[Panel]:
    assert analysis.spectra
    spectra = dict(zip(("without control", "with control"), analysis.spectra, strict=True))
    centres, attenuation = analysis.band_attenuation()

    def draw_bands(axes: "Axes") -> None:
        colours = np.where(attenuation < 0, plots.WITHOUT_CONTROL, plots.WITH_CONTROL)
        axes.bar(range(len(centres)), attenuation, color=colours)
        plots.band_axis(axes, centres)

    return [
        Panel(
            "Spectrum",
            "Where quiet is wanted, at the end of the recording.",
            lambda axes: plots.plot_spectra(axes, spectra, analysis.run.rate),
        ),
        Panel("Attenuation by third octave", "A band below zero got louder.", draw_bands),
    ]


def _filter_panels(analysis: Analysis) -> list[Panel]:
    weights, model, rate = analysis.run.weights(), analysis.run.model, analysis.run.rate
    panels = []
    if weights is not None:
        filters = plots.each_path(
            weights,
            "control",
            "reference" if analysis.summary.get("structure", "feedforward") == "feedforward" else "input",
        )
        caption = "The control filter at the end. If it has not died away on the right, it wants more taps."
        panels.append(
            Panel("Weights", caption, lambda axes: plots.plot_responses(axes, filters, rate, "Weight"))
        )
    if model:
        paths = plots.each_path(model.secondary, "error", "control")
        caption = "The secondary path as the controller knew it. Control is hard in its notches."
        panels.append(Panel("Path model", caption, lambda axes: plots.plot_gains(axes, paths, rate)))
    return panels


def _callback_panel(summary: dict[str, Any]) -> Panel:
    times, deadline = summary["callback_us"], summary["deadline_us"]

    def draw(axes: "Axes") -> None:
        bars = axes.bar(
            ["median", "99th percentile", "longest"], [max(value, 0.01) for value in times.values()]
        )
        axes.bar_label(bars, [f"{value:.1f}" for value in times.values()])
        if deadline:
            axes.axhline(deadline, color="black", linestyle="--", label=f"deadline, {deadline:.0f} µs")
        axes.set(yscale="log", ylabel="Time (µs)", ylim=(0.1, 3 * max(deadline or 1, times["max"])))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()

    return Panel("Callback time", "The engine's time for a callback.", draw)


def run_panels(analysis: Analysis) -> list[Panel]:
    return [
        *([_learning_panel(analysis)] if analysis.curve else []),
        *_history_panels(analysis),
        *(_spectrum_panels(analysis) if analysis.spectra else []),
        *_filter_panels(analysis),
        *([] if analysis.summary["simulated"] else [_callback_panel(analysis.summary)]),
    ]
