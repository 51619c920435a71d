"""The page that sets several runs side by side."""

from typing import TYPE_CHECKING

from ..records.folder import StoredRun
from ..wording import is_estimated, result_db
from . import plots
from .analysis import Analysis
from .page import Page, Table, with_unit
from .panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADER = ["Run", "Algorithm", "Taps", "Attenuation", "Estimated limit", "Converges in", "Overshoot", "State"]


def labels_of(runs: list[StoredRun]) -> list[str]:
    """By whatever first tells them apart."""
    choices = (
        [run.summary["name"] for run in runs],
        [run.summary["algorithm"] for run in runs],
        [run.folder.resolve().name for run in runs],
    )
    numbered = [f"{number}: {run.folder}" for number, run in enumerate(runs, 1)]
    return next((labels for labels in choices if len(set(labels)) == len(runs)), numbered)


def _row(label: str, analysis: Analysis) -> list[str]:
    summary = analysis.summary
    return [
        label,
        summary["algorithm"],
        str(summary["taps"]),
        with_unit(result_db(summary), "dB (estimated)" if is_estimated(summary) else "dB"),
        with_unit(analysis.limit_db, "dB"),
        with_unit(summary["converge_s"], "s", 2),
        with_unit(summary["overshoot_db"], "dB"),
        summary["state"],
    ]


def comparison_page(runs: list[StoredRun]) -> Page:
    analyses = dict(zip(labels_of(runs), map(Analysis, runs), strict=True))
    heard = {label: analysis for label, analysis in analyses.items() if analysis.spectra}
    fastest = max(heard.values(), key=lambda analysis: analysis.run.rate, default=None)

    def draw_curves(axes: "Axes") -> None:
        for label, analysis in analyses.items():
            if analysis.curve:
                plots.plot_curve(axes, analysis.curve.thinned(600), label)

    def draw_spectra(axes: "Axes") -> None:
        for label, analysis in heard.items():
            assert analysis.spectra and fastest
            plots.plot_spectra(axes, {label: analysis.spectra[1]}, analysis.run.rate)
            axes.set_xlim(0, fastest.run.rate / 2)

    def draw_bands(axes: "Axes") -> None:
        for label, analysis in heard.items():
            axes.plot(analysis.band_attenuation()[1], marker=".", label=plots.literal(label))
        if fastest:
            plots.band_axis(axes, fastest.band_attenuation()[0])

    results = {label: db for label, each in analyses.items() if (db := result_db(each.summary)) is not None}
    best = max(results, key=results.__getitem__, default=None)
    return Page(
        f"{len(runs)} runs compared",
        f"{best} did best, with {results[best]:.1f} dB." if best else "None of them has a result yet.",
        panels=[
            Panel("Learning curves", "Each against its own noise.", draw_curves),
            Panel("Spectra with control", "At the end of each recording.", draw_spectra),
            Panel("Attenuation by third octave", "A band below zero got louder.", draw_bands),
        ],
        tables=[Table("Results", _HEADER, [_row(*pair) for pair in analyses.items()])],
    )
