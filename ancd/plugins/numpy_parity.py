"""Where numba falls short of NumPy in ways that an update rule meets."""

from typing import Any

import numpy as np
from numba.core import types
from numba.core.errors import TypingError
from numba.extending import overload, register_jitable

from .state import truncation


def would_truncate(target: Any, value: Any) -> bool:
    """Of these types. NumPy lets `a[i] = b` do so silently."""
    while isinstance(value, types.Array | types.List | types.UniTuple):
        value = value.dtype
    return (
        isinstance(target, types.Array)
        and isinstance(target.dtype, types.Integer)
        and isinstance(value, types.Float)
    )


def fitted(target: Any, value: Any) -> Any:
    """`value`, once it is safe to write it into `target`.

    In `a += b`, numba reads past the end of a shorter b, and overwrites a b that overlaps a.
    """
    raise NotImplementedError


@register_jitable(forceinline=True)
def _span(array: Any) -> tuple[Any, Any]:
    low = high = np.intp(array.ctypes.data)
    for axis in range(array.ndim):
        reach = (array.shape[axis] - 1) * array.strides[axis]
        low, high = low + min(reach, 0), high + max(reach, 0)
    return low, high


@overload(fitted, strict=False, jit_options={"forceinline": True})
def _fitted(target: Any, value: Any) -> Any:
    if isinstance(target, types.Array):
        if not target.mutable:
            raise TypingError(f"cannot change {target}")
        if not isinstance(value, types.Array | types.Number | types.Boolean):
            raise TypingError(f"{value} cannot go into {target}")
        if would_truncate(target, value):
            raise TypingError(truncation(target.dtype))
    if not isinstance(target, types.Array) or not isinstance(value, types.Array) or not value.ndim:
        return lambda target, value: value
    if value.ndim > target.ndim:
        raise TypingError(f"{value} cannot go into {target}; index it, or sum over an axis")

    def checked(target: Any, value: Any) -> Any:
        for axis in range(value.ndim):
            if value.shape[axis] != 1 and value.shape[axis] != target.shape[axis + target.ndim - value.ndim]:
                raise ValueError("the shapes do not match")
        written, read = _span(target), _span(value)
        return value.copy() if written[0] <= read[1] and read[0] <= written[1] else value

    return checked


def copy_into(target: Any, value: Any) -> None:
    target[:] = value


def copy_into_floats(target: Any, value: Any) -> None:
    """The same, but it does not take numba seconds to compile."""
    np.positive(fitted(target, value), target)


def copy_into_slice(array: Any, index: Any, value: Any) -> None:
    target = array[index]
    np.positive(fitted(target, value), target)


def is_plain_copy(array: Any, index: Any, value: Any) -> bool:
    """Whether the two before will do for `array[index] = value` of these types."""
    parts = index.types if isinstance(index, types.BaseTuple) else [index]
    return (
        all(isinstance(side, types.Array) and side.dtype == types.float64 for side in (array, value))
        and all(isinstance(part, types.Integer | types.SliceType) for part in parts)
        and 0 < value.ndim <= array.ndim - sum(isinstance(part, types.Integer) for part in parts)
    )


@overload(np.clip, strict=False)
def _clip_a_number(a: Any, a_min: Any, a_max: Any) -> Any:
    if all(isinstance(number, types.Number) for number in (a, a_min, a_max)):
        return lambda a, a_min, a_max: np.minimum(np.maximum(a, a_min), a_max)
    return None
