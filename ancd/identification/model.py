"""All that is known of a rig, and the file that stores it."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..arrays import Array, real_array
from ..control.virtual_sensing import Calibration
from ..dsp.resampling import resampled_path
from ..errors import InputError, blaming
from ..formats.containers import read_contents
from ..storage import save_arrays

FORMAT_VERSION = 1
KEPT_ENERGY = 1e-8  # a model's tail ends where less than this share is left
PATHS = ("feedback", "secondary", "virtual")


@dataclass(frozen=True, eq=False)
class RigModel:
    """Paths are (taps, microphones, loudspeakers)."""

    rate: int
    secondary: Array  # to the error microphones
    feedback: Array | None = None  # to the reference microphones
    virtual: Array | None = None  # to the virtual points
    calibration: Calibration | None = None
    noise_estimate: tuple[float, float] | None = None  # a Kalman filter's Q and R
    through_card: bool = False  # whether the paths hold our resampling filters

    @property
    def paths(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in PATHS if getattr(self, name) is not None}

    def with_paths(self, paths: dict[str, Array], **changes: Any) -> Self:
        return replace(self, **{**paths, **changes})

    def at_rate(self, rate: int) -> Self:
        """A calibration cannot follow to another rate."""
        if rate == self.rate:
            return self
        paths = {name: resampled_path(path, self.rate, rate) for name, path in self.paths.items()}
        return self.with_paths(paths, rate=rate, calibration=None)

    def arrays(self) -> dict[str, Any]:
        """As its file holds it."""
        arrays = {"version": FORMAT_VERSION, "rate": self.rate, "through_card": int(self.through_card)}
        extras = {"noise_estimate": self.noise_estimate} if self.noise_estimate else {}
        return arrays | self.paths | extras | (vars(self.calibration) if self.calibration else {})

    def save(self, file: Path) -> None:
        save_arrays(file, self.arrays())


def read_rig_model(file: Path) -> RigModel | None:
    """None if the file is no model of ours, so that it can be read as a path instead."""
    if file.suffix.lower() != ".npz":
        return None
    with blaming(file):
        arrays = read_contents(file).variables
        if "version" not in arrays or "secondary" not in arrays:
            return None
        arrays = {name: real_array(array, name) for name, array in arrays.items()}
        if np.any(arrays["version"] > FORMAT_VERSION):
            raise InputError(f"has format version {arrays['version'].max():g}; upgrade ancd to read it")
        try:
            return _assemble(arrays)
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(f"is damaged ({error}); make it again with `ancd identify`") from None


def _assemble(arrays: dict[str, Array]) -> RigModel:
    paths = {name: arrays[name] for name in PATHS if name in arrays}
    if any(path.ndim != 3 or path.shape[2] != paths["secondary"].shape[-1] for path in paths.values()):
        raise ValueError("its paths do not fit together")
    if not paths["secondary"].any() or arrays["rate"] < 1:
        raise ValueError("its secondary path or its rate is zero")
    calibration = None
    if "observer" in arrays:
        parts: dict[str, Any] = {field.name: arrays[field.name] for field in fields(Calibration)}
        parts["physical_rise"] = float(parts["physical_rise"])
        calibration = Calibration(**parts)
        _check_calibration(calibration, paths["virtual"].shape[1], paths["secondary"].shape[1])
    state, measurement = map(float, arrays.get("noise_estimate", (0, 0)))
    return RigModel(
        rate=int(arrays["rate"]),
        calibration=calibration,
        noise_estimate=(max(state, 0), measurement) if measurement > 0 else None,
        through_card=bool(arrays.get("through_card", 0)),
        **paths,
    )


def _check_calibration(calibration: Calibration, virtual: int, physical: int) -> None:
    rows, columns = calibration.observer.shape
    states = rows - virtual
    shapes = {calibration.remote_filter.shape[1:], calibration.array_weights.shape[1:]}
    if states < 1 or columns != states + physical or shapes != {(virtual, physical)}:
        raise ValueError("its calibration does not fit its paths")
    if np.max(np.abs(np.linalg.eigvals(calibration.observer[:states, :states]))) >= 1:
        raise ValueError("its observer is unstable")
