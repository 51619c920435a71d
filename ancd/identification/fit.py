"""A path from a recording of its input and its output."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..acoustics.path import AcousticPath, checked_rate, response_of
from ..arrays import Array, convolve, fit_length, signal_columns
from ..dsp.least_squares import MAX_UNKNOWNS, fit_response
from ..errors import InputError, InputWarning
from .deconvolution import Estimate, deconvolve
from .ssarx import InnovationModel, Subspace

MAX_ORDER = 256
MAX_CHANNELS = 32
_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 128)
_POOR = 0.2  # the share of the output that a model leaves unexplained
_NEGLIGIBLE = 1e-3  # of the output, that too low an order may miss without a warning
_TONAL_BINS = 15
_TRIAL_TAPS = 1024  # of a model's response, when orders are compared


def horizon_for(order: int, inputs: int, outputs: int, samples: int) -> int:
    """Long enough to show `order` states, and short enough for the data and for a quick fit."""
    width = inputs + outputs
    wanted = max(min(100, 640 // width), -(-3 * order // (2 * outputs)))
    return min(wanted, samples // (10 * width))


def pure_delay(u: Array, y: Array) -> int:
    """Samples before any output answers, less a margin. States are too dear to spend on them."""
    taps = min(256, len(u) // (10 * u.shape[1]))
    response = fit_response(u, y, taps, ridge=1e-6)
    size = np.max(
        np.abs(response) / np.maximum(np.max(np.abs(response), axis=(0, 2), keepdims=True), 1e-300), (1, 2)
    )
    arrival = int(np.argmax(size > 0.2))
    if arrival < 8:
        return 0
    # Back from the arrival to where the response has sunk into the estimate's noise for good.
    quiet = size[:arrival] < max(4 * np.median(size[: arrival // 2]), 1e-3)
    stretches = np.flatnonzero(np.convolve(quiet, np.ones(6), "valid") == 6)
    return int(stretches[-1]) + 3 if stretches.size else 0


class _Validation:
    """Scores models on some data, whose first `taps` samples only fill the filter."""

    def __init__(self, u: Array, y: Array, taps: int) -> None:
        self._u, self._y, self._taps = u, y[taps:], taps

    def unexplained(self, model: InnovationModel) -> float:
        made = convolve(model.system.impulse_response(self._taps), self._u)[self._taps :]
        return float(np.mean(np.var(self._y - made, axis=0) / np.maximum(np.var(self._y, axis=0), 1e-300)))


def _best_model(u: Array, y: Array) -> InnovationModel:
    """The lowest order that does about as well as any on the last quarter, which is not fitted."""
    split = 3 * len(u) // 4
    subspace = Subspace(u[:split], y[:split], horizon_for(64, u.shape[1], y.shape[1], split))
    taps = min(_TRIAL_TAPS, split)
    validation = _Validation(u[split - taps :], y[split - taps :], taps)
    models = [subspace.model(order) for order in _ORDERS if order <= subspace.highest_order]
    scores = np.array([validation.unexplained(model) for model in models])
    return models[int(np.argmax(scores <= 1.002 * np.nanmin(scores) + 1e-8))]


def fit_state_space(u: Array, y: Array, order: int | None = None) -> tuple[InnovationModel, int]:
    """A stable model in output-normal form, and the pure delay that goes before it."""
    delay = pure_delay(u, y)
    u, y = u[: len(u) - delay], y[delay:]
    if order is None:
        return _best_model(u, y).output_normal(), delay
    horizon = horizon_for(order, u.shape[1], y.shape[1], len(u))
    if horizon * y.shape[1] <= order:
        needed = 10 * (u.shape[1] + y.shape[1]) * (order // y.shape[1] + 1) + delay
        raise InputError(f"order {order} needs at least {needed} samples; record for longer, or lower it")
    subspace = Subspace(u, y, horizon)
    # SSARX keeps the states that predict best. Where the order is too low for the system, the
    # states that carry the most power, taken from a richer model, explain more.
    richer = subspace.model(min(max(2 * order, 64), subspace.highest_order)).truncated(order)
    validation = _Validation(u, y, min(_TRIAL_TAPS, len(u) // 2))
    return min(subspace.model(order), richer, key=validation.unexplained).output_normal(), delay


def _centred(signals: Array) -> Array:
    """Without a converter's offset. A mean that the signal may have by chance stays."""
    means = signals.mean(axis=0)
    return np.asarray(signals - means * (np.abs(means) > 0.3 * signals.std(axis=0)))


def _left(response: Array, u: Array, y: Array, first: int) -> Array:
    return np.asarray((y - convolve(response[: len(u)], u))[first:])


def _unexplained(response: Array, u: Array, y: Array) -> float:
    """The start may answer inputs from before the recording, and the rest may be silence."""
    left = _left(response, u, y, 0)
    shares = (
        left[first:].var(axis=0) / np.maximum(y[first:].var(axis=0), 1e-300) for first in (0, len(u) // 4)
    )
    return float(min(map(np.mean, shares)))


def _least_squares(u: Array, y: Array, taps: int) -> Array:
    """With an offset as one more unknown, where the data bear one out."""
    if np.sum(u[:taps] ** 2) > max(0.2, 2 * taps / len(u)) * np.sum(u**2):
        # A click or a burst, which would be spent on filling the filter.
        u, y = np.pad(u, [(taps, 0), (0, 0)]), np.vstack([np.tile(np.median(y, axis=0), (taps, 1)), y])
    outputs = np.column_stack([y, np.ones(len(y))])
    response = fit_response(u, outputs, taps)
    left, constant = np.split(_left(response, u, outputs, taps - 1), [-1], axis=1)
    size = max(float(np.sum(constant**2)), 1e-300)
    offsets = constant[:, 0] @ left / size
    offsets *= offsets**2 * size > 16 * (left - constant * offsets).var(axis=0)
    return np.asarray(response[:, :-1] - offsets[:, None] * response[:, -1:])


def _state_space(u: Array, y: Array, order: int | None, estimates: list[Estimate]) -> AcousticPath:
    """The `estimates` tell it the offsets, and a latency that is too long for it to find."""
    y = y - _left(_stacked(estimates), u, y, 0).mean(axis=0)
    latency = max(min(estimate.start for estimate in estimates) - 64, 0)
    model, delay = fit_state_space(u[: len(u) - latency], y[latency:], order)
    return AcousticPath.from_state_space(*model.system, delay=latency + delay)


def _stacked(estimates: list[Estimate]) -> Array:
    taps = max(len(estimate.response) for estimate in estimates)
    return np.stack([fit_length(estimate.response, taps) for estimate in estimates], axis=1)


def _of_order(u: Array, y: Array, order: int) -> AcousticPath:
    """A model may explain most of y and still be far worse than the recording allows."""
    estimates = deconvolve(u, y)[0]
    response, path = _stacked(estimates), _state_space(u, y, order, estimates)

    def unexplained(model: AcousticPath) -> float:
        return _unexplained(response_of(model), u, y)

    possible = _unexplained(response, u, y)
    tolerable = 2 * possible + _NEGLIGIBLE
    if unexplained(path) > tolerable:
        # A sweep misleads the subspace method. Noise through the impulse response does not.
        noise = np.random.default_rng(0).standard_normal(u.shape) * u.std(axis=0)
        other = _state_space(noise, convolve(response, noise), order, estimates)
        path = other if 2 * unexplained(other) < unexplained(path) else path
    if tolerable < (left := unexplained(path)) <= _POOR:
        warnings.warn(
            f"order {order} leaves {100 * left:.2g} % of y unexplained, where an impulse response leaves "
            f"{100 * possible:.2g} %; raise the order, or leave it out",
            InputWarning,
            stacklevel=3,
        )
    return path


def _whichever_is_better(u: Array, y: Array) -> AcousticPath:
    """A room has far more modes than a model has states, and a sweep misleads the subspace method."""
    estimates, first = deconvolve(u, y)
    response = _stacked(estimates)
    try:
        path = _state_space(u, y, None, estimates)
    except (InputError, np.linalg.LinAlgError):
        return AcousticPath(response)
    theirs, ours = (
        _left(each, u, y, first).var(axis=0) * (len(u) - first) for each in (response_of(path), response)
    )
    variances = np.array([estimate.variance for estimate in estimates])
    # The impulse response has fitted one variance of noise, and is wrong by one.
    is_as_good = theirs - ours <= 2 * variances + 1e-9 * len(u) * y.var(axis=0)
    return path if is_as_good.all() else AcousticPath(response)


def _is_tonal(u: Array) -> bool:
    """Whether any input has all its power in as few bins as three tones fill, and not at the lowest."""
    if len(u) < 16 * _TONAL_BINS:
        return False
    power = np.abs(np.fft.rfft((u - u.mean(axis=0)) * np.hanning(len(u))[:, None], axis=0)) ** 2
    strongest = np.sort(power[_TONAL_BINS:], axis=0)[-_TONAL_BINS:]
    return bool(np.any(strongest.sum(axis=0) > 0.999 * power.sum(axis=0)))


def _check_size(value: object, name: str, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 1 <= value <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r}")


def identify(
    u: ArrayLike,
    y: ArrayLike,
    order: int | None = None,
    *,
    taps: int | None = None,
    rate: float | None = None,
) -> AcousticPath:
    """The path from `u` to `y`, each (samples,) or (samples, channels).

    With `order`, a stable state-space model by SSARX; with `taps`, a least-squares impulse response; and with
    neither, whichever is the more accurate, with the latency and the length found from the data. `u` may be
    noise, a sweep or a burst. Offsets are ignored, and a poor fit warns. `rate` only labels the path.
    """
    inputs, outputs = signal_columns(u, "u"), signal_columns(y, "y")
    rate = None if rate is None else checked_rate(rate, "rate")
    channels = inputs.shape[1] + outputs.shape[1]
    if len(inputs) != len(outputs):
        cure = "add zeros to u for the silence that followed it" if len(inputs) < len(outputs) else "cut u"
        raise InputError(
            f"u has {len(inputs)} samples and y {len(outputs)}; if they share a rate and a start, {cure}"
        )
    if channels > MAX_CHANNELS or not inputs.size or not outputs.size:
        raise InputError(
            f"u and y must be time first, with 2 to {MAX_CHANNELS} channels between them, "
            f"but their shapes are {inputs.shape} and {outputs.shape}; transpose a row of samples"
        )
    if order is not None and taps is not None:
        raise InputError("give order for a state-space model or taps for an impulse response, not both")
    if order is not None:
        _check_size(order, "order", MAX_ORDER)
    if taps is not None:
        _check_size(taps, "taps", 2 * MAX_UNKNOWNS // inputs.shape[1])
    needed = 50 * channels if taps is None else taps * (inputs.shape[1] + 1)
    if len(inputs) < needed:
        raise InputError(f"{len(inputs)} samples are too few; this fit needs {needed}")
    if not np.ptp(inputs, axis=0).all() or not np.ptp(outputs, axis=0).any():
        raise InputError("u or y is silent; drive every input with noise or a sweep, and record the answer")

    inputs, outputs = _centred(inputs), _centred(outputs)
    if taps is not None:
        path = AcousticPath(_least_squares(inputs, outputs, taps))
    elif order is not None:
        path = _of_order(inputs, outputs, order)
    else:
        path = _whichever_is_better(inputs, outputs)
    if (unexplained := _unexplained(response_of(path), inputs, outputs)) > _POOR:
        warnings.warn(
            f"the model explains only {100 * max(1 - unexplained, 0):.0f} % of y; check that u is what was "
            "played and y what was heard, that they share a clock and that other noise is low, "
            f"or give {'more taps' if order is None else 'a higher order'}",
            InputWarning,
            stacklevel=2,
        )
    if _is_tonal(inputs):
        warnings.warn(
            "u is only a few tones, so the model holds at those frequencies alone; play noise or a sweep",
            InputWarning,
            stacklevel=2,
        )
    path.rate = rate
    return path
