"""What a data file holds, whatever its format."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError

MAX_BYTES = 256 << 20
MAX_TEXT_BYTES = 32 << 20
MAX_NUMBERS = 64_000_000


@dataclass
class Contents:
    variables: dict[str, Array]  # a struct's fields are named struct.field
    rate: float | None = None
    columns: list[str] = field(default_factory=list)  # a table's header
    is_sampled: bool = False  # the format says so: rows are samples, and no column is time or frequency
    start: float = 0  # seconds, of the first sample
    objects: dict[str, str] = field(default_factory=dict)  # what cannot be read, and its class


def check_size(numbers: int) -> None:
    if numbers > MAX_NUMBERS:
        raise InputError(f"holds {numbers} numbers, and the limit is {MAX_NUMBERS}; save a shorter part")


def rate_of(step: float) -> float:
    """From a step in seconds that was printed with six digits or so."""
    rate = 1 / step
    return float(round(rate) if abs(rate - round(rate)) < 1e-5 * rate else rate)


def flatten(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The arrays of numbers in structs and cells. An object's handle is among them, as it is."""
    if not isinstance(value, np.ndarray):
        return
    if is_object(value):
        yield name, value
    elif value.dtype.names:
        for index, item in enumerate(value.ravel(), 1):
            prefix = name if value.size == 1 else f"{name}({index})"
            for key in value.dtype.names:
                yield from flatten(f"{prefix}.{key}", item[key])
    elif value.dtype == object:
        for index, item in enumerate(value.ravel(), 1):
            yield from flatten(name if value.size == 1 else f"{name}{{{index}}}", item)
    elif value.dtype.kind in "iufc" and value.size:
        yield name, value


def is_object(value: Array) -> bool:
    return type(value).__name__ in ("MatlabOpaque", "MatlabFunction")
