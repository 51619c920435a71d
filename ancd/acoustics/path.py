"""A linear acoustic path, from any number of inputs to any number of outputs."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, convolve, fit_length, real_array, signal_columns
from ..dsp.iir import recursive_response
from ..errors import InputError
from ..storage import save_arrays

FORMAT_VERSION = 1
MAX_TAPS = 1 << 20
MAX_ORDER = 2048
_NEGLIGIBLE = 1e-24  # share of a recursive model's energy that its impulse response leaves out


class StateSpace(NamedTuple):
    """x+ = A x + B u, y = C x + D u"""

    A: Array
    B: Array
    C: Array
    D: Array

    def impulse_response(self, taps: int) -> Array:
        # B, A B, A^2 B, ... by doubling, which takes few calls into BLAS.
        columns, power = self.B, self.A
        inputs = self.B.shape[1]
        while columns.shape[1] < (taps - 1) * inputs:
            columns, power = np.hstack([columns, power @ columns]), power @ power
        later = (self.C @ columns).reshape(len(self.C), -1, inputs).transpose(1, 0, 2)
        return np.concatenate([self.D[None], later])[:taps]


def trimmed(response: Array, share: float) -> Array:
    """Without the tail that holds less than `share` of the energy at every output."""
    tails = np.cumsum(np.sum(response[::-1] ** 2, axis=2), axis=0)[::-1]
    return response[: max(int(np.sum(np.any(tails > share * tails[0], axis=1))), 1)]


def _until_decayed(response: Callable[[int], Array], poles: Array, order: int) -> Array:
    radius = float(np.max(np.abs(poles), initial=0.0))
    if radius >= 1:
        raise InputError(
            f"the model is unstable (a pole of radius {radius:.6g}); check that it is in discrete time, "
            "and that numerator and denominator are not swapped"
        )
    taps = 2 * order + 64 + int(0.75 * np.log(_NEGLIGIBLE) / np.log(max(radius, 0.1)))
    if taps > MAX_TAPS:
        raise InputError(f"the model rings for over {MAX_TAPS} samples; give one with more damping")
    return trimmed(response(taps), _NEGLIGIBLE)


class AcousticPath:
    """A path given by its impulse response: (taps,), (taps, outputs) or (taps, outputs, inputs).

    `rate` is in Hz, or None where it is not known. `state_space` is (A, B, C, D) if the path was
    made from such a model, which then follows a pure `delay` in samples.
    """

    def __init__(self, impulse_response: ArrayLike, *, rate: float | None = None) -> None:
        response = real_array(impulse_response, "the impulse response")
        if not 1 <= response.ndim <= 3 or not response.size:
            raise InputError(
                f"an impulse response is (taps,) or (taps, outputs, inputs), not {response.shape}"
            )
        if len(response) > MAX_TAPS:
            raise InputError(f"the impulse response has {len(response)} taps; cut it to {MAX_TAPS}")
        if not response.any():
            raise InputError("the path is all zeros; measure or export it again")
        self._response: Array = response.reshape(response.shape + (1,) * (3 - response.ndim)).copy()
        self.rate = None if rate is None else checked_rate(rate, "rate")
        self.state_space: StateSpace | None = None
        self.delay = 0

    @classmethod
    def from_transfer_function(
        cls, numerator: ArrayLike, denominator: ArrayLike, *, rate: float | None = None
    ) -> Self:
        """Coefficients of rising powers of 1/z, as `scipy.signal.lfilter` takes them."""
        b = np.atleast_1d(real_array(numerator, "the numerator").squeeze())
        a = np.atleast_1d(real_array(denominator, "the denominator").squeeze())
        if b.ndim > 1 or a.ndim > 1 or not b.size or not 0 < a.size <= MAX_ORDER:
            raise InputError(f"numerator and denominator must be vectors, the latter of at most {MAX_ORDER}")
        if a[0] == 0:
            raise InputError("the denominator's first coefficient must not be zero")

        def response(taps: int) -> Array:
            return recursive_response(b, a, taps).reshape(-1, 1, 1)

        return cls(_until_decayed(response, np.roots(a), len(a) + len(b)), rate=rate)

    @classmethod
    def from_state_space(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike,
        *,
        rate: float | None = None,
        delay: int = 0,
    ) -> Self:
        """A discrete-time model, after `delay` samples of pure delay."""
        a, b, c, d = (
            np.atleast_2d(real_array(m, name)) for m, name in zip((A, B, C, D), "ABCD", strict=True)
        )
        order = len(a)
        b = b.T if len(b) == 1 != order else b
        c = c.T if c.shape[-1] == 1 != order else c
        d = np.zeros((len(c), b.shape[-1])) if not d.any() else d
        shapes = [a.shape, b.shape, c.shape, d.shape]
        if shapes != [(order, order), (order, d.shape[-1]), (len(d), order), (len(c), b.shape[-1])]:
            raise InputError(f"A, B, C and D do not fit together: their shapes are {shapes}")
        if order > MAX_ORDER:
            raise InputError(f"the model has {order} states; reduce it to {MAX_ORDER}")
        if not 0 <= delay <= MAX_TAPS:
            raise InputError(f"delay must be from 0 to {MAX_TAPS} samples, not {delay}")
        model = StateSpace(a.copy(), b.copy(), c.copy(), d.copy())
        response = _until_decayed(model.impulse_response, np.linalg.eigvals(a), order)
        path = cls(np.pad(response, [(delay, 0), (0, 0), (0, 0)]), rate=rate)
        path.state_space, path.delay = model, delay
        return path

    @property
    def outputs(self) -> int:
        return int(self._response.shape[1])

    @property
    def inputs(self) -> int:
        return int(self._response.shape[2])

    def impulse_response(self, taps: int | None = None) -> Array:
        """(taps,) for one channel, else (taps, outputs, inputs). By default until it has died away."""
        if taps is not None and (not isinstance(taps, int | np.integer) or not 0 < taps <= MAX_TAPS):
            raise InputError(f"taps must be a whole number from 1 to {MAX_TAPS}, not {taps!r}")
        response = fit_length(self._response, taps or len(self._response))
        return response[:, 0, 0] if self.outputs == self.inputs == 1 else response

    def filter(self, u: ArrayLike) -> Array:
        """The response to `u`, from rest: (samples,) for one output, else (samples, outputs)."""
        signal = signal_columns(u, "u", self.inputs)
        y = convolve(self._response[: len(signal) + 1], signal)
        return y[:, 0] if self.outputs == 1 and (np.ndim(u) == 1 or self.inputs > 1) else y

    def save(self, file: str | os.PathLike[str]) -> None:
        """Writes an NPZ file that `load_path` reads."""
        arrays: dict[str, Any] = {"version": FORMAT_VERSION}
        if self.state_space:
            arrays |= self.state_space._asdict() | {"delay": self.delay}
        else:
            arrays["impulse_response"] = self._response
        if self.rate:
            arrays["rate"] = self.rate
        save_arrays(Path(file), arrays)

    def __repr__(self) -> str:
        taps, outputs, inputs = self._response.shape
        return f"<AcousticPath: {taps} taps, {outputs} outputs, {inputs} inputs, rate {self.rate}>"


def checked_rate(rate: Any, name: str) -> float:
    if isinstance(rate, bool) or not isinstance(rate, int | float | np.number) or not 0 < rate <= 1e7:
        raise InputError(f"{name} must be a positive number of Hz, not {rate!r}")
    return float(rate)


def response_of(path: AcousticPath | ArrayLike) -> Array:
    """(taps, outputs, inputs), from a path or from an array that stands for one."""
    return (path if isinstance(path, AcousticPath) else AcousticPath(path))._response
