"""A run's folder as something to build on: its settings, its model and its filter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..acoustics.duct import anti_alias
from ..arrays import Array, real_array
from ..control.algorithms import ALGORITHMS, PreconditionedFxlms
from ..control.band import Band
from ..control.design import design_controller
from ..control.distortion import Corrections, as_stored, from_stored
from ..control.structure import STRUCTURES, Structure
from ..control.whole_filter import WholeFilter
from ..dsp.iir import NO_FILTER, both_resamplers
from ..errors import InputError, blaming
from ..formats.containers import read_contents
from ..identification.model import RigModel, read_rig_model
from ..records.folder import CONFIG, FORMAT_VERSION, MODEL, WEIGHTS, StoredRun
from ..records.layout import columns


@dataclass(frozen=True, eq=False)
class StoredFilter:
    """A control filter, with what it takes for granted."""

    whole: WholeFilter
    rate: float
    structure: Structure = "feedforward"
    # Samples by which the generated noise came after the reference; None for a reference microphone.
    noise_lead: int | None = None
    own_output: bool = False  # the weights are for a user's `output`, and are no FIR filter
    corrections: Corrections = ()  # of the loudspeakers' distortion

    def arrays(self) -> dict[str, Any]:
        """As weights.npz holds it."""
        arrays = vars(self.whole) | {
            "rate": self.rate,
            "structure_number": STRUCTURES.index(self.structure),
            "noise_lead": self.noise_lead,
            "own_output": 1 if self.own_output else None,
            "distortion": as_stored(self.corrections) if self.corrections else None,
        }
        return {name: value for name, value in arrays.items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "StoredFilter | None":
        """None if they hold the bare weights, as the first two releases stored them."""
        if "structure_number" not in arrays:
            return None
        try:
            weights = real_array(arrays["weights"], "weights")
            output = arrays.get("output_filter")
            whole = WholeFilter(
                weights.reshape(weights.shape + (1,) * (3 - weights.ndim)),
                real_array(arrays.get("reference_filter", NO_FILTER), "reference_filter").reshape(-1, 6),
                None if output is None else real_array(output, "output_filter").reshape(-1, 1, 1),
            )
            lead = int(arrays["noise_lead"].item()) if "noise_lead" in arrays else None
            structure = STRUCTURES[int(arrays["structure_number"].item())]
            corrections = from_stored(arrays["distortion"]) if "distortion" in arrays else ()
            return cls(
                whole, float(arrays["rate"].item()), structure, lead, "own_output" in arrays, corrections
            )
        except (KeyError, ValueError, IndexError) as error:
            raise InputError(f"is damaged ({error}); restore it") from None


class PastRun(StoredRun):
    def close(self) -> None:
        self._sound.close()

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Its config as plain data, so that no file that it names need still exist."""
        file = self.folder / CONFIG
        if not file.exists():  # a full disk may have kept it from being written
            return {}
        try:
            return dict(yaml.safe_load(file.read_bytes()))
        except (OSError, ValueError, TypeError, yaml.YAMLError):
            raise InputError(f"{file}: is damaged; restore it") from None

    def setting(self, key: str) -> Any:
        """By a key such as controller.taps; None where it is absent."""
        value: Any = self.settings
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return value

    @cached_property
    def model(self) -> RigModel | None:
        file = self.folder / MODEL
        return read_rig_model(file) if file.exists() else None

    @property
    def structure(self) -> Structure:
        structure: Structure = self.summary.get("structure", "feedforward")
        return structure

    def count(self, kind: str) -> int:
        return len(columns(self.channels, kind))

    @property
    def converters(self) -> Callable[[Array], Array] | None:
        """The low-passes that are in every path, at so many cycles a sample, where they are known."""
        if sample_rate := self.setting("audio.sample_rate"):
            return partial(both_resamplers, rate=self.rate, sample_rate=sample_rate)
        return anti_alias if self.setting("simulation.duct") else None

    @cached_property
    def _weight_arrays(self) -> dict[str, Array]:
        file = self.folder / WEIGHTS
        if not file.exists():
            return {}
        with blaming(file):
            arrays = read_contents(file).variables
            if np.any(arrays.get("version", 1) > FORMAT_VERSION):
                raise InputError("has a newer format version; upgrade ancd to read it")
            if "weights" not in arrays or arrays["weights"].ndim != 3:
                raise InputError("is damaged; restore it")
            return arrays

    @property
    def corrections(self) -> Corrections:
        return self._described_filter.corrections if self._described_filter else ()

    @cached_property
    def _described_filter(self) -> StoredFilter | None:
        with blaming(self.folder / WEIGHTS):
            return StoredFilter.from_arrays(self._weight_arrays)

    @property
    def noise_lead(self) -> int | None:
        """As StoredFilter has it."""
        if self._described_filter:
            return self._described_filter.noise_lead
        microphones = (
            "audio.channels.reference",
            "simulation.duct.reference_mics",
            "simulation.paths.reference",
            "simulation.recording",
            "simulation.replay",
        )
        if any(map(self.setting, microphones)):
            return None
        if not self.setting("audio"):
            return 0
        # The rule of the releases that did not store it.
        taps = self.setting("controller.taps")
        if not isinstance(taps, int):
            taps = 16 if self.summary["algorithm"] in ("meckf", "dslms") else max(250, self.rate // 8)
        return min(taps // 8, round(0.016 * self.rate), 256)

    def stored_filter(self) -> StoredFilter:
        """The one that it ended with."""
        if not self._weight_arrays:
            raise InputError(f"{self.folder}: has no {WEIGHTS}, as control never began; name another run")
        stored = self._described_filter or StoredFilter(
            self._designed_again(real_array(self._weight_arrays["weights"], WEIGHTS)),
            self.rate,
            self.structure,
            self.noise_lead,
        )
        if not stored.whole.weights.any():
            raise InputError(
                f"{self.folder}: its weights are all zero, as it ended before control began or after the "
                "guard had tripped; name another run"
            )
        return stored

    def _designed_again(self, weights: Array) -> WholeFilter:
        """For bare weights, the filters round them follow from the config and the model."""
        kind = ALGORITHMS.get(self.summary["algorithm"])
        if kind is None or not self.setting("controller"):
            raise InputError(f"{self.folder / WEIGHTS}: does not say how it was filtered; restore it")
        given = {key: value for key, value in self.settings["controller"].items() if key in kind.model_fields}
        settings = kind.model_validate(given)
        filters_output = isinstance(settings, PreconditionedFxlms)
        if filters_output and self.model is None:
            raise InputError(
                f"{self.folder / MODEL}: is missing, and part of the filter is in it; restore it"
            )
        mics = self.count("estimated_virtual") or self.count("error")
        path = np.ones((1, mics, weights.shape[1]))
        if self.model and filters_output:
            to_virtual = self.model.virtual if self.count("estimated_virtual") else None
            path = self.model.secondary if to_virtual is None else to_virtual
        plant = replace(settings.plant(1, weights.shape[1], mics, path), references=weights.shape[2])
        return WholeFilter.of(
            Band(self.band, self.rate).applied_to(design_controller(settings, plant)), weights
        )


def open_run(folder: Path) -> PastRun:
    if not folder.exists():
        raise InputError(f"{folder}: does not exist; name a folder that `ancd run` made")
    return PastRun(folder)
