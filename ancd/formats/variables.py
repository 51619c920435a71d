"""Finds, among a file's arrays, the ones that are meant, their rate and their time axis."""

import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, real_array
from ..errors import InputError
from .containers import Contents

_RATE_NAMES = {"fs", "rate", "sr", "samplerate", "sample_rate", "samplingrate", "sampling_rate"}
_PERIOD_NAMES = {"ts", "dt"}
_TIME_NAME = re.compile(r"(t|time|zeit|temps|tiempo|seconds?|secs?)(\b|_)", re.IGNORECASE)
_AXES = {"tap": 0, "mic": 1, "speaker": 2}


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _rate_of_times(times: Array, label: str) -> float | None:
    """None for a count of samples."""
    step = (times[-1] - times[0]) / (len(times) - 1)
    unit = 1e-3 if re.search(r"(\b|_)(ms|msec|milli\w+)\b", label, re.IGNORECASE) else 1.0
    unit = 1e-6 if re.search(r"(\b|_)[uµμ]s\b", label) else unit
    if step == 1 and unit == 1:
        return None
    rate = float(1 / (step * unit))
    # Printed times are rounded, so take the roundest rate that explains them as well.
    slack = 2 * np.max(np.abs(times - times[0] - step * np.arange(len(times)))) / (times[-1] - times[0])
    candidates = (float(round(rate, digits)) for digits in (-2, -1, 0))
    return next((whole for whole in candidates if abs(whole / rate - 1) <= slack + 1e-6), rate)


def _is_time(column: Array, label: str) -> bool:
    if len(column) < (2 if _TIME_NAME.match(label) else 4) or not column[-1] > column[0]:
        return False
    line = np.linspace(column[0], column[-1], len(column))
    return bool(np.max(np.abs(column - line)) < 0.3 * (line[1] - line[0]))


class Variables:
    def __init__(self, contents: Contents, variable: str | None) -> None:
        self._is_audio = contents.is_audio
        self.arrays = dict(contents.variables)
        self.rate = contents.rate
        self.columns: dict[str, Array] = {}
        if contents.columns:
            self._take_columns(contents.columns)
        if variable is not None:
            self._narrow_to_struct(variable)
        self._take_rate()

    def _take_columns(self, names: list[str]) -> None:
        table = self.arrays["data"]
        self.columns = {name: table[:, i] for i, name in enumerate(names)}
        kept: list[int] = []
        if len(names) == 1 and _TIME_NAME.match(names[0]) and _is_time(table[:, 0], names[0]):
            raise InputError(f"holds only the times, in column {names[0]!r}; add the values beside them")
        for i, name in enumerate(names):
            # Only a first column is taken for time without being named so.
            named = bool(_TIME_NAME.match(name))
            if len(names) > 1 and (named or not kept) and _is_time(table[:, i], name):
                self.rate = _rate_of_times(table[:, i], name) or self.rate
            elif named and len(names) > 1:
                raise InputError(
                    f"the times in column {name!r} do not rise evenly; resample it, or drop them"
                )
            else:
                kept.append(i)
        self.arrays["data"] = table[:, kept]

    def _narrow_to_struct(self, variable: str) -> None:
        """Leaves what lies beside the variable or inside it, and plain numbers that may be its rate."""
        struct = (
            variable
            if any(n.startswith(f"{variable}.") for n in self.arrays)
            else variable.rpartition(".")[0]
        )
        inside = {name: array for name, array in self.arrays.items() if name.startswith(f"{struct}.")}
        if inside:
            self.arrays = {n: a for n, a in self.arrays.items() if "." not in n and a.size == 1} | inside

    def _take_rate(self) -> None:
        for name, array in list(self.arrays.items()):
            short = leaf(name).lower()
            if array.size == 1 and short in _RATE_NAMES | _PERIOD_NAMES:
                value = real_array(self.arrays.pop(name), name).item()
                if value == 0 and short in _PERIOD_NAMES:
                    raise InputError(f"{name} is 0, so the model is in continuous time; discretise it")
                if value > 0:
                    self.rate = round(value if short in _RATE_NAMES else 1 / value, 6)
            elif _TIME_NAME.match(short) and len(self.arrays) > 1 and _is_time(array.ravel(), short):
                self.rate = _rate_of_times(self.arrays.pop(name).ravel(), short) or self.rate

    def listing(self) -> str:
        shapes = [f"{name} ({'x'.join(map(str, array.shape)) or 1})" for name, array in self.arrays.items()]
        return ", ".join((list(self.columns) or shapes)[:40])

    def find(self, *names: str) -> Array | None:
        """The one array that has one of these names, in full or as a struct's field."""
        pool = self.columns | self.arrays
        found = [pool[n] for n in names if n in pool] or [a for n, a in pool.items() if leaf(n) in names]
        return found[0] if len(found) == 1 else None

    def named(self, name: str, key: str) -> Array:
        array = self.find(name)
        if array is None:
            raise InputError(f"has no {name!r}; set `{key}` to one of {self.listing()}")
        return array

    def is_struct(self, name: str) -> bool:
        return any(other.startswith(f"{name}.") for other in self.arrays)

    def only_array(self, cure: str) -> Array:
        arrays = [array for array in self.arrays.values() if array.size > 1] or list(self.arrays.values())
        if len(arrays) != 1:
            raise InputError(f"holds {self.listing()}; {cure}")
        return arrays[0]

    def time_first(self, array: Array, axes: Sequence[str] | None) -> Array:
        """(taps, microphones, loudspeakers). A leading time column gives the rate, and goes."""
        array = real_array(array, "the data")
        if axes is not None:
            array = _in_order(array, axes)
        else:
            if array.ndim > 3:
                raise InputError(f"holds an array of shape {array.shape}; a path has at most three axes")
            array = np.atleast_1d(array)
            array = array if self._is_audio else np.moveaxis(array, int(np.argmax(array.shape)), 0)
            array = array.reshape(array.shape + (1,) * (3 - array.ndim))
        axis = 2 if array.shape[1] == 1 else 1
        is_table = array.shape[axis] > 1 and array.shape[3 - axis] == 1
        if is_table and not self._is_audio and not self.columns and _is_time(array[:, 0, 0], ""):
            self.rate = _rate_of_times(array[:, 0, 0], "") or self.rate
            return np.delete(array, 0, axis)
        return array


def _in_order(array: Array, axes: Sequence[str]) -> Array:
    names = list(axes)
    if "tap" not in names or len(set(names) & set(_AXES)) != len(names):
        raise InputError(f"axes must name `tap`, and may name `mic` and `speaker`, each once; not {axes!r}")
    if array.ndim > len(names):
        array = array.squeeze()
    if array.ndim != len(names):
        raise InputError(f"axes names {len(names)} axes, but the array's shape is {array.shape}")
    names += [name for name in _AXES if name not in names]
    array = array.reshape(array.shape + (1,) * (3 - array.ndim))
    return array.transpose([names.index(name) for name in _AXES])
