"""The C engine as Python sees it: commands go in, and reports come out."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..errors import RigError
from ..native import ffi, lib, owned
from ..native.designs import ChainDesign, NoiseDesign, PathsDesign
from ..records.layout import Layout
from .rule_reader import RuleReader

GUARD_RULES = {
    getattr(lib, name): name.removeprefix("ANCD_RULE_").lower()
    for name in dir(lib)
    if name.startswith("ANCD_RULE_")
}
MIC_FAULTS = {lib.ANCD_MIC_DEAD: "dead", lib.ANCD_MIC_CLIPPING: "clipping", lib.ANCD_MIC_NAN: "nan"}


class Command(NamedTuple):
    kind: int  # an ancd_command_kind
    value: float = 0
    at: int = -1  # the engine's clock, or -1 for at once
    design: ChainDesign | NoiseDesign | PathsDesign | None = None
    over: int = 0  # samples, for a ramp


class Event(NamedTuple):
    kind: int  # an ancd_event_kind
    channel: int
    at: int
    value: float


@dataclass(frozen=True, eq=False)
class Counters:
    xruns: int = 0
    restarts: int = 0
    slowest_ns: int = 0
    timing: Array = field(default_factory=lambda: np.zeros(lib.ANCD_TIMING_BINS, dtype=np.int64))
    above_band: float = 0

    def __add__(self, other: "Counters") -> "Counters":
        slowest = max(self.slowest_ns, other.slowest_ns)
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return replace(Counters(**sums), slowest_ns=slowest)

    def callback_us(self) -> dict[str, float]:
        """Percentiles are the upper edges of bins that are 9 % wide."""
        total = np.cumsum(self.timing)
        bins = np.searchsorted(total, [0.5 * total[-1], 0.99 * total[-1]])
        times = [*np.minimum(2 ** ((bins + 1) / 8), self.slowest_ns), self.slowest_ns]
        return {
            name: round(float(ns) / 1000, 2) for name, ns in zip(("p50", "p99", "max"), times, strict=True)
        }


@dataclass(frozen=True, eq=False)
class Report:
    """All that has happened since the last one."""

    rows: Array  # as the layout has them
    events: list[Event]
    counters: Counters
    weights: Array | None  # if there is a new copy
    # Of a user's algorithm: each trace as RuleReader gives it; and `self`, if it was asked for.
    traces: dict[str, Array] = field(default_factory=dict)
    state: dict[str, Array] | None = None


class Rig(Protocol):
    """A simulator, or a card."""

    def send(self, commands: Iterable[Command]) -> None: ...

    def poll(self, samples: int) -> Report:
        """A simulator runs for at most `samples`; a card waits a moment, and reports what came."""

    def close(self) -> None: ...


class Engine:
    def __init__(self, layout: Layout, seed: int, noise_delay: int = 0) -> None:
        spec = {
            "rate": layout.rate,
            "reference_mics": layout.reference_mics,
            "references": layout.references,
            "speakers": layout.speakers,
            "error_mics": layout.error_mics,
            "recorded_mics": layout.virtual_mics + layout.monitor_mics,
            "estimates": layout.estimates,
            "truths": layout.truths,
            "noise_delay": noise_delay,
            "seed": seed,
        }
        self.native = owned(
            lib.ancd_engine_create(ffi.new("ancd_engine_spec *", spec)), lib.ancd_engine_destroy
        )
        self._rows = np.empty((layout.rate, layout.row_width))
        self._edition = 0
        self._rule: RuleReader | None = None
        self._lent: list[Any] = []  # what the audio thread may still be using
        self._chain: tuple[Any, tuple[int, int, int]] | None = None

    def send(self, commands: Iterable[Command]) -> None:
        for kind, value, at, design, over in commands:
            self._edition += kind == lib.ANCD_NEW_SCHEDULE
            item = design.create() if design else ffi.NULL
            if design:
                self._lent.append(item)
            if kind == lib.ANCD_INSTALL_WEIGHTS:
                self._weights()  # a copy from before would pass for these
            if isinstance(design, ChainDesign):
                controller = design.controller
                self._chain = item, (controller.taps, controller.speakers, controller.references)
                self._rule = RuleReader(item, controller.rule) if controller.rule else None
            command = ffi.new("ancd_command *", [kind, self._edition, at, value, item, over])
            if not lib.ancd_engine_send(self.native, command):
                raise RigError("the engine takes no more commands")

    def report(self) -> Report:
        # Events first: every row that they speak of is then there too.
        events = self._events()
        pieces = []
        while True:
            count = lib.ancd_engine_read_rows(
                self.native, ffi.from_buffer("double[]", self._rows), len(self._rows)
            )
            pieces.append(self._rows[:count].copy())
            if count < len(self._rows):
                # The state before the weights, which were offered just ahead of it.
                state, traces = (self._rule.state(), self._rule.traces()) if self._rule else (None, {})
                return Report(np.concatenate(pieces), events, self.counters(), self._weights(), traces, state)

    def counters(self) -> Counters:
        raw = ffi.new("ancd_counters *")
        lib.ancd_engine_counters(self.native, raw)
        timing = np.frombuffer(ffi.buffer(raw.timing), dtype=np.int64).copy()
        return Counters(raw.xruns, raw.restarts, raw.slowest_ns, timing, raw.above_band)

    def _events(self) -> list[Event]:
        events, raw = [], ffi.new("ancd_event *")
        while lib.ancd_engine_next_event(self.native, raw):
            if raw.object:
                self._lent = [item for item in self._lent if item != raw.object]
            else:
                events.append(Event(raw.kind, raw.channel, raw.at, raw.value))
        return events

    def _weights(self) -> Array | None:
        if self._chain is None:
            return None
        chain, shape = self._chain
        weights = np.empty(shape)
        return weights if lib.ancd_chain_read_weights(chain, ffi.from_buffer("double[]", weights)) else None
