"""How an algorithm's settings become the numbers for its C controller."""

from functools import singledispatch
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..native.designs import ControllerDesign
from . import algorithms
from .algorithms import ControllerSettings, Plant
from .structure import REGULARISATION
from .whitening import inverse_filter, kalman_whitening, minimum_phase_factor, through_inverse

MAX_PATH_TAPS = 65536
# State noise over microphone noise, at the microphone, where nothing better is known. More gives
# a calmer start from an unknown state, but weights the fit towards where the loudspeaker is weak.
_STATE_NOISE_SHARE = 2.0
_TRACKER_WINDOW = 100  # samples, of block RLS's tracker
_TRACKER_BOLDNESS = 64  # its delta, times its taps and the power of its input
_TRACKER_SHAPES = ((2, 31), (2, 15), (2, 7), (1, 15), (1, 7))  # its inputs and taps, the best first
_TRACKER_WORK = 2e8  # multiply-adds a second that it may take: a fifth of real time on a plain PC


def design_controller(settings: ControllerSettings, plant: Plant) -> ControllerDesign:
    settings.check_channels(plant.references, plant.speakers, plant.mics)
    if settings.uses_model and plant.secondary is None:
        raise InputError(f"{settings.algorithm} needs a model of the secondary path; give secondary_path")
    if plant.secondary is not None and len(plant.secondary) > MAX_PATH_TAPS:
        raise InputError(f"the secondary path has {len(plant.secondary)} taps; cut it to {MAX_PATH_TAPS}")
    return _design(settings, plant)


@singledispatch
def _design(settings: ControllerSettings, plant: Plant) -> ControllerDesign:
    raise NotImplementedError(settings.algorithm)


def _assemble(
    kind: str,
    settings: ControllerSettings,
    plant: Plant,
    filters: dict[str, Any] | None = None,
    **given: float | None,
) -> ControllerDesign:
    """`kind` names the controller in csrc/controllers/table.c, which reads the `given` numbers by name."""
    filters = {"secondary": plant.secondary if settings.needs_model else None} | (filters or {})
    numbers = {"prior_scale": 1.0} | {name: float(value or 0) for name, value in given.items()}
    learns_from_error = kind in ("fxlms", "kalman") or "unmodified" in given
    if limit := plant.surroundings.output_rms:
        numbers["rate"] = plant.surroundings.rate
        numbers["priced_rms"] = limit if kind in ("mixed", "rls", "sliding", "block") else 0
        numbers["restores_withheld"] = learns_from_error
    if settings.structure != "feedforward":
        filters["internal_model"] = plant.secondary
        numbers["regularisation"] = REGULARISATION[settings.structure] * settings.needs_model
        numbers["regularises_the_error"] = learns_from_error
    if settings.structure == "feedback":
        # Much noise cannot be predicted at all, and bold first steps would only make that louder.
        numbers["prior_scale"] = min(numbers["prior_scale"], 2 / settings.length)
    return ControllerDesign(
        kind, settings.length, plant.references, plant.speakers, plant.mics, numbers, **filters
    )


def _path_energy(plant: Plant) -> float:
    """Power at a microphone for unit white noise on every loudspeaker."""
    assert plant.secondary is not None
    return float(np.sum(plant.secondary**2)) / plant.mics


def _default_window(settings: ControllerSettings, plant: Plant) -> int:
    # Each weight gets 24 equations, which leaves the fit about 0.3 dB from the best.
    return max(24 * settings.length * max(plant.references * plant.speakers // plant.mics, 1), 2000)


def _kalman_filters(noises: algorithms.KalmanNoises, plant: Plant, forgetting: float) -> dict[str, Array]:
    assert plant.secondary is not None
    state, measurement = plant.noise_estimate or (None, 1.0)
    measurement = noises.measurement_noise or measurement
    if noises.state_noise is not None:
        state = noises.state_noise
    elif state is None:
        state = _STATE_NOISE_SHARE * measurement / _path_energy(plant)
    return {"whitening": kalman_whitening(plant.secondary, state, measurement, forgetting)}


@_design.register
def _mixed(settings: algorithms.Mixed, plant: Plant) -> ControllerDesign:
    # With a `delta` given, the filter is exactly ridge regression.
    restart = "exact" if settings.restart == "auto" and settings.delta is not None else settings.restart
    return _assemble(
        "mixed",
        settings,
        plant,
        _kalman_filters(settings, plant, 1) if isinstance(settings, algorithms.MixedKalman) else None,
        delta=settings.delta,
        window=settings.window or _default_window(settings, plant),
        restart=("exact", "keep", "zero", "auto").index(restart),
    )


@_design.register
def _block_rls(settings: algorithms.BlockRls, plant: Plant) -> ControllerDesign:
    given = plant.references - plant.mics * (settings.structure != "feedforward")
    shapes = ((min(inputs, given), taps) for inputs, taps in _TRACKER_SHAPES if taps <= settings.length)
    affordable = (
        each for each in shapes if _tracker_work(*each, plant) * plant.surroundings.rate < _TRACKER_WORK
    )
    inputs, taps = next(affordable, (0, 0))
    return _assemble(
        "block",
        settings,
        plant,
        window=settings.window or _default_window(settings, plant),
        tracker_inputs=inputs,
        tracker_taps=taps,
        tracker_window=_TRACKER_WINDOW,
        tracker_prior=_TRACKER_BOLDNESS / (taps + 1),
    )


def _tracker_work(inputs: int, taps: int, plant: Plant) -> int:
    """Multiply-adds a sample: the filtered references, and the fast arrays, whose short rows are slow."""
    assert plant.secondary is not None
    blocks = inputs * plant.speakers
    return blocks * plant.mics * (len(plant.secondary) // 4 + 2 * taps * (2 * blocks + plant.mics))


def _growing_memory(
    kind: str, settings: algorithms.GrowingMemory, plant: Plant, filters: dict[str, Array] | None
) -> ControllerDesign:
    return _assemble(
        kind,
        settings,
        plant,
        filters,
        delta=settings.delta,
        forgetting=settings.forgetting,
        prewindowed=settings.delta is not None,
    )


@_design.register
def _kalman(settings: algorithms.Kalman, plant: Plant) -> ControllerDesign:
    # Table I as printed has one channel, a given delta, a duct that starts from rest, and no price on the
    # output. RLS on whitened data is the same filter, and is free of all four.
    is_single = plant.references == plant.speakers == plant.mics == 1
    printed = is_single and settings.delta is not None and not plant.surroundings.output_rms
    filters = _kalman_filters(settings, plant, settings.forgetting)
    return _growing_memory("kalman" if printed else "rls", settings, plant, filters)


@_design.register
def _rls(settings: algorithms.Rls, plant: Plant) -> ControllerDesign:
    # Table II's R only scales the data.
    noise = settings.measurement_noise
    filters = {"whitening": np.eye(plant.mics)[None] / np.sqrt(noise)} if noise else None
    return _growing_memory("rls", settings, plant, filters)


@_design.register
def _filtered_rls(settings: algorithms.FilteredRls, plant: Plant) -> ControllerDesign:
    # Its error lags its weights by the path's delay. So it has to start with small steps, and
    # to forget what it learnt while the weights were moving fast.
    textbook = settings.delta is not None
    return _assemble(
        "rls",
        settings,
        plant,
        delta=settings.delta,
        forgetting=settings.forgetting or (1 if textbook else 1 - 1 / _default_window(settings, plant)),
        prewindowed=textbook,
        prior_scale=0.003,
        unmodified=True,
    )


@_design.register
def _sliding_rls(settings: algorithms.SlidingRls, plant: Plant) -> ControllerDesign:
    window = settings.window or _default_window(settings, plant) // 2
    textbook = settings.delta is not None
    return _assemble("sliding", settings, plant, delta=settings.delta, window=window, prewindowed=textbook)


@_design.register
def _fxlms(settings: algorithms.Fxlms, plant: Plant) -> ControllerDesign:
    return _assemble("fxlms", settings, plant, step_size=settings.step_size, leak=settings.leak)


@_design.register
def _preconditioned_fxlms(settings: algorithms.PreconditionedFxlms, plant: Plant) -> ControllerDesign:
    assert plant.secondary is not None
    # The floor caps the inverse's gain at 20 dB over its average, where the loudspeaker is weak.
    inverse = inverse_filter(minimum_phase_factor(plant.secondary, 0.01 * _path_energy(plant)))
    filters = {"secondary": through_inverse(plant.secondary, inverse), "whitening": inverse}
    return _assemble("fxlms", settings, plant, filters, step_size=settings.step_size, leak=settings.leak)


@_design.register
def _meckf(settings: algorithms.Meckf, plant: Plant) -> ControllerDesign:
    return _assemble(
        "meckf",
        settings,
        plant,
        delta=settings.delta,
        forgetting=settings.forgetting,
        sign_search=settings.sign_search,
    )


@_design.register
def _dslms(settings: algorithms.Dslms, plant: Plant) -> ControllerDesign:
    return _assemble(
        "dslms",
        settings,
        plant,
        step_size=settings.step_size,
        leak=settings.leak,
        sign_search=settings.sign_search,
    )


@_design.register
def _fixed(settings: algorithms.Fixed, plant: Plant) -> ControllerDesign:
    return _assemble("fixed", settings, plant, fixed=True)


@_design.register
def _own(settings: algorithms.Own, plant: Plant) -> ControllerDesign:
    # A given delta turns the engine's care for levels off, so that the rule runs as it is written.
    design = _assemble("own", settings, plant, delta=1, unmodified=True)
    return settings.recipe.added_to(design, plant.surroundings)
