"""A whole run in bounded space: when the points run out, each comes to stand for twice as long."""

from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..storage import save_arrays

FORMAT_VERSION = 1
_MOST_POINTS = 2048


@dataclass(frozen=True)
class Moved:
    """How far the rig has, since the run began."""

    warming_c: float = 0
    delay_ms: float = 0
    gain_db: float = 0

    def figures(self) -> dict[str, float]:
        return {
            f"estimated_{name}": round(value, 3 if name == "delay_ms" else 1) + 0  # never -0.0
            for name, value in vars(self).items()
        }

    def is_far_from(self, other: "Moved") -> bool:
        return bool(np.any(np.abs(np.subtract(astuple(self), astuple(other))) >= (2, 0.1, 1)))


# Means over the seconds of control. The first three are powers where quiet is wanted.
COLUMNS = ("heard", "uncontrolled", "modelled", *vars(Moved()))


class History:
    def __init__(self) -> None:
        self._sums = np.zeros((_MOST_POINTS, 1 + len(COLUMNS)))  # the first is a count of seconds
        self._step, self._seconds = 1, 0

    def add_second(self, powers: tuple[float, float, float] | None, moved: Moved) -> None:
        """None for a second that was not control."""
        if self._seconds == self._step * _MOST_POINTS:
            pairs = self._sums[::2] + self._sums[1::2]
            self._sums, self._step = np.concatenate([pairs, np.zeros_like(pairs)]), 2 * self._step
        if powers:
            self._sums[self._seconds // self._step] += (1, *powers, *astuple(moved))
        self._seconds += 1

    def save(self, file: Path) -> None:
        sums = self._sums[: -(-self._seconds // self._step)]
        seconds = np.minimum(self._step * np.arange(1, len(sums) + 1), self._seconds)
        means = sums[:, 1:] / np.where(sums[:, :1], sums[:, :1], np.nan)
        save_arrays(
            file, {"version": FORMAT_VERSION, "seconds": seconds} | dict(zip(COLUMNS, means.T, strict=True))
        )


def read_history(file: Path) -> dict[str, Array] | None:
    """None for a run of a release that kept none."""
    if not file.exists():
        return None
    try:
        with np.load(file) as stored:
            history = {name: stored[name] for name in ("version", "seconds", *COLUMNS)}
    except Exception:  # NumPy has many ways to choke on a damaged file
        raise InputError(f"{file}: is damaged; restore it, or remove it") from None
    if history["version"] > FORMAT_VERSION:
        raise InputError(f"{file}: has format version {history['version']}; upgrade ancd to read it")
    return history
