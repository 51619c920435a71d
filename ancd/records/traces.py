"""traces.npz and state.npz: a user's algorithm over time, and at the end."""

from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..storage import save_arrays

FORMAT_VERSION = 1
TRACES, STATE = "traces.npz", "state.npz"
_MOST_POINTS = 1 << 18
_PREFIX = "self."  # so that no name of a user's meets one of ours


class Traces:
    """Every sample's values, or in a long run those of every second sample, every fourth, and so on."""

    def __init__(self, rate: int) -> None:
        self._rate, self._stride = rate, 1
        self._values: dict[str, Array] = {}

    def take(self, traces: dict[str, Array], origin: int) -> None:
        """As a report has them. `origin` is the engine's clock at the run's first sample."""
        for name, pairs in traces.items():
            samples = pairs[:, 0].astype(int) - origin
            while samples.max(initial=0) >= self._stride * _MOST_POINTS:
                self._thin()
            if name not in self._values:
                self._values[name] = np.full(_MOST_POINTS, np.nan)
            kept = (samples >= 0) & (samples % self._stride == 0)
            self._values[name][samples[kept] // self._stride] = pairs[kept, 1]

    def _thin(self) -> None:
        self._stride *= 2
        for values in self._values.values():
            values[: _MOST_POINTS // 2] = values[::2].copy()
            values[_MOST_POINTS // 2 :] = np.nan

    def save(self, file: Path, samples: int) -> None:
        if self._values:
            seconds = np.arange(0, samples, self._stride)[:_MOST_POINTS] / self._rate
            _save(file, {name: each[: len(seconds)] for name, each in self._values.items()}, seconds=seconds)


def _save(file: Path, values: dict[str, Array], **ours: Array) -> None:
    save_arrays(
        file, {"version": FORMAT_VERSION} | ours | {_PREFIX + name: each for name, each in values.items()}
    )


def save_state(file: Path, state: dict[str, Array]) -> None:
    _save(file, state)


def read_attributes(file: Path) -> tuple[dict[str, Any], Array]:
    """Of either file: the user's values by name, and any times. Both are empty if there is no such file."""
    if not file.exists():
        return {}, np.zeros(0)
    try:
        with np.load(file) as stored:
            arrays, version = dict(stored), stored["version"]
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        raise InputError(f"{file}: is damaged; restore it") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{file}: has format version {version}; upgrade ancd to read it")
    values = {
        name.removeprefix(_PREFIX): array if array.ndim else array.item()
        for name, array in arrays.items()
        if name.startswith(_PREFIX)
    }
    return values, arrays.get("seconds", np.zeros(0))
