"""`ancd history`: a period in words, as a page with plots by date, and as CSV."""

import csv
import io
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from ..history.local_time import DAY, in_iso, length, round_times, shown, step_for
from ..history.reading import Period, Span
from ..history.rows import FIGURES
from ..wording import counted
from .page import Page, Table
from .panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS, _MOST_TABLE_ROWS, _MOST_PAGE_EVENTS = 400, 24, 300
_STEADY_DB = 1
_LEAST_RANGE = 4  # of a plot, in dB or degrees, so that a trifle does not fill it
_MINUTES = "%a %Y-%m-%d %H:%M %Z"


def _result(span: Span) -> str:
    return "-" if span.result_db is None else f"{span.result_db:.1f}{'*' * span.is_estimated}"


def _trend(period: Period) -> str | None:
    if not (thirds := period.thirds()):
        return None
    first, last = thirds
    if first.result_db is None or last.result_db is None:
        return None
    change = last.result_db - first.result_db
    word = (
        "steady"
        if abs(change) < _STEADY_DB
        else f"{abs(change):.1f} dB {'better' if change > 0 else 'worse'}"
    )
    text = f"{word}, from {first.result_db:.1f} dB in the first {length(first.end - first.start)}"
    text += f" to {last.result_db:.1f} dB in the last"
    for name, what in (("estimated_gain_db", "the loop's gain"), ("estimated_noise_db", "the noise")):
        before, after = first.figures[name], last.figures[name]
        if before is not None and after is not None and abs(after - before) >= _STEADY_DB:
            way = "rose" if after > before else "fell"
            text += f"; {what} {way} by an estimated {abs(after - before):.1f} dB"
    if period.until - last.end > (last.end - last.start) / 2:
        return f"no result since {shown(last.end, _MINUTES)}; until then {text}"
    return text


def headline(*periods: Period) -> str:
    since, until = min(each.since for each in periods), max(each.until for each in periods)
    rigs = " and ".join(each.rig for each in periods)
    return f"{rigs}, from {shown(since, _MINUTES)} to {shown(until, _MINUTES)}"


def facts(period: Period) -> dict[str, str]:
    whole, gaps = period.whole, period.gaps
    fan_off = f", with the fan off for {length(whole.fan_off_s)} of that" * bool(whole.fan_off_s)
    said = {"In control": f"{100 * whole.control_share:.1f} % of the time{fan_off}"}
    if gaps:
        said["No daemon"] = (
            f"{length(sum(end - start for start, end in gaps))}, in {counted(len(gaps), 'gap')}"
        )
    if whole.result_db is not None:
        lowest = (
            ""
            if whole.lowest_db is None
            else f", and {whole.lowest_db:.1f} dB in its worst {period.row_length}"
        )
        said["Attenuation"] = (
            f"{whole.result_db:.1f} dB on average{', partly estimated' * whole.is_estimated}{lowest}"
        )
    if trend := _trend(period):
        said["Trend"] = trend
    warnings = ", ".join(f"{count} {name}" for name, count in period.warnings().items())
    said["Warnings"] = warnings or "none"
    if not period.is_running:
        said["Last ran"] = shown(period.last_seen)
    return said


def _first_gain(spans: list[Span]) -> float:
    return next((gain for span in spans if (gain := span.figures["estimated_gain_db"]) is not None), 0)


def by_date(period: Period) -> Table:
    spans, rows = period.spans(_MOST_TABLE_ROWS), []
    for span in spans:
        figures = dict(span.figures)
        if (gain := figures["estimated_gain_db"]) is not None:
            figures["estimated_gain_db"] = gain - _first_gain(spans)
        cells = ["-" if value is None else f"{round(value, 1) + 0:.1f}" for value in figures.values()]
        share = f"{100 * span.control_share:.0f} %" if span.daemon_s else "no daemon"
        rows.append([shown(span.start, _MINUTES), share, _result(span), *cells])
    header = ["From", "Control", "Atten.", "Noise*", "Error", "Drive", "Gain*", "Warming*"]
    return Table(
        "By date, in the controller's band: levels in dBFS, warming in °C, gain in dB over the first row's; "
        "* is estimated",
        header,
        rows,
    )


def events(period: Period, most: int) -> Table:
    entries, earlier = period.entries(most)
    title = f"The last events; {earlier} came earlier, which --until or a CSV shows" if earlier else "Events"
    return Table(title, ["Time", "What happened"], [[shown(entry.time), entry.text] for entry in entries])


def _draw(period: Period, spans: list[Span], unit: str, curves: dict[str, list[Any]], axes: "Axes") -> None:
    edges, seconds = [span.start for span in spans] + [period.until], period.until - period.since
    for label, values in curves.items():
        heights = [float("nan") if value is None else value for value in values]
        axes.stairs(heights, edges, baseline=None, label=label if len(curves) > 1 else None, linewidth=1.1)
    # A gap too short to see is widened, unless there are so many that they would hide the plot.
    least = seconds / 300 * (len(period.gaps) < 50)
    bars = [
        (start, max(end - start, least)) for start, end in period.gaps if end - start + least > seconds / 3000
    ]
    over = axes.get_xaxis_transform()
    if bars:
        axes.broken_barh(bars, (0, 1), transform=over, color="#c9ced3", linewidth=0, label="no daemon")
    if unit == "Attenuation (dB)" and (times := period.warning_times(seconds / _MOST_POINTS)):
        axes.plot(times, [0.03] * len(times), "|", transform=over, color="#a31515", label="warning")
    step = step_for(seconds, 7)
    ticks = round_times(period.since, period.until, step) or [period.since]
    form = "%H:%M\n%d %b" if step < DAY else "%a\n%d %b" if step < 7 * DAY else "%d %b\n%Y"
    axes.set_xticks(ticks, [shown(tick, form) for tick in ticks])
    axes.set(xlim=(period.since, period.until), ylabel=unit)
    if unit.endswith("(%)"):
        axes.set_ylim(-3, 103)
    elif (lacking := _LEAST_RANGE + axes.get_ylim()[0] - axes.get_ylim()[1]) > 0:
        axes.set_ylim(axes.get_ylim()[0] - lacking / 2, axes.get_ylim()[1] + lacking / 2)


def _panels(period: Period, prefix: str) -> list[Panel]:
    spans = period.spans(_MOST_POINTS)
    first_gain = _first_gain(spans)

    def each(pick: Callable[[Span], float | None]) -> list[float | None]:
        return [pick(span) if span.daemon_s else None for span in spans]

    def figure(name: str) -> list[float | None]:
        return [span.figures[name] for span in spans]

    means, worst = each(lambda span: span.result_db), each(lambda span: span.lowest_db)
    has_several_rows = any(mean and low and mean - low > 0.01 for mean, low in zip(means, worst, strict=True))
    plots = [
        (
            "Attenuation",
            "In the controller's band, while in control with the fan on. It is estimated where the baseline "
            "no longer holds.",
            "Attenuation (dB)",
            {"mean": means} | ({f"worst {period.row_length}": worst} if has_several_rows else {}),
        ),
        (
            "Time in control",
            "The rest was muted, measuring, waiting for a cable or a card, or without a daemon.",
            "Share (%)",
            {"": each(lambda span: 100 * span.control_share)},
        ),
        (
            "Levels",
            "At the error microphones, in the controller's band. The level without control is estimated.",
            "Level (dBFS)",
            {"with control": figure("error_db"), "without control": figure("estimated_noise_db")},
        ),
        (
            "Drive",
            "The output to the loudspeaker that works hardest.",
            "Level (dBFS)",
            {"": figure("drive_db")},
        ),
        (
            "The loop's gain",
            "Estimated, from loudspeakers to error microphones, against the period's start. A steady fall "
            "is a loudspeaker or microphone that is fading.",
            "Change (dB)",
            {"": [gain and gain - first_gain for gain in figure("estimated_gain_db")]},
        ),
        (
            "Warming",
            "Estimated, since the rig was last measured from nothing.",
            "Change (°C)",
            {"": figure("estimated_warming_c")},
        ),
    ]
    return [
        Panel(prefix + title, caption, partial(_draw, period, spans, unit, curves))
        for title, caption, unit, curves in plots
        if any(value is not None for values in curves.values() for value in values)
    ]


def history_page(periods: list[Period]) -> Page:
    page = Page("History", headline(*periods))
    for period in periods:
        prefix = f"{period.rig}: " * (len(periods) > 1)
        page.facts |= {prefix + label: text for label, text in facts(period).items()}
        page.panels += _panels(period, prefix)
        tables = by_date(period), events(period, _MOST_PAGE_EVENTS)
        page.tables += [Table(prefix + table.title, table.header, table.rows) for table in tables]
    return page


def history_csv(periods: list[Period]) -> str:
    """Every row, and one for each gap. Each event stands in the row in which it happened."""
    from ..records.sweep import csv_cell  # with imports that the terminal's answer need not wait for

    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(["rig", "start", "end", "daemon", "control_share", "fan_off_share", *FIGURES, "events"])
    for period in periods:
        entries = deque(entry for entry in period.entries()[0] if entry.level != "gap")
        gaps = [(start, end, None, 0, *[None] * len(FIGURES)) for start, end in period.gaps]
        rows, rig = sorted([*period.rows, *gaps], key=lambda row: row[0]), csv_cell(period.rig)
        times = {when: in_iso(when) for when in {when for row in rows for when in row[:2]}}
        for row in rows:
            (start, end, control, fan_off, *figures), said = row, []
            while entries and (entries[0].time <= end or row is rows[-1]):
                entry = entries.popleft()
                said.append(f"{shown(entry.time, '%H:%M:%S')} {entry.text}")
            shares = [round(seconds / (end - start), 3) for seconds in (control or 0, fan_off)]
            table.writerow(
                [rig, times[start], times[end], int(control is not None), *shares, *figures, " ".join(said)]
            )
    return text.getvalue()
