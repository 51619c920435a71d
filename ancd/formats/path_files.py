"""Paths and noise recordings from the files that people already have."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..acoustics.path import FORMAT_VERSION, MAX_TAPS, AcousticPath, checked_rate, response_of
from ..acoustics.resampling import resampled_path, resampled_signal
from ..arrays import Array
from ..errors import InputError, blaming
from .containers import read_contents
from .variables import Variables

MAX_CHANNELS = 64
_LOWEST_RATE = 50  # below it, the times were surely not in seconds
_OWN_NAMES = ("impulse_response", "secondary")


def _stated_rate(found: Variables, file_rate: float | None) -> float | None:
    if file_rate is not None:
        return checked_rate(file_rate, "file_rate")
    if found.rate is not None and not _LOWEST_RATE <= found.rate <= 1e7:
        raise InputError(f"seems to be sampled at {found.rate:g} Hz; give the true rate as `file_rate`")
    return found.rate


def _recursive_model(found: Variables) -> AcousticPath | None:
    """The model that a file's names point to, if they do."""
    a, b, c, d = (found.find(name, name.lower()) for name in "ABCD")
    if a is not None and b is not None and c is not None:
        delay = found.find("delay") if found.find("version") is not None else None
        return AcousticPath.from_state_space(
            a, b, c, 0 if d is None else d, delay=0 if delay is None else int(delay.item())
        )
    numerator = found.find("numerator", "Numerator", "num", "Num", "b", "B")
    denominator = found.find("denominator", "Denominator", "den", "Den", "a", "A")
    if numerator is not None and denominator is not None:
        return AcousticPath.from_transfer_function(numerator, denominator)
    return None


def _pick_path(found: Variables, variable: str | None, axes: Sequence[str] | None) -> AcousticPath:
    version = found.find("version")
    ours = version is not None and version.size == 1 and found.find(*_OWN_NAMES, "A") is not None
    if ours and version is not None and version.item() > FORMAT_VERSION:
        raise InputError(f"has format version {version.item()}, which this ancd is too old for; upgrade it")
    if variable is not None and not found.is_struct(variable):
        array = found.named(variable, "variable")
    elif model := _recursive_model(found):
        return model
    elif ours and (own := found.find(*_OWN_NAMES)) is not None:
        array = own
    else:
        array = found.only_array("add `variable: NAME`, or `numerator: NAME` and `denominator: NAME`")
    if ours and array.ndim == 3 and axes is None:
        return AcousticPath(array)
    return AcousticPath(found.time_first(array, axes))


def load_path(
    file: str | os.PathLike[str],
    *,
    variable: str | None = None,
    numerator: str | None = None,
    denominator: str | None = None,
    file_rate: float | None = None,
    axes: Sequence[str] | None = None,
    rate: float | None = None,
) -> AcousticPath:
    """Reads a path from a MAT, WAV, FLAC, NPY, NPZ or text file.

    `variable`, or `numerator` and `denominator`, say which arrays to take where a file holds several.
    `file_rate` is the file's own rate, and `rate` the one to resample to. `axes` names an array's axes
    from "tap", "mic" and "speaker"; by default the longest is taps, then microphones, then loudspeakers.
    """
    with blaming(file):
        rate = None if rate is None else checked_rate(rate, "rate")
        found = Variables(read_contents(Path(file)), variable or numerator)
        if numerator is None and denominator is None:
            path = _pick_path(found, variable, axes)
        elif numerator is None or denominator is None:
            raise InputError(f"`numerator` and `denominator` go together; the file holds {found.listing()}")
        else:
            path = AcousticPath.from_transfer_function(
                found.named(numerator, "numerator"), found.named(denominator, "denominator")
            )
        if max(path.outputs, path.inputs) > MAX_CHANNELS:
            raise InputError(f"reads as {path.outputs} x {path.inputs} channels; check `variable` and `axes`")

        path.rate = _stated_rate(found, file_rate)
        return path if rate is None else at_rate(path, rate)


def at_rate(path: AcousticPath, rate: float) -> AcousticPath:
    """A path that states no rate is taken to be at this one."""
    if path.rate is None or path.rate == rate:
        path.rate = rate
        return path
    if len(response_of(path)) * rate / path.rate > MAX_TAPS or not 1e-3 < rate / path.rate < 1e3:
        raise InputError(f"cannot go from {path.rate:g} Hz to {rate:g} Hz; check `file_rate`")
    return AcousticPath(resampled_path(response_of(path), path.rate, rate), rate=rate)


def load_recording(
    file: Path, rate: float, variable: str | None = None, file_rate: float | None = None
) -> tuple[Array, float | None]:
    """One channel at `rate`, and the rate that the file stated. Of several channels, the first."""
    with blaming(file):
        found = Variables(read_contents(file), variable)
        if variable is None or found.is_struct(variable):
            array = found.only_array("add `variable: NAME`")
        else:
            array = found.named(variable, "variable")
        signal = found.time_first(array, None)[:, 0, 0]
        stated = _stated_rate(found, file_rate)
        if not signal.std() > 0:
            raise InputError("is silent; give a recording of noise")
        if stated and not (1e-3 < rate / stated < 1e3 and len(signal) * rate / stated < 64e6):
            raise InputError(f"cannot go from {stated:g} Hz to {rate:g} Hz; check `file_rate`")
        # An offset would ring at the ends. The median leaves digital silence at zero.
        signal = signal - np.median(signal)
        return resampled_signal(signal, stated or rate, rate), stated
