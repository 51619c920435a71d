"""The true paths of a simulated rig."""

from dataclasses import dataclass

import numpy as np

from ..acoustics.duct import Duct
from ..arrays import Array, fit_length


def stack_outputs(paths: list[Array]) -> Array:
    taps = max(len(path) for path in paths)
    return np.concatenate([fit_length(path, taps) for path in paths], axis=1)


@dataclass(frozen=True, eq=False)
class TruePaths:
    """(taps, microphones, sources). With no such microphones, that axis is empty."""

    reference: Array  # from the noise
    primary: Array
    virtual_primary: Array
    feedback: Array  # from the loudspeakers
    secondary: Array
    virtual: Array

    @classmethod
    def of_duct(cls, duct: Duct, rate: int) -> "TruePaths":
        mics = (duct.reference_mics, duct.error_mics, duct.virtual_mics)
        return cls(
            *(duct.response(rate, sources, at) for sources in ([duct.source], duct.speakers) for at in mics)
        )

    @property
    def from_noise(self) -> Array:
        return stack_outputs([self.reference, self.primary, self.virtual_primary])
