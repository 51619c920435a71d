"""The mean of several runs' learning curves, with their spread."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from ..arrays import Array, decibels
from ..records.curves import Curve
from .plots import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PERCENTILES = (10, 90)


@dataclass(frozen=True, eq=False)
class MeanCurve:
    """In dB. NaN only where no run has a figure."""

    seconds: Array
    mean: Array
    low: Array  # the PERCENTILES of the runs
    high: Array
    runs: Array  # that have a figure at each time

    @classmethod
    def of(
        cls, curves: list[Curve], points: int, *, as_error: bool = False, by_decibels: bool = False
    ) -> Self:
        """Of the attenuation, or `as_error` of the mean square error. Powers are averaged, as in papers,
        or else `by_decibels`, as in papers on impulsive noise."""
        curves = [curve.thinned(points) for curve in curves]
        seconds = max((curve.seconds for curve in curves), key=lambda times: times[-1])
        heard, noise = (
            np.array([np.interp(seconds, c.seconds, getattr(c, name), np.nan, np.nan) for c in curves])
            for name in ("heard", "uncontrolled")
        )
        noise[np.isnan(heard)] = np.nan
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of times with no run
            if as_error:
                mean, each = decibels(np.nanmean(heard, axis=0)), decibels(heard)
            else:
                mean, each = decibels(np.nanmean(noise, 0), np.nanmean(heard, 0)), decibels(noise, heard)
            if by_decibels:
                mean = np.nanmean(each, axis=0)
            low, high = np.nanpercentile(each, PERCENTILES, axis=0)
        return cls(seconds, mean, low, high, np.isfinite(heard).sum(axis=0))


def draw_mean_curves(axes: "Axes", curves: list[tuple[str, MeanCurve]]) -> None:
    for label, curve in curves:
        mean, low, high = np.clip([curve.mean, curve.low, curve.high], -60, 150)
        (line,) = axes.plot(curve.seconds, mean, label=literal(label))
        if curve.runs.max() > 1:
            axes.fill_between(curve.seconds, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
    axes.set(xlabel="Time (s)", ylabel="Attenuation (dB)")
