"""One frame of `ancd top`. It fits 80 by 24."""

from datetime import datetime
from typing import Any

from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ..event_words import sentence
from ..wording import attenuation_text, baseline_text, level_facts, moved_text

_EIGHTHS = " ▁▂▃▄▅▆▇█"
_STATE_COLOURS = {"adapting": "green", "recovering": "red", "waiting-for-device": "red"}
_LEVEL_COLOURS = {"info": "", "warning": "yellow", "error": "red"}
_HEALTH_COLOURS = ("green", "yellow", "red")
_AXIS = 8  # columns left of a chart


def _chart(title: str, columns: list[tuple[float, str]], low: float, high: float, foot: str) -> Text:
    """Four lines of bars, each with a value in dB and a colour."""
    text = Text(f"{title}\n", style="bold", no_wrap=True, overflow="crop")
    for line in reversed(range(4)):
        label = {3: f"{high:.0f} dB", 0: f"{low:.0f} dB"}.get(line, "")
        text.append(f"{label:>{_AXIS - 1}} ", style="not bold dim")
        for value, colour in columns:
            eighths = round(32 * (value - low) / (high - low)) - 8 * line
            text.append(_EIGHTHS[min(max(eighths, 0), 8)], style=f"not bold {colour}")
        text.append("\n")
    return text.append(" " * _AXIS + foot, style="not bold dim")


def _history(values: list[float | None], width: int) -> Text:
    shown = [value or 0 for value in values[-max(width - _AXIS, 1) :]]
    high = 10 * (max([0, *shown]) // 10 + 1)
    return _chart("Attenuation", [(value, "green") for value in shown], 0, high, f"the last {len(shown)} s")


def _spectrum(spectra: dict[str, list[float]]) -> Text:
    after = spectra["after"]
    before = spectra.get("before", after)
    high = 10 * (max(before + after) // 10 + 1)
    columns = [
        column
        for old, new in zip(before, after, strict=True)
        for column in ((old, "yellow"), (old, "yellow"), (new, "cyan"), (new, "cyan"), (high - 60, ""))
    ]
    foot = "".join(f"{hertz:<5.0f}" for hertz in spectra["hertz"]).rstrip() + " Hz"
    return _chart("Spectrum: before (left, yellow) and after (right, cyan)", columns, high - 60, high, foot)


def _levels(status: dict[str, Any]) -> Table:
    table = Table.grid(padding=(0, 1))
    cells: list[RenderableType] = []
    for name, level in status["levels_db"].items():
        reading = status["faults"].get(name) or ("silent" if level < -150 else f"{level:.0f} dBFS")
        cells += [name, ProgressBar(total=80, completed=max(level + 80, 0), width=10), f"{reading:>9}  "]
    for start in range(0, len(cells), 6):
        table.add_row(*cells[start : start + 6])
    return table


def _event(event: dict[str, Any]) -> Text:
    line = f"{datetime.fromisoformat(event['timestamp']).astimezone():%H:%M:%S}  {sentence(event)}"
    return Text(line, style=_LEVEL_COLOURS[event["level"]], no_wrap=True, overflow="ellipsis")


def _remarks(status: dict[str, Any]) -> list[Text]:
    moved, health = moved_text(status), status.get("health")
    return [
        *([Text(health["text"], f"bold {_HEALTH_COLOURS[health['code']]}")] if health else []),
        *(Text(f"{label[9:]}: {text}") for label, text in list(level_facts(status).items())[:2]),
        *(
            [Text(f"the baseline is {baseline_text(status)}", "yellow")]
            if status.get("baseline_holds") is False
            else []
        ),
        *([Text("safety.output_rms holds the result back", "yellow")] if status.get("held_back") else []),
        *([Text(f"the rig has moved: {moved}")] if moved else []),
    ]


def view(status: dict[str, Any], width: int) -> RenderableType:
    state, times, deadline = status["state"], status["callback_us"], status["deadline_us"]
    load = (
        f"{100 * times['p50'] / deadline:.1f} % ({times['p50']:.1f} us)" if deadline else f"{times['p50']} us"
    )
    return Group(
        Text.assemble(
            (status["name"], "bold"),
            (f"  {state}  ", f"bold {_STATE_COLOURS.get(state, 'yellow')}"),
            (attenuation_text(status), "bold"),
            f"  {status['algorithm']}, {status['taps']} taps, {status['seconds']:.0f} s",
        ),
        Text(f"callback load {load}   xrun flags {status['xruns']}   guard trips {status['guard_trips']}"),
        *_remarks(status),
        _levels(status),
        _history(status["history"], width),
        _spectrum(status["spectra"]) if status["spectra"] else "",
        Text("Last events", style="bold"),
        *map(_event, status["events"][min(len(_remarks(status)) - 5, -1) :]),
    )
