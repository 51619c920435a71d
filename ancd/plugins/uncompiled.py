"""A user's algorithm as plain Python behind the engine's function pointers, for `print` and `pdb`."""

import bdb
import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..native import ffi
from ..native.rule import Fault, Functions, Trace, endless_loop, exception_cause
from .algorithm import Algorithm, Size
from .mistakes import OutOfTime, cpu_limit, in_words, last_line_in
from .state import missing_attribute, storable, traced_names, truncation

# The engine keeps only this mark and the traces, and puts them back where it would put the whole state back.
_FRESH = 1.0
_PATIENCE = 20  # CPU seconds for one call


class _Integers(np.ndarray):
    """It refuses floats, as in compiled code."""

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.dtype.kind in "iu" and np.asarray(value).dtype.kind == "f":
            raise TypeError(truncation(self.dtype))
        super().__setitem__(index, value)

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return array if array.ndim else array[()]


def _assign_as_compiled(self: Any, name: str, value: Any) -> None:
    if name not in vars(self):
        raise AttributeError(missing_attribute(name))
    old = vars(self)[name]
    if isinstance(old, np.ndarray):
        if not np.can_cast(wider := np.asarray(value).dtype, old.dtype, "same_kind") and wider.kind in "ifc":
            old = vars(self)[name] = np.empty(old.shape, wider)
        old[...] = value
    else:
        vars(self)[name] = np.float64(value) if isinstance(old, np.float64) else value


def _view(pointer: Any, *shape: int, writeable: bool = True) -> Array:
    array = np.frombuffer(ffi.buffer(pointer, 8 * shape[0] * (shape[1:] or (1,))[0])).reshape(shape)
    array.flags.writeable = writeable
    return array


@dataclass(frozen=True, eq=False)
class Uncompiled:
    kind: type[Algorithm]
    file: str
    attributes: dict[str, Any]
    size: Size
    exceptions: dict[int, Fault] = field(default_factory=dict)  # those that have been raised
    _latest: list[Any] = field(default_factory=list)  # the instance that was loaded last
    manner = "not compiled"

    @cached_property
    def traces(self) -> list[Trace]:
        names = traced_names(self.attributes, self.file)
        return [Trace(name, 8 * place, is_whole=False) for place, name in enumerate(names, 1)]

    @property
    def first(self) -> bytes:
        return np.array([_FRESH, *(self.attributes[trace.name] for trace in self.traces)], float).tobytes()

    def unpack(self, _state: bytes, /) -> dict[str, Any]:
        return storable(self.attributes | vars(self._latest[0]))

    def load(self) -> Functions:
        instance: Any = object.__new__(
            type(self.kind.__name__, (self.kind,), {"__setattr__": _assign_as_compiled})
        )
        self._latest[:] = [instance]
        size, watch = self.size, ffi.new("ancd_rule_watch *")
        held: list[Any] = []  # the last exception, for the engine to read

        def update(w: Any, r: Any, e: Any, d: Any) -> None:
            rows = _view(r, size.mics, size.weights, writeable=False)
            instance.update(_view(w, size.weights), rows, _view(e, size.mics), _view(d, size.mics))

        def output(w: Any, x: Any, u: Any, _: Any) -> None:
            references = _view(x, size.references, size.taps, writeable=False)
            instance.output(_view(w, size.weights, writeable=False), references, _view(u, size.speakers))

        def pointer_to(method: Callable[..., None]) -> Any:
            def call(_result: Any, exception: Any, state: Any, *signals: Any) -> int:
                try:
                    if (numbers := ffi.cast("double *", state))[0] == _FRESH:
                        numbers[0] = 0
                        vars(instance).update({name: _fresh(each) for name, each in self.attributes.items()})
                    with cpu_limit(_PATIENCE):
                        method(*signals)
                    for place, trace in enumerate(self.traces, 1):
                        numbers[place] = float(vars(instance)[trace.name])
                except BaseException as error:
                    text = self._note(error)
                    watch.line = last_line_in(self.file, error)
                    held[:] = [buffer := ffi.from_buffer("unsigned char[]", text)]
                    held.append(ffi.new("ancd_rule_exception *", [buffer, len(text)]))
                    exception[0] = held[-1]
                    return 1
                return 0

            return ffi.callback("ancd_rule_function *", call, error=1)

        pointers = pointer_to(update), pointer_to(output) if hasattr(self.kind, "output") else ffi.NULL
        return Functions(*pointers, watch, owner=None)

    def _note(self, error: BaseException) -> bytes:
        if isinstance(error, OutOfTime):
            fault = endless_loop(_PATIENCE)
        elif isinstance(error, bdb.BdbQuit | KeyboardInterrupt | SystemExit):
            fault = Fault("it was told to quit", is_final=True)
        else:
            fault = Fault(in_words(error))
        text = fault.reason.encode(errors="replace")
        self.exceptions[exception_cause(text)] = fault
        return text


def _fresh(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        return value.copy().view(_Integers)
    return copy.copy(value) if isinstance(value, np.ndarray | list | dict) else value
