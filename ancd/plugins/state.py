"""A user's settings and `setup`, as the attributes that `self` then has."""

import inspect
import itertools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, get_origin, get_type_hints

import numpy as np
from pydantic import Field, PydanticUserError

from ..arrays import Array
from ..errors import InputError, blaming
from ..native import lib
from ..native.rule import Trace
from ..validation import NUMBER, WHOLE, suggestion, validate
from .algorithm import Algorithm, Size
from .mistakes import mistake, running_code_of

_MAX_STATE_BYTES = 64 << 20  # a reset copies it within one callback
_STRICT: dict[Any, Any] = {
    float: Annotated[float, Field(strict=True, allow_inf_nan=False), NUMBER],
    int: Annotated[int, Field(strict=True, ge=-(2**63), lt=2**63), WHOLE],
}


def _settings(kind: type[Algorithm], file: str, given: Mapping[str, Any]) -> dict[str, Any]:
    with running_code_of(file):
        hints = get_type_hints(kind, include_extras=True)
    known = {name: hint for name, hint in hints.items() if ClassVar not in (hint, get_origin(hint))}
    # `--set` puts keys in lower case.
    spelt = {name.lower(): name for name in known} | {name: name for name in known}
    values = {}
    for key, value in given.items():
        with blaming(f"settings.{key}"):
            name = spelt.get(key) or spelt.get(key.lower())
            if name is None:
                cure = suggestion(key, known) if known else f"declare it in the class, as `{key}: float = 1`"
                raise InputError(f"is no setting of {kind.__name__} in {file}; {cure}")
            try:
                values[name] = validate(_STRICT.get(known[name], known[name]), value)
            except PydanticUserError:  # a type that it cannot check, such as an array
                values[name] = value
    for name, hint in known.items():
        default = getattr(kind, name, None)
        if name not in values and hint is float and isinstance(default, int):
            values[name] = float(default)
    return values


def _as_state(value: Any) -> Any:
    """Numbers become NumPy's, which divide by zero as compiled code does. Anything else stays as it is."""
    if isinstance(value, int | float | complex | list | np.generic | np.ndarray):
        with suppress(ValueError):
            array = np.array(value, order="C")
            if array.dtype.kind in "biufc":
                return array[()] if array.ndim == 0 else array
    return value


def is_state(value: Any) -> bool:
    return isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufc"


def attributes_after_setup(
    kind: type[Algorithm], file: str, given: Mapping[str, Any], size: Size
) -> dict[str, Any]:
    settings = _settings(kind, file, given)
    with running_code_of(file):
        instance = kind()
        vars(instance).update(settings)
        instance.setup(size)
    inherited = {
        name: value
        for name, value in inspect.getmembers_static(kind)
        if not name.startswith("__") and not hasattr(value, "__get__")
    }
    attributes = inherited | vars(instance)
    for name in inspect.get_annotations(kind).keys() - attributes.keys():
        raise InputError(f"settings.{name}: is missing, and has no default in {file}; add either")
    arrays = {
        name: value
        for name, value in attributes.items()
        if isinstance(value, np.ndarray) and value.flags.writeable
    }
    if sum(array.nbytes for array in arrays.values()) > _MAX_STATE_BYTES:
        raise mistake(file, None, f"`setup` makes over {_MAX_STATE_BYTES >> 20} MB of arrays; use fewer taps")
    for first, second in itertools.combinations(arrays, 2):
        if np.shares_memory(arrays[first], arrays[second]):
            reason = f"self.{first} and self.{second} share their memory, which the state cannot; use .copy()"
            raise mistake(file, None, reason)
    state = {name: _as_state(value) for name, value in attributes.items()}
    return state | {name: _as_trace(name, state, file) for name in traced_names(state, file)}


def traced_names(attributes: dict[str, Any], file: str) -> list[str]:
    """Anything but names under `traces` is state like any other."""
    given = attributes.get("traces")
    names = [given] if isinstance(given, str) else given if isinstance(given, tuple | list) else []
    if not all(isinstance(name, str) for name in names):
        return []
    if len(names) > lib.ANCD_MAX_TRACES:
        raise mistake(file, None, f"`traces` has {len(names)} names, and the limit is {lib.ANCD_MAX_TRACES}")
    return list(dict.fromkeys(names))


def _not_traceable(name: str, file: str) -> InputError:
    reason = f"`traces`: `self.{name}` must be one real number; trace its norm, or one of its elements"
    return mistake(file, None, reason)


def _as_trace(name: str, state: dict[str, Any], file: str) -> Any:
    """The engine reads eight bytes."""
    if name not in state:
        raise mistake(file, None, f"`traces`: {missing_attribute(name)}")
    if not isinstance(value := state[name], np.generic) or value.dtype.kind not in "biuf":
        raise _not_traceable(name, file)
    return np.float64(value) if value.dtype.kind == "f" else np.int64(value)


def storable(attributes: Mapping[str, Any]) -> dict[str, Array]:
    """Those that an NPZ file holds without pickling: numbers, text, and arrays and tuples of either."""
    arrays = {}
    for name, value in attributes.items():
        if isinstance(value, int | float | complex | str | tuple | list | np.generic | np.ndarray):
            with suppress(ValueError):
                arrays[name] = np.array(value)
    return {name: array for name, array in arrays.items() if array.dtype.kind in "biufcU"}


@dataclass(frozen=True, eq=False)
class PackedState:
    """`self` as one record, for compiled code."""

    first: bytes
    traces: list[Trace]
    layout: np.dtype[Any]
    constants: dict[str, Array]  # such as text, which is compiled in

    @classmethod
    def of(cls, attributes: dict[str, Any], layout: np.dtype[Any], file: str) -> "PackedState":
        state, fields = np.zeros(1, layout), dict(layout.fields or {})
        for name in attributes.keys() & fields.keys():
            state[name] = attributes[name]
        traces = []
        for name in traced_names(attributes, file):
            kind, offset = fields[name][:2]
            if kind.kind == "c":
                raise _not_traceable(name, file)
            traces.append(Trace(name, offset, kind.kind == "i"))
        constants = storable({name: value for name, value in attributes.items() if name not in fields})
        return cls(state.tobytes(), traces, layout, constants)

    def unpack(self, state: bytes) -> dict[str, Any]:
        record = np.frombuffer(state, self.layout)[0]
        return self.constants | {name: np.array(record[name]) for name in self.layout.names or () if name}


def truncation(dtype: object) -> str:
    return (
        f"an array of {dtype} would lose a float's fraction; "
        "start the array with floats, as np.zeros does, or store int(...)"
    )


def missing_attribute(name: str) -> str:
    return f"`self.{name}` is neither a setting nor state; give it its first value in `setup`"
