"""`--figure`: one plot of runs or of a sweep, to go straight into a paper, and its numbers as CSV."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, decibels
from ..errors import InputError
from ..records.curves import Curve
from ..records.folder import StoredRun
from ..records.sweep import StoredSweep, csv_text
from . import plots
from .analysis import Analysis
from .comparison import labels_of
from .ensembles import ensembles_of, is_impulsive, relabelled
from .mean_curves import PERCENTILES, MeanCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = (".pdf", ".svg", ".png", ".csv")
_MOST_LINES = 8
_POINTS, _MARKERS = 300, 6
_UNCONTROLLED = "without control"
_SAME_NOISE_DB = 1


@dataclass(frozen=True)
class Subject:
    """The runs that one line stands for."""

    label: str
    folders: list[Path]
    stored_curves: list[Curve] | None = None  # a sweep keeps them
    by_decibels: bool = False  # the runs are averaged, and not by their powers

    @cached_property
    def analyses(self) -> list[Analysis]:
        return [Analysis(StoredRun(folder)) for folder in self.folders]


def subjects_of(source: StoredSweep | list[StoredRun], labels: list[str]) -> list[Subject]:
    if isinstance(source, list):
        names = labels_of(source) if len(source) > 1 else [source[0].summary["algorithm"]]
        return [
            Subject(name, [run.folder]) for name, run in zip(relabelled(names, labels), source, strict=True)
        ]
    groups = ensembles_of(source)
    # With the tuned names, so that the labels of a table serve for its figure too.
    names, impulsive = (
        relabelled([*(each.label for each in groups), *source.tune], labels),
        is_impulsive(groups),
    )
    return [
        Subject(
            name + group.omission, [each.folder for each in group.scored_members], group.curves(), impulsive
        )
        for name, group in zip(names, groups, strict=False)
    ]


@dataclass(frozen=True, eq=False)
class Line:
    label: str
    x: Array
    mean: Array
    low: Array  # the PERCENTILES of the runs
    high: Array
    runs: Array


def _line(label: str, x: Array, mean: Array, each: Array) -> Line:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where no run has a figure
        low, high = np.nanpercentile(each, PERCENTILES, axis=0)
    return Line(label, x, mean, low, high, np.isfinite(each).sum(axis=0))


def _learning(subjects: list[Subject], *, as_error: bool) -> Iterator[Line]:
    for subject in subjects:
        curves = subject.stored_curves
        if curves is None:
            curves = [each.curve for each in subject.analyses if each.curve]
        if curves:
            mean = MeanCurve.of(curves, _POINTS, as_error=as_error, by_decibels=subject.by_decibels)
            yield Line(subject.label, mean.seconds, mean.mean, mean.low, mean.high, mean.runs)


def _spectrum(label: str, hertz: Array, powers: Array, *, by_decibels: bool) -> Line:
    each = decibels(powers)
    return _line(label, hertz, each.mean(axis=0) if by_decibels else decibels(powers.mean(axis=0)), each)


def _spectra(subjects: list[Subject]) -> Iterator[Line]:
    controlled, uncontrolled = [], []
    for subject in subjects:
        if pairs := [each.spectra for each in subject.analyses if each.spectra]:
            hertz = np.linspace(0, subject.analyses[0].run.rate / 2, len(pairs[0][0]))[1:]
            before, after = np.swapaxes(pairs, 0, 1)[..., 1:] / hertz[0]
            name = f"{subject.label}, {_UNCONTROLLED}"
            uncontrolled.append(_spectrum(name, hertz, before, by_decibels=subject.by_decibels))
            controlled.append(_spectrum(subject.label, hertz, after, by_decibels=subject.by_decibels))
    first = uncontrolled[0].mean if uncontrolled else np.zeros(0)
    if all(len(x.mean) == len(first) and np.mean(abs(x.mean - first)) < _SAME_NOISE_DB for x in uncontrolled):
        uncontrolled = [replace(line, label=_UNCONTROLLED) for line in uncontrolled[:1]]
    yield from uncontrolled + controlled


def _bands(subjects: list[Subject]) -> Iterator[Line]:
    for subject in subjects:
        if bands := [each.band_attenuation() for each in subject.analyses if each.spectra]:
            each = np.array([attenuation for _, attenuation in bands])
            yield _line(subject.label, plots.nominal_hz(bands[0][0]), each.mean(axis=0), each)


@dataclass(frozen=True)
class PaperFigure:
    kind: str
    lines: list[Line]
    columns: tuple[str, str]  # in CSV, of x and y
    y_label: str
    missing: list[str]  # the labels that have nothing to draw

    @classmethod
    def of(cls, kind: str, subjects: list[Subject], *, as_error: bool) -> "PaperFigure":
        if kind == "spectrum":
            lines, names = _spectra(subjects), ("frequency_hz", "density_db", "Power density (dBFS/Hz)")
        elif kind == "bands":
            lines, names = _bands(subjects), ("band_hz", "attenuation_db", "Attenuation (dB)")
        else:
            y = ("mse_db", "Mean square error (dB)") if as_error else ("attenuation_db", "Attenuation (dB)")
            lines, names = _learning(subjects, as_error=as_error), ("time_s", *y)
        drawn = list(lines)
        if not drawn:
            raise InputError(f"--figure {kind}: no run has a result to draw; `ancd report` alone says why")
        missing = [each.label for each in subjects if each.label not in {line.label for line in drawn}]
        return cls(kind, drawn, names[:2], names[2], missing)

    def content(self, suffix: str, width_cm: float) -> bytes:
        if suffix == ".csv":
            return csv_text(self._rows()).encode(errors="replace")
        if len(self.lines) > _MOST_LINES:
            raise InputError(
                f"--figure: {len(self.lines)} lines cannot be told apart, and the limit is {_MOST_LINES}; "
                "write the numbers with -o FILE.csv, or sweep fewer combinations"
            )
        from .drawing import column_figure

        return column_figure(self._draw, width_cm, suffix[1:])

    def _rows(self) -> Iterator[list[Any]]:
        yield ["label", *self.columns, *(f"percentile_{share}_db" for share in PERCENTILES), "runs"]
        for line in self.lines:
            for *values, runs in zip(line.x, line.mean, line.low, line.high, line.runs, strict=True):
                yield [
                    line.label,
                    *(round(float(v), 4) if np.isfinite(v) else None for v in values),
                    int(runs),
                ]

    def _draw(self, axes: "Axes") -> None:
        bands = max((line.x for line in self.lines), key=len)
        for number, line in enumerate(self.lines):
            x = np.searchsorted(bands, line.x) if self.kind == "bands" else line.x
            # Each line has its markers at other places, so that lines which coincide all show.
            apart = 1 if self.kind == "bands" else max(len(x) // _MARKERS, 1)
            style: dict[str, Any] = {"markevery": (int(apart * (number + 0.5) / len(self.lines)), apart)}
            if line.label == _UNCONTROLLED:
                style = {"color": plots.GREY, "linestyle": "-", "marker": "", "linewidth": 1.6}
            (drawn,) = axes.plot(x, line.mean, label=plots.literal(line.label), **style)
            if line.runs.max() > 1:
                axes.fill_between(x, line.low, line.high, color=drawn.get_color(), alpha=0.15, linewidth=0)
        axes.margins(x=0.03 * (self.kind == "bands"))
        if self.kind == "bands":
            plots.band_axis(axes, bands)
        elif self.kind == "spectrum":
            plots.frequency_axis(axes, 2 * max(line.x[-1] for line in self.lines), self.y_label)
            plots.keep_to_range(axes, 100)
        else:
            axes.set(xlabel="Time (s)", ylabel=self.y_label, xlim=(round(axes.dataLim.x0 - 0.05, 0), None))
            # A run that diverges would flatten the others.
            start = float(np.nanmedian([line.mean[0] for line in self.lines]))
            low, high = axes.get_ylim()
            is_error = self.columns[1] == "mse_db"
            axes.set_ylim((low, min(high, start + 30)) if is_error else (max(low, -30), high))
