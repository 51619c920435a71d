"""The true paths of a simulated rig."""

from dataclasses import dataclass, field

import numpy as np

from ..acoustics.duct import Duct
from ..arrays import Array, fit_length
from ..identification.model import RigModel
from .splicing import shortest_stretch, spliced


def stack_outputs(paths: list[Array]) -> Array:
    taps = max(len(path) for path in paths)
    return np.concatenate([fit_length(path, taps) for path in paths], axis=1)


class RecordedNoise:
    """What each microphone hears without control: references first, and last any wind that is known."""

    def __init__(self, stretches: list[Array], references: int, mics: int, rate: int) -> None:
        self.values = spliced(stretches, references, rate)
        self.references, self.mics, self._rate = references, mics, rate

    @property
    def seconds(self) -> float:
        return len(self.values) / self._rate

    @property
    def is_windy(self) -> bool:
        return bool(self.values.shape[1] > self.references + self.mics)

    @property
    def levels(self) -> Array:
        return np.asarray(self.values[:, : self.references + self.mics].std(axis=0))

    def lasting(self, samples: float) -> tuple[Array, int]:
        """The values, and the row to go on from after the last. It is spliced only if it has to repeat."""
        head = shortest_stretch(self._rate)
        if round(samples) <= len(self.values) or len(self.values) < 1.25 * head:
            return self.values, 0
        return spliced([self.values, self.values[:head]], self.references, self._rate), head


@dataclass(frozen=True, eq=False)
class TruePaths:
    """(taps, microphones, sources). With no such microphones, that axis is empty."""

    reference: Array  # from the noise
    primary: Array
    virtual_primary: Array
    feedback: Array  # from the loudspeakers
    secondary: Array
    virtual: Array
    recorded: RecordedNoise | None = None  # then the paths from the noise are zero
    # From the noise, and then from the loudspeakers.
    monitors: Array | None = None
    outlet: Array | None = None  # to each mode that leaves a duct with a cross-section
    # Those that the schedule puts in place of `primary` or `secondary`, by that name and their config.
    scheduled: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of_duct(cls, duct: Duct, rate: int) -> "TruePaths":
        mics = (duct.reference_mics, duct.error_mics, duct.virtual_mics)
        reference, primary, virtual_primary, feedback, secondary, virtual = (
            duct.response(rate, sources, at)
            for sources in ([duct.noise_source], duct.speakers)
            for at in mics
        )
        sources = [duct.noise_source, *duct.speakers]
        monitors = duct.response(rate, sources, duct.monitor_mics) if duct.monitor_mics else None
        outlet = duct.outlet_response(rate, sources) if duct.has_section else None
        return cls(reference, primary, virtual_primary, feedback, secondary, virtual, None, monitors, outlet)

    @classmethod
    def with_recording(
        cls, recorded: RecordedNoise, feedback: Array, secondary: Array, virtual: Array
    ) -> "TruePaths":
        reference, primary, to_virtual = (
            np.zeros((1, p.shape[1], 1)) for p in (feedback, secondary, virtual)
        )
        return cls(reference, primary, to_virtual, feedback, secondary, virtual, recorded)

    @property
    def from_noise(self) -> Array:
        monitors = [] if self.monitors is None else [self.monitors[:, :, :1]]
        return stack_outputs([self.reference, self.primary, self.virtual_primary, *monitors])

    @property
    def from_speakers(self) -> Array:
        """To all microphones but the references."""
        monitors = [] if self.monitors is None else [self.monitors[:, :, 1:]]
        return stack_outputs([self.secondary, self.virtual, *monitors])

    def as_model(self, rate: int) -> RigModel:
        known = {"feedback": self.feedback, "virtual": self.virtual}
        return RigModel(rate, self.secondary).with_paths({name: p for name, p in known.items() if p.size})
