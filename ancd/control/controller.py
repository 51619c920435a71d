"""A bare algorithm for Python programs: no guard, no limiter and no DC filter."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..acoustics.path import AcousticPath, response_of
from ..arrays import Array, real_array, signal_columns
from ..errors import InputError, blaming
from ..native import ffi, lib
from ..native.designs import Loan, PathsDesign
from ..plugins.algorithm import Algorithm
from ..plugins.designing import Surroundings
from .algorithms import algorithm_settings
from .block_rls import BlockSolver
from .design import design_controller


def _path(path: AcousticPath | ArrayLike) -> Array:
    with blaming("secondary_path"):
        return response_of(path)


class Controller:
    """An adaptive controller, u(k) = sum of w_i x(k - i).

    `settings` are the keys of a config's `controller` section, but for `band`. The numbers of
    loudspeakers and microphones are those of `secondary_path`. With the `structure` "hybrid",
    the estimated disturbance at each microphone follows the references in x; with "feedback", it is all of x.
    """

    def __init__(
        self,
        algorithm: str | type[Algorithm] = "mixed-rls",
        taps: int | None = None,
        secondary_path: AcousticPath | ArrayLike | None = None,
        *,
        references: int = 1,
        structure: str = "feedforward",
        **settings: Any,
    ) -> None:
        if isinstance(references, bool) or not isinstance(references, int | np.integer) or references < 1:
            raise InputError(f"references must be a whole number from 1, not {references!r}")
        chosen = algorithm_settings(
            algorithm, structure=structure, **settings, **({} if taps is None else {"taps": taps})
        )
        if isinstance(taps, str) and chosen.taps == "auto":
            raise InputError("taps: `auto` belongs to `ancd run`; give a number")
        if "band" in settings and chosen.band != "full":
            raise InputError("band: belongs to `ancd run`; leave it out, and filter the signals yourself")
        self._model = None if secondary_path is None else _path(secondary_path)
        _, mics, speakers = (1, 1, 1) if self._model is None else self._model.shape
        plant = chosen.plant(int(references), speakers, mics, self._model)
        if isinstance(secondary_path, AcousticPath) and secondary_path.rate:
            plant = replace(plant, surroundings=Surroundings(round(secondary_path.rate)))
        self._design = design_controller(chosen, plant)
        self._control = ffi.new("double[]", speakers)
        self.reset()

    def reset(self) -> None:
        """Back to zero weights and no memory of any signal."""
        self._native = self._design.create()
        self._solver = BlockSolver(self._design) if self._design.kind == "block" else None
        self._awaits_error = False
        # The end of the last simulation's output, which the next one still hears.
        self._in_flight = np.zeros((0, self._design.speakers))

    def output(self, x: ArrayLike | None = None) -> Any:
        """The control sample for reference sample `x`: a float, or an array for several loudspeakers."""
        given = self._design.given
        if given and x is None:
            raise InputError("x: this controller needs its reference; only `feedback` does without")
        reference = _sample(x, "x", given) if given else []
        self._finish_sample()
        self._reference = reference
        lib.ancd_controller_output(self._native, reference, self._control)
        self._awaits_error = True
        self._raise_any_fault()
        return self._control[0] if self._design.speakers == 1 else np.array(list(self._control))

    def adapt(self, e: ArrayLike) -> None:
        """Learns from the error sample that goes with the last output. Leave it out to hold the weights."""
        if not self._awaits_error:
            raise InputError("call output(x) before each adapt(e)")
        self._end_sample(_sample(e, "e", self._design.mics))
        self._raise_any_fault()

    @property
    def weights(self) -> Array:
        """A copy: (taps,), or (taps, loudspeakers, references) with more than one of either."""
        design = self._design
        weights = np.empty((design.taps, design.speakers, design.references))
        lib.ancd_controller_weights(self._native, ffi.from_buffer("double[]", weights))
        return weights[:, 0, 0] if design.speakers == design.references == 1 else weights

    def _raise_any_fault(self) -> None:
        if self._design.rule:
            self._design.rule.raise_any_fault(self._native)

    def _finish_sample(self) -> None:
        if self._awaits_error:
            self._end_sample(None)

    def _end_sample(self, error: list[float] | None) -> None:
        lib.ancd_controller_adapt(self._native, self._control, error or ffi.NULL)
        self._awaits_error = False
        if self._solver:
            signals = self._reference, list(self._control), error or [np.nan] * self._design.mics
            self._solve(*(np.array([sample]) for sample in signals), learn=error is not None)

    def _solve(self, x: Array, control: Array, error: Array, *, learn: bool = True) -> None:
        if self._solver and self._solver.take(x, control, error, learn=learn):
            offer = PathsDesign(weights=self._solver.weights, tracks=self._solver.tracks)
            lib.ancd_paths_give_weights(offer.create(), self._native)


def _sample(values: Any, name: str, channels: int) -> list[float]:
    if channels == 1 and isinstance(values, float) and values - values == 0:
        return [values]
    sample = real_array(values, name).ravel()
    if sample.size != channels:
        raise InputError(f"{name} must be one sample of {channels} channels, not {sample.size} numbers")
    return list(sample)


@dataclass(frozen=True, eq=False)
class Simulation:
    error: Array  # shaped like the disturbance
    control: Array  # (samples,), or (samples, loudspeakers) for several


def simulate(
    controller: Controller,
    reference: ArrayLike | None,
    disturbance: ArrayLike,
    secondary_path: AcousticPath | ArrayLike | None = None,
) -> Simulation:
    """Runs e = d + S u in C. S is the true path: by default the controller's own model.

    The controller goes on from where it is, so a long run can be made in pieces.
    """
    if not isinstance(controller, Controller):
        raise InputError(f"controller must be an ancd.Controller, not {type(controller).__name__}")
    design = controller._design
    path = controller._model if secondary_path is None else _path(secondary_path)
    if path is None:
        raise InputError("this controller has no model of its own; give the true secondary_path")
    if path.shape[1:] != (design.mics, design.speakers):
        raise InputError(
            f"secondary_path must be (taps, {design.mics}, {design.speakers}) for this controller, "
            f"not {path.shape}"
        )
    d = signal_columns(disturbance, "disturbance", design.mics)
    if not design.given:
        x = np.zeros((len(d), 0))
    elif reference is None:
        raise InputError("reference: this controller needs one; only `feedback` does without")
    else:
        x = signal_columns(reference, "reference", design.given)
    if len(x) != len(d):
        raise InputError(f"reference has {len(x)} samples and disturbance {len(d)}; make them alike")

    earlier = len(controller._in_flight)
    played, error = np.empty((earlier + len(x), design.speakers)), np.empty_like(d, order="C")
    played[:earlier], control = controller._in_flight, played[earlier:]
    controller._finish_sample()
    loan, start = Loan(), 0
    spec = ffi.new("ancd_filter_spec *", loan.filter(path))
    while start < len(x):
        # A solver gets its turn at the end of each of its blocks.
        stop = min(start + controller._solver.missing, len(x)) if controller._solver else len(x)
        heard = min(earlier + start, len(path))
        signals = x[start:stop], d[start:stop], played[earlier + start - heard :], error[start:]
        if not lib.ancd_simulate(
            controller._native, spec, stop - start, heard, *map(Loan().doubles, signals)
        ):
            raise MemoryError("no memory for the secondary path")
        controller._solve(x[start:stop], control[start:stop], error[start:stop])
        start = stop
    controller._in_flight = played[-len(path) :].copy()
    controller._raise_any_fault()
    return Simulation(
        error.reshape(np.shape(disturbance)), control[:, 0] if design.speakers == 1 else control
    )
