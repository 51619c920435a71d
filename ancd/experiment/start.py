"""`controller.start_from`: stored weights, made to fit the controller that is to run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..acoustics.path import response_of
from ..arrays import Array, fit_length, real_array
from ..config.schema import Config
from ..control.band import Band, meter_filter
from ..control.structure import Structure
from ..control.whole_filter import WholeFilter, fit_weights
from ..dsp.iir import frequency_response
from ..dsp.spectra import power_spectrum
from ..errors import InputError, blaming
from ..formats.containers import read_contents
from ..formats.path_files import load_path
from ..identification.model import RigModel
from ..native.designs import ControllerDesign
from ..records.folder import CONFIG, WEIGHTS
from ..records.layout import Layout
from .past_run import PastRun, StoredFilter, open_run

# By how much the error of a conversion is under the filter's own output.
FAITHFUL_DB, USABLE_DB = 45, 15
_SPECTRUM_FLOOR = 1e-4  # of its mean: keeps the converted filter tame where the noise had no power


@dataclass(frozen=True, eq=False)
class Start:
    """Its references are already those of the controller that is to run."""

    stored: StoredFilter
    run: PastRun | None = None
    is_bare: bool = False  # nothing is known of what filtered the weights, so they are taken as they are
    taps: int = 0  # that `taps: auto` starts with
    model: RigModel | None = None  # of the loop that they were made for, where it is known
    heard: Array | None = None  # references that they were learnt from, where there is no run

    def is_same_as(self, other: "Start") -> bool:
        return np.array_equal(self.stored.whole.weights, other.stored.whole.weights)

    @property
    def shortest(self) -> int:
        return len(self.stored.whole.weights)

    def with_its_highpass(self, design: ControllerDesign, band: Band) -> ControllerDesign:
        """For a filter that does not adapt, and so can run just as it did."""
        if self.is_bare or self.stored.rate != band.rate:
            return design
        return replace(design, reference_filter=self.stored.whole.reference_filter)

    def weights_for(
        self, design: ControllerDesign, band: Band, lead: int, converters: Callable[[Array], Array]
    ) -> tuple[Array, float]:
        """The weights that make this design the same filter, and by how many dB their error is under it.

        `lead` and `converters` are the new rig's.
        """
        stored, old, new = self.stored, self.stored.whole, WholeFilter.of(design)
        later = 0 if stored.noise_lead is None else lead / band.rate - stored.noise_lead / stored.rate
        if self.is_bare:
            old = replace(new, weights=old.weights)
        if (
            stored.rate == band.rate
            and not later
            and np.array_equal(old.reference_filter, new.reference_filter)
        ):
            same_output = np.array_equal(old.output_filter, new.output_filter)  # type: ignore[arg-type]
            weights = old.weights if same_output else old.behind_highpass
            if (same_output or new.output_filter is None) and not weights[design.taps :].any():
                return fit_length(weights, design.taps), np.inf

        span = max(design.taps, self.shortest * band.rate / stored.rate, band.rate / 2)
        hertz = np.fft.rfftfreq(1 << int(4 * span).bit_length(), 1 / band.rate)
        wanted = old.transfer(hertz / stored.rate) * np.exp(-2j * np.pi * hertz * later)[:, None, None]
        around = new.around_weights(hertz / band.rate)
        earlier = self.run and self.run.converters
        if earlier and stored.noise_lead is None and stored.rate != band.rate:
            # From a microphone to a loudspeaker, the converters' delay is part of the filter.
            wanted *= earlier(np.minimum(hertz / stored.rate, 0.5))[:, None, None]
            around *= converters(hertz / band.rate)
        in_band = np.abs(frequency_response(meter_filter(band.edges, band.rate), hertz / band.rate)) ** 2
        power = self._reference_power(hertz) * in_band
        return fit_weights(wanted, around, power + _SPECTRUM_FLOOR * power.mean(), design.taps)

    def _reference_power(self, hertz: Array) -> Array:
        """Weights mean something only where the noise that they learnt from had power."""
        run, heard, rate = self.run, self.heard, round(self.stored.rate)
        if run and run.frames >= run.rate:
            signals = run.read(max(run.frames - 8 * run.rate, 0), run.frames)
            heard = signals["control" if run.structure == "feedback" else "reference"]
        if heard is None or len(heard) < rate:
            return np.asarray(hertz < 0.45 * min(rate, 2 * hertz[-1]), dtype=float)
        power = power_spectrum(heard, rate // 4 * 2).sum(axis=1) + 1e-60
        return np.interp(hertz, np.linspace(0, rate / 2, len(power)), power, right=0)


def _read_file(file: Path, config: Config, layout: Layout, notes: list[str]) -> Start:
    """Arrays of NumPy's or called `weights` are weights. Any other file is a whole FIR filter."""
    structure, rate, arrays = config.controller.structure, None, {}
    if file.suffix.lower() in (".npz", ".npy", ".mat"):
        with blaming(file):
            arrays = read_contents(file).variables
            if stored := StoredFilter.from_arrays(arrays):
                return Start(stored)
    is_bare = "weights" in arrays or file.suffix.lower() == ".npy"
    if is_bare:
        with blaming(file):
            weights = real_array(arrays.get("weights", next(iter(arrays.values()), [])), "the weights")
        weights = weights.ravel() if weights.ndim == 2 and len(weights) == 1 else weights
        if not weights.size or weights.ndim not in (1, 2, 3):
            raise InputError(f"{file}: has shape {weights.shape}; give (taps, loudspeakers, references)")
        rate = float(arrays["rate"].item()) if "rate" in arrays and arrays["rate"].size == 1 else None
        notes.append(
            f"controller.start_from: {file.name} is taken as this algorithm's weights, which work behind the "
            "band's high-pass; a run's folder is converted exactly"
        )
    else:
        path = load_path(file)
        weights, rate = response_of(path), path.rate
    if rate is None:
        notes.append(
            f"controller.start_from: {file.name} states no rate, so it is taken to be at {config.rate} Hz"
        )
    # A table has a column for each loudspeaker and, within it, each reference.
    if (weights.ndim < 3 or not is_bare) and weights[0].size % layout.speakers == 0:
        weights = weights.reshape(len(weights), layout.speakers, -1)
    weights = weights.reshape(weights.shape + (1,) * (3 - weights.ndim))
    if structure == "hybrid" and weights[0, 0].size == layout.references:
        structure = "feedforward"
    return Start(StoredFilter(WholeFilter(weights), rate or config.rate, structure), is_bare=is_bare)


def with_references(stored: StoredFilter, structure: Structure, layout: Layout) -> StoredFilter:
    weights, mics = stored.whole.weights, layout.estimates or layout.error_mics
    if stored.structure != structure and structure != "hybrid":
        raise InputError(
            f"its weights are for `structure: {stored.structure}`, and mean nothing with `{structure}`; "
            f"set controller.structure to {stored.structure}"
        )
    given = layout.references * (stored.structure != "feedback")
    wanted = layout.speakers, given + mics * (stored.structure != "feedforward")
    if weights.shape[1:] != wanted:
        raise InputError(
            f"its weights are for other channels, {weights.shape[1]} loudspeakers by {weights.shape[2]} "
            f"references, and this rig has {wanted[0]} by {wanted[1]}; use the same channels"
        )
    if stored.structure != structure:
        added = (0, mics) if stored.structure == "feedforward" else (layout.references, 0)
        weights = np.pad(weights, [(0, 0), (0, 0), added])
    return replace(stored, whole=replace(stored.whole, weights=weights))


def run_of(place: Path) -> Path | None:
    """The run's folder that `start_from` names, itself or by its weights."""
    if place.name == WEIGHTS and (place.parent / CONFIG).exists():
        return place.parent
    return place if place.is_dir() or not (place.suffix or place.exists()) else None


def read_start(config: Config, layout: Layout, noise_lead: int | None, notes: list[str]) -> Start:
    """`noise_lead` is the new rig's, as StoredFilter has it. Adds to `notes`."""
    assert config.controller.start_from
    place = Path(config.controller.start_from)
    if folder := run_of(place):
        run = open_run(folder)
        start = Start(run.stored_filter(), run)
    else:
        start = _read_file(place, config, layout, notes)
    stored = start.stored
    with blaming(place):
        if stored.own_output and not config.controller.has_own_output:
            raise InputError(
                "its algorithm had an `output` of its own, and its weights mean nothing without that; "
                "set controller.algorithm to the same file"
            )
        if stored.rate != config.rate and stored.structure != "feedforward":
            raise InputError(
                f"a feedback loop cannot move to another rate, as its delay changes; "
                f"set `rate` to {stored.rate:g}"
            )
        if not 1 / 50 < stored.rate / config.rate < 50:
            raise InputError(
                f"its rate of {stored.rate:g} Hz is too far from {config.rate} Hz; change `rate`"
            )
        is_known = start.run and not (config.simulation and config.simulation.recording)
        if (
            is_known
            and stored.structure != "feedback"
            and (stored.noise_lead is None) != (noise_lead is None)
        ):
            then, now = ("a microphone", "the generated noise")[:: 1 if stored.noise_lead is None else -1]
            raise InputError(f"its reference was {then}, and this rig's is {now}; use the same channels")
        if noise_lead is None:
            stored = replace(stored, noise_lead=None)
        stored = with_references(stored, config.controller.structure, layout)
        model = start.run.model if start.run and config.audio else None
        is_comparable = model and model.through_card and model.rate == config.rate
        is_comparable = model and is_comparable and model.secondary.shape[1] == layout.error_mics
        return replace(start, stored=stored, model=model if is_comparable else None)
