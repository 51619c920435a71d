"""The kinds of plot that the pages share."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, decibels
from ..dsp.spectra import transfer
from ..records.curves import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GREY = "#7a858f"
# As on the live page. No other line is orange.
WITHOUT_CONTROL, WITH_CONTROL = "#c2570a", "#0063a6"
_SPECTRUM_COLOURS = {"without control": WITHOUT_CONTROL, "with control": WITH_CONTROL}
_MOST_PATHS = 16


def literal(label: str) -> str:
    """Matplotlib hides a label that starts with an underscore."""
    return f" {label}" if label.startswith("_") else label


def frequency_axis(axes: "Axes", rate: float, label: str) -> None:
    axes.set(xlabel="Frequency (Hz)", ylabel=label, xlim=(0, rate / 2))


def keep_to_range(axes: "Axes", span_db: float) -> None:
    """So that one deep notch, or silence, does not flatten the rest."""
    highest = axes.dataLim.y1
    if np.isfinite(highest):
        axes.set_ylim(max(axes.dataLim.y0, highest - span_db) - 2, highest + 3)


def plot_curve(axes: "Axes", curve: Curve, label: str) -> None:
    axes.plot(curve.seconds, np.clip(curve.attenuation_db, -60, 150), label=literal(label))
    axes.set(xlabel="Time (s)", ylabel="Attenuation (dB)")


def plot_spectra(axes: "Axes", spectra: dict[str, Array], rate: int) -> None:
    for label, power in spectra.items():
        hertz = np.linspace(0, rate / 2, len(power))
        colour = {"color": _SPECTRUM_COLOURS[label]} if label in _SPECTRUM_COLOURS else {}
        axes.plot(hertz[1:], decibels(power[1:] / hertz[1]), label=literal(label), **colour)  # type: ignore[arg-type]
    frequency_axis(axes, rate, "Power density (dBFS/Hz)")
    keep_to_range(axes, 100)


def nominal_hz(centres: Array) -> Array:
    """The usual names of the bands: 63 and 125, not 63.1 and 125.9."""
    nominal = np.outer([10, 100, 1000, 10000], [1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8]).ravel()
    return np.asarray(nominal[np.argmin(np.abs(nominal - centres[:, None]), axis=1)])


def band_axis(axes: "Axes", centres: Array) -> None:
    every, names = 1 + len(centres) // 9, [f"{hertz:g}" for hertz in nominal_hz(centres)]
    axes.set_xticks(range(0, len(centres), every), names[::every])
    axes.set(xlabel="Third octave (Hz)", ylabel="Attenuation (dB)")
    axes.axhline(0, color="black", linewidth=0.7)
    # A band that was silent without control would flatten the rest.
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -40))


def each_path(response: Array, outputs: str, inputs: str) -> dict[str, Array]:
    """The single paths of (taps, outputs, inputs), by name."""
    pairs = list(np.ndindex(response.shape[1:]))[:_MOST_PATHS]
    return {f"{inputs}_{i + 1} to {outputs}_{o + 1}": response[:, o, i] for o, i in pairs}


def plot_responses(axes: "Axes", paths: dict[str, Array], rate: int, label: str) -> None:
    for name, path in paths.items():
        axes.plot(np.arange(len(path)) * 1000 / rate, path, label=name, marker="." if len(path) < 40 else "")
    axes.set(xlabel="Delay (ms)", ylabel=label)


def plot_gains(axes: "Axes", paths: dict[str, Array], rate: int) -> None:
    for name, path in paths.items():
        gain = np.abs(transfer(path, 1024))
        axes.plot(np.linspace(0, rate / 2, len(gain)), decibels(gain**2), label=name)
    frequency_axis(axes, rate, "Gain (dB)")
    keep_to_range(axes, 60)
