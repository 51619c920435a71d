"""The page of one run."""

from typing import TYPE_CHECKING, Any

from ..records.folder import StoredRun
from ..records.scoring import NEAR_DB, result_db
from . import plots
from .analysis import Analysis
from .page import Page, Table, with_unit
from .panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_EVENTS, _MOST_MARKS = 200, 30
_UNFINISHED = {
    "running": "This run was killed or is still going. The page shows what has been recorded.",
    "failed": "This run failed. The events below say why.",
}


def _headline(summary: dict[str, Any]) -> str:
    result = result_db(summary)
    if result is None or summary["seconds"] <= summary["baseline_s"]:
        return "Control had not started when the recording ended."
    estimated = summary["attenuation_db"] is None
    virtual = "estimated_attenuation_db" in summary
    place, second = ("the virtual point", "virtual_2") if virtual else ("the error microphone", "error_2")
    place += "s" * (second in summary["channels"])
    return (
        f"{summary['algorithm']} made {place} {'an estimated ' * estimated}{abs(result):.1f} dB "
        f"{'quieter' if result >= 0 else 'louder'}{' in simulation' * summary['simulated']}."
    )


def _facts(summary: dict[str, Any]) -> dict[str, str]:
    facts, each = {}, summary["attenuation_by_mic_db"]
    if len(each) > 1 or "estimated_attenuation_db" in summary:
        facts["By microphone"] = ", ".join(f"{name} {value:.1f} dB" for name, value in each.items())
    if summary.get("converge_s") is not None:
        facts["Start"] = (
            f"within {NEAR_DB} dB of the result after {summary['converge_s']:.2f} s, "
            f"with an overshoot of {with_unit(summary['overshoot_db'], 'dB')}"
        )
    flags = "" if summary["simulated"] else f", {summary['xruns']} xrun flags"
    return facts | {
        "Run": f"{summary['seconds']:.1f} s, {summary['taps']} taps at {summary['rate']} Hz, "
        f"{summary['guard_trips']} guard trips{flags}"
    }


def brief_page(summary: dict[str, Any]) -> Page:
    """Words alone, for when a stop request leaves no time to draw."""
    return Page(
        summary["name"], _headline(summary), _facts(summary), ["`ancd report` draws this run's plots."]
    )


def _recoveries(analysis: Analysis) -> dict[str, str]:
    curve, result = analysis.curve, result_db(analysis.summary)
    steps = [
        event
        for event in analysis.run.events
        if event.get("do") in ("shift-reference", "temperature", "reset")
    ]
    facts = {}
    for step in steps[:5]:
        if curve and result is not None and step["t"] is not None and step["t"] >= analysis.run.start_s:
            # The change takes a moment to reach the microphone.
            seconds = curve.seconds_to(result - NEAR_DB, step["t"] + 0.1)
            text = "never back" if seconds is None else f"back after {seconds + 0.1:.2f} s"
            facts[f"At {step['t']:g} s"] = f"{step['do']}; {text} to within {NEAR_DB} dB of the result"
    return facts


def _learning_panel(analysis: Analysis) -> Panel:
    curve, limit = analysis.curve, analysis.limit
    assert curve
    marks = [
        (event["t"], event.get("do") or event["event"].replace("_", " "))
        for event in analysis.run.events
        if (event.get("t") or 0) > analysis.run.start_s and event["event"] != "xruns"
    ][-_MOST_MARKS:]

    def draw(axes: "Axes") -> None:
        plots.plot_curve(axes, curve, analysis.summary["algorithm"])
        if limit:
            axes.axhline(limit.attenuation_db, color="#d55e00", linestyle="--", label="best fixed filter")
        labelled = float("-inf")
        for seconds, name in marks:
            axes.axvline(seconds, color=plots.GREY, linewidth=0.7, linestyle=":")
            if seconds - labelled > 0.04 * (curve.seconds[-1] - curve.seconds[0]):
                where = {
                    "xycoords": ("data", "axes fraction"),
                    "xytext": (-10, 4),
                    "textcoords": "offset points",
                }
                axes.annotate(name, (seconds, 0.1), rotation=90, fontsize=8, color="#56616b", **where)  # type: ignore[arg-type]
                labelled = seconds

    against = "the true disturbance" if analysis.summary["simulated"] else "the baseline"
    return Panel("Learning curve", f"Against {against}. Dotted lines mark events.", draw)


def _spectrum_panels(analysis: Analysis) -> list[Panel]:
    assert analysis.spectra
    spectra = dict(zip(("without control", "with control"), analysis.spectra, strict=True))
    centres, attenuation = analysis.band_attenuation()

    def draw_bands(axes: "Axes") -> None:
        axes.bar(range(len(centres)), attenuation)
        plots.band_axis(axes, centres)

    return [
        Panel(
            "Spectrum",
            "Where quiet is wanted, in the last quarter of the recording.",
            lambda axes: plots.plot_spectra(axes, spectra, analysis.run.rate),
        ),
        Panel("Attenuation by third octave", "Bands with next to no noise are left out.", draw_bands),
    ]


def _filter_panels(analysis: Analysis) -> list[Panel]:
    weights, model, rate = analysis.run.weights(), analysis.model, analysis.run.rate
    panels = []
    if weights is not None:
        filters = plots.each_path(weights, "control", "reference")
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
            axes.axhline(deadline, color="#d55e00", linestyle="--", label=f"deadline, {deadline:.0f} µs")
        axes.set(yscale="log", ylabel="Time (µs)", ylim=(0.1, 3 * max(deadline or 1, times["max"])))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()

    what = (
        "a simulated sample, with its paths; nothing waits for it" if summary["simulated"] else "a callback"
    )
    return Panel("Callback time", f"The engine's time for {what}.", draw)


def _event_table(run: StoredRun) -> Table:
    skipped = ("timestamp", "level", "event", "t", "folder")
    rows = [
        [
            with_unit(event.get("t"), "s", 2),
            event["event"],
            "; ".join(f"{key}: {value}" for key, value in event.items() if key not in skipped),
        ]
        for event in run.events[-_MOST_EVENTS:]
    ]
    title = "Events" if len(rows) == len(run.events) else f"The last {len(rows)} events"
    return Table(title, ["Time", "Event", "Details"], rows)


def run_page(run: StoredRun) -> Page:
    analysis = Analysis(run)
    summary, limit = analysis.summary, analysis.limit
    page = Page(summary["name"], _headline(summary), tables=[_event_table(run)])
    if limit:
        page.facts["Estimated limit"] = (
            f"{limit.attenuation_db:.1f} dB, by the best fixed filter on these signals"
        )
        page.facts["Held back by"] = limit.hint
    page.facts |= _facts(summary) | _recoveries(analysis)
    page.facts["Run"] = page.facts.pop("Run")
    if summary["state"] in _UNFINISHED:
        page.warnings.append(_UNFINISHED[summary["state"]])
    if analysis.curve:
        page.panels.append(_learning_panel(analysis))
    if analysis.spectra:
        page.panels += _spectrum_panels(analysis)
    page.panels += [*_filter_panels(analysis), _callback_panel(summary)]
    return page
