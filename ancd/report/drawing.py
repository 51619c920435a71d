"""Turns panels into pictures. The only module that imports Matplotlib."""

import io
import logging
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# Its notes about caches and fonts would spoil the JSON log on stderr.
logging.getLogger("matplotlib").setLevel(logging.ERROR)

import matplotlib  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.rcsetup import cycler  # noqa: E402

from ..errors import InputError  # noqa: E402
from .panel import Panel  # noqa: E402

_WIDTH, _HEIGHT = 5.2, 3.1  # inches
_MOST_LABELS = 12
# Okabe and Ito's, which colour-blind readers can tell apart; less the oranges, which mean "without control".
_COLOURS = ["#0072b2", "#009e73", "#cc79a7", "#000000", "#56b4e9", "#7a858f"]
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(linestyle=["-", "--", ":"]) * cycler(color=_COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e8eb",
    "lines.linewidth": 1.1,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
    "text.usetex": False,  # whatever the user's matplotlibrc says
    "savefig.bbox": "standard",
    "svg.fonttype": "none",
    "svg.hashsalt": "ancd",
    "pdf.fonttype": 42,
}
# For print: no two lines share a dash or a marker, so they differ in grey too.
_DASHES = ["-", "--", "-.", ":", (0, (7, 1.5)), (0, (4, 1, 1, 1, 1, 1)), (0, (2, 2)), (0, (6, 1, 2, 1))]
_PRINT_STYLE: dict[Any, Any] = _STYLE | {
    "axes.prop_cycle": cycler(
        color=["#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9", "#7a858f"],
        linestyle=_DASHES,
        marker=list("os^DvPX*"),
    ),
    "font.size": 8,
    "legend.fontsize": 7.5,
    "legend.handlelength": 3.2,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 0.9,
    "lines.markersize": 3.5,
    "lines.markerfacecolor": "white",
    "lines.markeredgewidth": 0.8,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "svg.fonttype": "path",  # so that it needs no font where it is opened
}
_CM_AN_INCH = 2.54
_UNDATED: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def _styled(style: dict[Any, Any] = _STYLE) -> Iterator[None]:
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):
        yield


def _draw(panel: Panel, axes: Axes) -> int:
    """With its legend above it, where that hides no data. Returns the legend's rows."""
    panel.draw(axes)
    handles, labels = axes.get_legend_handles_labels()
    del handles[_MOST_LABELS:], labels[_MOST_LABELS:]
    if not handles:
        return 0
    labels = [label if len(label) <= 60 else f"{label[:28]}...{label[-29:]}" for label in labels]
    columns = max(min(62 // (max(map(len, labels)) + 6), len(labels)), 1)
    axes.legend(handles, labels, ncols=columns, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return -(-len(labels) // columns)


def inline_svg(panel: Panel) -> str:
    with _styled():
        figure = Figure()
        # Fixed margins take half the time of a computed layout, and a stopping daemon has little.
        legend = 0.15 + 0.2 * _draw(panel, figure.add_subplot())
        height = _HEIGHT + legend
        figure.set_size_inches(_WIDTH, height)
        figure.subplots_adjust(0.15, 0.52 / height, 0.955, 1 - legend / height)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    start = svg.index("<svg")
    end = svg.index(">", start)
    # Inside HTML it needs no namespaces, and the style sheet sets its size.
    return re.sub(r' (xmlns[:\w]*|width|height)="[^"]*"', "", svg[start:end]) + ' role="img"' + svg[end:]


def sheet(heading: str, panels: list[Panel], kind: str) -> bytes:
    """All panels on one PDF, SVG or PNG."""
    columns = min(max(len(panels), 1), 2)
    rows = -(-len(panels) // columns)
    with _styled():
        figure = Figure((columns * _WIDTH, rows * (_HEIGHT + 0.7) + 0.6), layout="constrained")
        figure.suptitle(textwrap.fill(heading, 55 * columns), fontsize=11, fontweight="bold")
        for number, panel in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, number)
            axes.set_title(panel.title, loc="left", fontsize=11, pad=6 + 14.5 * _draw(panel, axes))
        content = io.BytesIO()
        figure.savefig(content, format=kind, dpi=130)
    return content.getvalue()


@contextmanager
def _refusing_missing_letters() -> Iterator[None]:
    """Matplotlib would draw a box for each."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    codes = re.findall(r"Glyph (\d+) .* missing", "\n".join(str(each.message) for each in caught or ()))
    if letters := "".join(dict.fromkeys(chr(int(code)) for code in codes)):
        raise InputError(
            f"--figure: the font has no {letters!r}; rename that line with --label, or name a font that has "
            "them as font.family in a matplotlibrc file"
        )


def column_figure(draw: Callable[[Axes], None], width_cm: float, kind: str) -> bytes:
    """Exactly so wide, so that its letters keep their size on the page. The legend is above the plot."""
    width = width_cm / _CM_AN_INCH
    with _styled(_PRINT_STYLE), _refusing_missing_letters():
        figure = Figure((width, width), layout="constrained")
        draw(axes := figure.add_subplot())
        handles, labels = axes.get_legend_handles_labels()
        labels = [textwrap.fill(label, int(5 * width_cm) - 5) for label in labels]
        for columns in range(min(len(labels), 4), 0, -1):
            legend = figure.legend(handles, labels, loc="outside upper center", ncols=columns)
            extent = legend.get_window_extent()
            if columns == 1 or extent.width < 0.97 * width * figure.dpi:
                break
            legend.remove()
        figure.set_figheight(min(0.68 * width, 3.2) + extent.height / figure.dpi)
        content = io.BytesIO()
        figure.savefig(content, format=kind, dpi=600, metadata=_UNDATED.get(kind))
    return content.getvalue()
