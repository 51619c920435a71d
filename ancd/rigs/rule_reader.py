"""Reads what a user's algorithm shows of itself, from the chain that runs it."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..native import ffi, lib
from ..native.rule import RuleDesign


class RuleReader:
    def __init__(self, chain: Any, rule: RuleDesign) -> None:
        self._chain, self._state = chain, rule.state
        self._bytes = bytearray(len(rule.state.first))
        self._rows = np.empty((rule.trace_rows * bool(rule.state.traces), 1 + len(rule.state.traces)))

    def traces(self) -> dict[str, Array]:
        """By name, (samples, 2): the engine's clock and the value."""
        count = lib.ancd_chain_read_traces(
            self._chain, ffi.from_buffer("double[]", self._rows), len(self._rows)
        )
        return {trace.name: self._rows[:count, [0, at]] for at, trace in enumerate(self._state.traces, 1)}

    def state(self) -> dict[str, Array] | None:
        is_there = lib.ancd_chain_read_state(self._chain, ffi.from_buffer(self._bytes))
        return self._state.unpack(bytes(self._bytes)) if is_there else None
