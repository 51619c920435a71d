"""Signals as arrays: time first, float64."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Array = NDArray[Any]


def real_array(values: ArrayLike, name: str) -> Array:
    """Refuses anything but finite real numbers."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    array = np.asarray(array, dtype=float, order="C")
    finite = np.isfinite(array)
    if not finite.all():
        where = ", ".join(map(str, np.argwhere(~np.atleast_1d(finite))[0]))
        raise InputError(f"{name} holds NaN or infinity, first at index {where}; replace it with a number")
    return array


def signal_columns(values: ArrayLike, name: str, channels: int | None = None) -> Array:
    """A signal as (samples, channels)."""
    signal = real_array(values, name)
    if signal.ndim not in (1, 2):
        raise InputError(f"{name} must be (samples,) or (samples, channels), not {signal.shape}")
    columns = signal[:, None] if signal.ndim == 1 else signal
    if channels is not None and columns.shape[1] != channels:
        raise InputError(f"{name} must be (samples, {channels}), time first, not {signal.shape}")
    return columns


def convolve(response: Array, signal: Array) -> Array:
    """Filters (samples, inputs) by (taps, outputs, inputs), from rest."""
    size = 1 << (len(signal) + len(response)).bit_length()
    spectrum = np.einsum("foi,fi->fo", np.fft.rfft(response, size, axis=0), np.fft.rfft(signal, size, axis=0))
    return np.fft.irfft(spectrum, size, axis=0)[: len(signal)]


def fit_length(array: Array, length: int) -> Array:
    """Cuts the first axis, or pads it with zeros."""
    fitted = np.zeros((length, *array.shape[1:]), array.dtype)
    fitted[: len(array)] = array[:length]
    return fitted


def decibels(power: Any, reference: Any = 1.0) -> Any:
    """Finite even for silence, so that it can stand in JSON."""
    return 10 * np.log10(np.maximum(power, 1e-30) / np.maximum(reference, 1e-30))
