"""A user's settings and `setup`, as the attributes that `self` then has."""

import inspect
import itertools
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, ClassVar, get_origin, get_type_hints

import numpy as np
from pydantic import Field, PydanticUserError

from ..errors import InputError, blaming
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
    return {name: _as_state(value) for name, value in attributes.items()}


def truncation(dtype: object) -> str:
    return (
        f"an array of {dtype} would lose a float's fraction; "
        "start the array with floats, as np.zeros does, or store int(...)"
    )


def missing_attribute(name: str) -> str:
    return f"`self.{name}` is neither a setting nor state; give it its first value in `setup`"
