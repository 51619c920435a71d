"""The page that `ancd identify` leaves."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, decibels
from ..control.band import without_wind
from ..dsp.spectra import coherence
from ..experiment.experiment import Experiment
from ..measuring.paths import PATH_TO, Measurement
from ..records.scoring import total_spectrum
from . import plots
from .page import Page
from .panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MICS_OF = {path: mics for mics, path in PATH_TO.items()}


def _by_mic(measurement: Measurement, values: Array, form: str) -> str:
    pairs = zip(measurement.prober.microphones, values, strict=True)
    return ", ".join(f"{name} {form.format(value)}" for name, value in pairs)


def _levels(measurement: Measurement, powers: Array) -> str:
    return _by_mic(measurement, decibels(powers), "{:.0f} dBFS").replace("-300 dBFS", "silent")


def _facts(experiment: Experiment, measurement: Measurement) -> dict[str, str]:
    prober, budget, accuracy = measurement.prober, measurement.budget, measurement.accuracy
    facts = {
        "VAF": _by_mic(measurement, measurement.vaf_percent, "{:.2f} %"),
        "Fit": f"an expected error of {measurement.model_error_db:.0f} dB, from {prober.seconds:.0f} s of "
        f"probe noise at {decibels(prober.signals['control'].var()):.0f} dBFS",
        "Loop delay": f"{measurement.loop_delay_ms:.2f} ms",
        "Level of the probe": _levels(measurement, prober.powers(prober.signals)),
        "Level without it": _levels(measurement, prober.background),
    }
    if measurement.noise and experiment.config.noise_is_ours:
        facts["Level of the noise"] = _levels(measurement, prober.powers(measurement.noise))
    if budget:
        facts["Causality margin"] = (
            f"{budget.margin_ms:.1f} ms: the noise takes {budget.travel_ms:.1f} ms from the reference, "
            f"and anti-noise of the same band {budget.loop_ms:.1f} ms"
        )
    elif experiment.layout.reference_mics and experiment.config.controller.structure != "feedback":
        facts["Causality margin"] = "not known, as the reference shows no broadband noise; tones need none"
    if accuracy:
        facts["Estimation accuracy"] = (
            f"{accuracy.measured_db:.1f} dB on data that was not fitted; "
            f"the theoretical limit is {accuracy.limit_db:.1f} dB"
        )
    for structure, prediction in measurement.predictions.items():
        label = "Expected attenuation" if prediction is measurement.expected else f"With {structure} control"
        facts[label] = f"{prediction.attenuation_db:.1f} dB with {prediction.taps} taps (an estimate)"
    return facts


def _coherence_panel(measurement: Measurement, rate: int) -> Panel:
    prober, noise, size = measurement.prober, measurement.noise, 2 * (rate // 2)

    def draw(axes: "Axes") -> None:
        hertz = np.fft.rfftfreq(size, 1 / rate)
        probed = coherence(prober.signals["control"], prober.signals.named(prober.microphones), size)
        axes.plot(hertz, probed, label=[f"probe to {name}" for name in prober.microphones])
        if noise and noise["reference"].size:
            heard = coherence(noise["reference"], noise["error"], size)
            axes.plot(hertz, heard, label=[f"reference to error_{i + 1}" for i in range(heard.shape[1])])
        plots.frequency_axis(axes, rate, "Coherence (0 to 1)")
        axes.set_ylim(0, 1.02)

    return Panel(
        "Coherence", "From the reference, 0.9 allows 10 dB of attenuation and 0.99 allows 20 dB.", draw
    )


def _budget_panel(measurement: Measurement) -> Panel:
    budget = measurement.budget
    times = {"anti-noise,\nround the loop": budget.loop_ms if budget else measurement.loop_delay_ms}
    if budget:
        times["noise,\nfrom the reference"] = budget.travel_ms

    def draw(axes: "Axes") -> None:
        bars = axes.bar(list(times), list(times.values()), width=0.5, color=["#0072b2", plots.GREY])
        axes.bar_label(bars, fmt="%.1f ms")
        axes.set(ylabel="Time to the error microphone (ms)", xlim=(-0.8, len(times) - 0.2))
        axes.margins(y=0.1)

    race = "To cancel broadband noise, the anti-noise must be the quicker."
    return Panel("Delay budget", race if budget else "Generated or tonal noise sets no deadline.", draw)


def identification_page(experiment: Experiment, measurement: Measurement) -> Page:
    rate, prober = experiment.config.rate, measurement.prober
    paths = {
        label: path
        for name, response in measurement.model.paths.items()
        for label, path in plots.each_path(response, _MICS_OF[name], "control").items()
    }
    starts = {label: path[: rate // 10] for label, path in paths.items()}
    measured = without_wind(prober.signals.named(prober.microphones), rate)
    pair = {"measured": measured, "left by the model": prober.noise(measurement.fit)}
    spectra = {
        name: power for name, signal in pair.items() if (power := total_spectrum(signal, rate)) is not None
    }
    verdict = (
        "the model is good, but see the warning" if measurement.warnings else "the rig is ready for control"
    )
    return Page(
        experiment.config.name,
        f"Verdict: {verdict}{' (in simulation)' * experiment.layout.simulated}.",
        _facts(experiment, measurement),
        measurement.warnings,
        [
            Panel(
                "Impulse responses",
                "The first 100 ms, with converters, buffers and resampling.",
                lambda axes: plots.plot_responses(axes, starts, rate, "Response (full scale)"),
            ),
            Panel(
                "Frequency responses",
                "Control is hard in the notches of a path to an error microphone.",
                lambda axes: plots.plot_gains(axes, paths, rate),
            ),
            _coherence_panel(measurement, rate),
            Panel(
                "Fit",
                "During the probe. What is left is any other noise, and that of the microphones.",
                lambda axes: plots.plot_spectra(axes, spectra, rate),
            ),
            _budget_panel(measurement),
        ],
    )
