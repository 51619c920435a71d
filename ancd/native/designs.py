"""Finished numbers for the C engine: plain data that can be sent to another process."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from . import ffi, lib, owned
from .rule import RuleDesign


class Loan:
    """Keeps memory alive while a C function reads it."""

    def __init__(self) -> None:
        self._held: list[Any] = []
        self._code: list[Any] = []  # which the C object goes on calling

    def hold(self, item: Any) -> Any:
        self._held.append(item)
        return item

    def doubles(self, values: Any) -> Any:
        return self.hold(ffi.from_buffer("double[]", np.ascontiguousarray(values, dtype=float)))

    def filter(self, response: Array | None) -> dict[str, Any]:
        """An ancd_filter_spec for (taps, outputs, inputs)."""
        if response is None or not response.size:
            return {}
        taps, outputs, inputs = response.shape
        return {"taps": taps, "outputs": outputs, "inputs": inputs, "values": self.doubles(response)}

    def sections(self, sections: Array | None) -> dict[str, Any]:
        return {} if sections is None else {"count": len(sections), "values": self.doubles(sections)}

    def rule(self, rule: RuleDesign | None) -> dict[str, Any]:
        if rule is None:
            return {}
        self._code.append(functions := rule.code.load())
        return rule.spec(functions, self.hold(ffi.from_buffer(rule.state.first)))

    def owner(self, pointer: Any, destroy: Callable[[Any], None]) -> Any:
        """As `owned`, and it keeps a user's code alive as long."""
        return owned(pointer, lambda pointer, code=self._code: destroy(pointer))  # type: ignore[misc]


@dataclass(frozen=True, eq=False)
class ControllerDesign:
    kind: str  # a name in csrc/controllers/table.c
    taps: int
    references: int
    speakers: int
    mics: int
    settings: dict[str, float]
    secondary: Array | None = None
    internal_model: Array | None = None
    whitening: Array | None = None
    reference_filter: Array | None = None  # second-order sections, like the next three
    weighting: Array | None = None
    higher_modes: Array | None = None
    infrasound: Array | None = None
    weights: Array | None = None  # to start from
    rule: RuleDesign | None = None  # a user's algorithm

    @property
    def given(self) -> int:
        """References that come from outside."""
        return self.references - self.mics * (self.internal_model is not None)

    @property
    def filters_output(self) -> bool:
        """Only preconditioned FxLMS does. Its weights are then not the whole control filter."""
        return self.kind == "fxlms" and self.whitening is not None

    def spec(self, loan: Loan) -> dict[str, Any]:
        names = [loan.hold(ffi.new("char[]", name.encode())) for name in self.settings]
        return {
            "algorithm": loan.hold(ffi.new("char[]", self.kind.encode())),
            "taps": self.taps,
            "references": self.references,
            "speakers": self.speakers,
            "mics": self.mics,
            "secondary": loan.filter(self.secondary),
            "internal_model": loan.filter(self.internal_model),
            "whitening": loan.filter(self.whitening),
            "reference_filter": loan.sections(self.reference_filter),
            "weighting": loan.sections(self.weighting),
            "higher_modes": loan.sections(self.higher_modes),
            "infrasound": loan.sections(self.infrasound),
            "weights": ffi.NULL if self.weights is None else loan.doubles(self.weights),
            "rule": loan.rule(self.rule),
            "setting_count": len(names),
            "setting_names": loan.hold(ffi.new("const char *[]", names)),
            "setting_values": loan.doubles(list(self.settings.values())),
        }

    def create(self) -> Any:
        loan = Loan()
        spec = ffi.new("ancd_controller_spec *", self.spec(loan))
        return loan.owner(lib.ancd_controller_create(spec), lib.ancd_controller_destroy)


@dataclass(frozen=True, eq=False)
class SensorDesign:
    """estimate = (observer + filter) (physical - anti-noise) + to_virtual u

    With no `to_virtual`, the anti-noise stays in.
    """

    inputs: int
    outputs: int
    observer: Array | None = None  # [A B; C D]
    filter: Array | None = None
    to_virtual: Array | None = None

    def spec(self, loan: Loan) -> dict[str, Any]:
        observer = np.zeros((self.outputs, self.inputs)) if self.observer is None else self.observer
        return {
            "inputs": self.inputs,
            "outputs": self.outputs,
            "states": len(observer) - self.outputs,
            "observer": loan.doubles(observer),
            "filter": loan.filter(self.filter),
            "to_virtual": loan.filter(self.to_virtual),
        }


@dataclass(frozen=True, eq=False)
class ChainDesign:
    controller: ControllerDesign
    feedback: Array | None = None
    sensor: SensorDesign | None = None
    allowance: float = 1.0  # how much louder, in power, the error microphones may rightly get
    hearing: Array | None = None  # second-order sections: what the guard takes for sound
    to_physical: Array | None = None  # the secondary path to the error microphones

    def starting_from(self, weights: Array | None) -> "ChainDesign":
        return replace(self, controller=replace(self.controller, weights=weights))

    def create(self) -> Any:
        loan = Loan()
        spec = {
            "controller": self.controller.spec(loan),
            "feedback": loan.filter(self.feedback),
            "to_physical": loan.filter(self.to_physical),
            "sensor": self.sensor.spec(loan) if self.sensor else {},
            "hearing": loan.sections(self.hearing),
            "allowance": self.allowance,
        }
        return loan.owner(lib.ancd_chain_create(ffi.new("ancd_chain_spec *", spec)), lib.ancd_chain_destroy)


@dataclass(frozen=True, eq=False)
class PathsDesign:
    secondary: Array | None = None  # as the algorithm sees it
    feedback: Array | None = None
    to_physical: Array | None = None
    to_virtual: Array | None = None
    internal_model: Array | None = None
    weight_change: Array | None = None
    weights: Array | None = None
    correction: Array | None = None
    tracks: bool = False  # block RLS's tracker is to go on from the weights

    def create(self) -> Any:
        loan = Loan()
        filters = {name: loan.filter(path) for name, path in vars(self).items() if name != "tracks"}
        spec = ffi.new("ancd_paths_spec *", filters | {"tracks": self.tracks})
        return owned(lib.ancd_paths_create(spec), lib.ancd_paths_destroy)


@dataclass(frozen=True, eq=False)
class NoiseDesign:
    kind: int  # an ancd_noise_kind, which says what `values` are
    gain: float
    values: Array
    shape: Array | None = None  # second-order sections
    seed: int = 0

    def create(self) -> Any:
        loan = Loan()
        spec = [
            self.kind,
            self.gain,
            self.seed,
            loan.sections(self.shape),
            self.values.size,
            loan.doubles(self.values),
        ]
        return owned(lib.ancd_noise_create(ffi.new("ancd_noise_spec *", spec)), lib.ancd_noise_destroy)

    def render(self, samples: int) -> Array:
        signal = np.empty(samples)
        lib.ancd_noise_render(self.create(), samples, ffi.from_buffer("double[]", signal))
        return signal
