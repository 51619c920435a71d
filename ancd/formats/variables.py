"""Finds, among a file's arrays, the ones that are meant, their rate and their time axis."""

import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, real_array
from ..errors import InputError
from .contents import Contents
from .frequency_response import FREQUENCY, FrequencyResponse, role_of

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


def is_rising(column: Array) -> bool:
    return len(column) > 4 and bool(np.all(np.diff(column.real) > 0))


def is_level(column: Array) -> bool:
    """Levels in dB, and the like: sound swings about zero, and an impulse response dies away."""
    size = np.abs(column[len(column) // 2 :])
    return (
        len(column) >= 12
        and np.ptp(column) > 0
        and np.mean(np.diff(np.sign(column)) != 0) < 0.2
        and bool(abs(column[len(column) // 2 :].mean()) > max(0.9 * size.mean(), 0.2 * np.abs(column).max()))
    )


class Variables:
    def __init__(self, contents: Contents, variable: str | None) -> None:
        self._is_sampled, self.objects, self.start = contents.is_sampled, contents.objects, contents.start
        self.arrays = dict(contents.variables)
        self.rate = contents.rate
        self.columns: dict[str, Array] = {}
        if contents.columns:
            self.columns = dict(zip(contents.columns, self.arrays["data"].T, strict=True))
        if contents.columns and not self._is_sampled and not FREQUENCY.match(contents.columns[0]):
            self._take_columns(contents.columns)
        if variable is not None:
            self._narrow_to_struct(variable)
        self._take_rate()

    def _take_columns(self, names: list[str]) -> None:
        table = self.arrays["data"]
        kept: list[int] = []
        if len(names) == 1 and _TIME_NAME.match(names[0]) and _is_time(table[:, 0], names[0]):
            raise InputError(f"holds only the times, in column {names[0]!r}; add the values beside them")
        for i, name in enumerate(names):
            # Only a first column is taken for time without being named so.
            named = bool(_TIME_NAME.match(name))
            if len(names) > 1 and (named or not kept) and _is_time(table[:, i], name):
                self._take_times(table[:, i], name)
            elif named and len(names) > 1:
                raise InputError(
                    f"the times in column {name!r} do not rise evenly; resample it, or drop them"
                )
            else:
                kept.append(i)
        self.arrays["data"] = table[:, kept]

    def _take_times(self, times: Array, label: str) -> None:
        """A response may begin before its cause. Times that begin late are taken to be numbered from 1."""
        if rate := _rate_of_times(times, label):
            self.rate, self.start = rate, min(times[0] * (len(times) - 1) / (times[-1] - times[0]) / rate, 0)

    def frequency_response_is_named(self) -> bool:
        return len(self.columns) > 1 and bool(FREQUENCY.match(next(iter(self.columns))))

    def frequency_response(self, variable: str | None) -> FrequencyResponse | None:
        pool = self.columns or self.arrays
        label = next(
            (
                name
                for name, array in pool.items()
                if FREQUENCY.match(leaf(name)) and is_rising(array.ravel())
            ),
            None,
        )
        if self._is_sampled:
            return None
        if label is not None and len(pool) > 1:
            hertz = pool[label].ravel()
            along = {
                name: array.squeeze()
                for name, array in pool.items()
                if name != label and len(hertz) in array.shape
            }
            if variable is not None and np.iscomplexobj(chosen := self.named(variable, "variable")):
                along = {variable: chosen.squeeze()}
            elif variable is not None and not role_of(variable):
                return None
            elif not self.columns and sum(map(np.iscomplexobj, along.values())) > 1:
                raise InputError(f"holds {self.listing()}; add `variable: NAME`")
            if self.columns and np.iscomplexobj(hertz):
                along = {name: array if array.imag.any() else array.real for name, array in along.items()}
            named = [
                (leaf(name), np.moveaxis(array, array.shape.index(len(hertz)), 0))
                for name, array in along.items()
            ]
            return FrequencyResponse.of(label, hertz, named) if named else None
        table = (
            self.find(variable)
            if variable
            else next(iter(self.arrays.values()))
            if len(self.arrays) == 1
            else None
        )
        if table is None or table.ndim != 2 or min(table.shape) < 2:
            return None
        table = table if len(table) >= table.shape[1] else table.T
        hertz = table[:, 0].real
        if not is_rising(hertz) or hertz[0] < 0 or hertz[-1] < 50:
            return None
        # Even steps are times or a count, unless the rest cannot be samples.
        if _is_time(hertz, "") and not np.iscomplexobj(table) and not is_level(table[:, 1]):
            return None
        names = list(self.columns)[1:] if len(self.columns) == table.shape[1] else [""] * (table.shape[1] - 1)
        return FrequencyResponse.of("", hertz, list(zip(names, table[:, 1:].T, strict=True)))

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
                self._take_times(self.arrays.pop(name).ravel(), short)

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
            self._refuse_objects(name)
            raise InputError(f"has no {name!r}; set `{key}` to one of {self.listing()}")
        return array

    def _refuse_objects(self, wanted: str | None) -> None:
        for name, kind in self.objects.items():
            if wanted in (None, name, leaf(name), name.rpartition(".")[0]):
                raise InputError(
                    f"{name} is a MATLAB {kind} object, which only MATLAB can read; save its arrays, as from "
                    "`h = impulse(sys) * sys.Ts`, `[num, den] = tfdata(sys, 'v')` or `[A, B, C, D] = "
                    "ssdata(sys)`"
                )

    def is_struct(self, name: str) -> bool:
        return any(other.startswith(f"{name}.") for other in self.arrays)

    def only_array(self, cure: str) -> Array:
        arrays = [array for array in self.arrays.values() if array.size > 1] or list(self.arrays.values())
        if not any(array.size > 1 for array in arrays):
            self._refuse_objects(None)
        if not arrays:
            raise InputError("holds no array of numbers; save plain arrays")
        if len(arrays) != 1:
            raise InputError(f"holds {self.listing()}; {cure}")
        return arrays[0]

    def time_first(self, array: Array, axes: Sequence[str] | None) -> Array:
        """(taps, microphones, loudspeakers). A leading time column gives the rate, and goes."""
        if np.iscomplexobj(array) and np.abs(array.imag).max() > 1e-9 * np.abs(array.real).max():
            raise InputError(
                "holds complex and not real numbers, so probably a frequency response; put its "
                "frequencies in Hz "
                "beside it, as a first column or an array named `f`"
            )
        array = (
            array.real
            if array.dtype == np.float32 and self._is_sampled
            else real_array(array.real, "the data")
        )
        if axes is not None:
            array = _in_order(array, axes)
        else:
            if array.ndim > 3:
                raise InputError(f"holds an array of shape {array.shape}; a path has at most three axes")
            array = np.atleast_1d(array)
            array = array if self._is_sampled else np.moveaxis(array, int(np.argmax(array.shape)), 0)
            array = array.reshape(array.shape + (1,) * (3 - array.ndim))
        axis = 2 if array.shape[1] == 1 else 1
        # A count of the samples may come before the times.
        while (
            array.shape[axis] > 1 and array.shape[3 - axis] == 1 and not self._is_sampled and not self.columns
        ):
            if not _is_time(array[:, 0, 0], ""):
                break
            self._take_times(array[:, 0, 0], "")
            array = np.delete(array, 0, axis)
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
