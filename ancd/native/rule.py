"""A user's algorithm as the engine takes it, and its faults in words."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ..errors import InputError
from . import ffi, lib

_UNCOMPILED = "`controller.compile: false` lets you step through it in a simulation"
_CAUSES = {
    lib.ANCD_FAULT_NAN_WEIGHTS: "`update` made a weight NaN or infinite; look for a division by zero",
    lib.ANCD_FAULT_NAN_OUTPUT: "the output became NaN or infinite; look for a division by zero",
    lib.ANCD_FAULT_RUNAWAY: "it diverged, and the output ran away; check the update's sign and step size",
}


class Fault(NamedTuple):
    reason: str
    is_final: bool = False  # nothing is to be tried again


class Functions(NamedTuple):
    """Addresses in this process, which are good for as long as `owner` lives."""

    update: Any
    output: Any
    watch: Any
    owner: Any


class Code(Protocol):
    @property
    def exceptions(self) -> dict[int, Fault]:
        """Those that it can raise, by their cause."""

    @property
    def manner(self) -> str:
        """How it runs, for `ancd check`."""

    def load(self) -> Functions: ...


class Trace(NamedTuple):
    """A name, and an ancd_rule_trace."""

    name: str
    offset: int
    is_whole: bool


class State(Protocol):
    """A rule's `self`, as the engine holds it."""

    @property
    def first(self) -> bytes:
        """As `setup` left it."""

    @property
    def traces(self) -> list[Trace]: ...

    def unpack(self, state: bytes, /) -> dict[str, Any]: ...


def exception_cause(text: bytes) -> int:
    """As in csrc/controllers/own.c. An event has room for a number, but not for words."""
    number = 0
    for byte in text:
        number = (31 * number + byte) & 0xFFFFFFFF
    return int(lib.ANCD_FAULT_EXCEPTION + (number >> 2))


def endless_loop(seconds: float) -> Fault:
    return Fault(f"one sample took over {seconds:g} s, and was cut short; look for an endless loop", True)


@dataclass(frozen=True, eq=False)
class RuleDesign:
    file: str
    code: Code
    state: State
    patience: float  # CPU seconds for one call
    ceiling: float  # an output beyond it is a runaway
    trace_rows: int  # samples whose traces may wait to be read

    def spec(self, functions: Functions, state: Any) -> dict[str, Any]:
        return {
            "update": ffi.cast("ancd_rule_function *", functions.update),
            "output": ffi.cast("ancd_rule_function *", functions.output),
            "watch": ffi.cast("ancd_rule_watch *", functions.watch),
            "state": state,
            "state_bytes": len(self.state.first),
            "patience": self.patience,
            "ceiling": self.ceiling,
            "trace_count": len(self.state.traces),
            "trace_rows": self.trace_rows,
            "traces": [trace[1:] for trace in self.state.traces],
        }

    def describe(self, cause: int, line: int) -> Fault:
        if cause == lib.ANCD_FAULT_ENDLESS:
            fault = endless_loop(self.patience)
        elif cause in _CAUSES:
            fault = Fault(_CAUSES[cause])
        else:
            fault = self.code.exceptions.get(cause, Fault(f"it raised an exception; {_UNCOMPILED}"))
        return fault._replace(reason=f"{self.file}{f', line {line}' * bool(line)}: {fault.reason}")

    def raise_any_fault(self, controller: Any) -> None:
        """Of a bare controller."""
        fault = lib.ancd_controller_fault(controller)
        if fault.cause:
            raise InputError(self.describe(fault.cause, fault.line).reason)
