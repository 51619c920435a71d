"""Paths and noise recordings from the files that people already have."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..acoustics.path import FORMAT_VERSION, MAX_TAPS, AcousticPath, checked_rate, response_of
from ..arrays import Array
from ..dsp.resampling import resampled_path, resampled_signal
from ..errors import InputError, InputWarning, blaming
from . import audio
from .containers import read_contents
from .contents import Contents
from .frequency_response import FrequencyResponse, role_of
from .recursive_models import recursive_model
from .shapes import doubt_about, doubt_about_scale, doubt_about_start
from .timing import from_time_zero, spectrum_from_time_zero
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


def _pick_path(found: Variables, variable: str | None, axes: Sequence[str] | None) -> AcousticPath:
    version = found.find("version")
    ours = version is not None and version.size == 1 and found.find(*_OWN_NAMES, "A") is not None
    if ours and version is not None and version.item() > FORMAT_VERSION:
        raise InputError(f"has format version {version.item()}, which this ancd is too old for; upgrade it")
    variable = None if variable is not None and found.is_struct(variable) else variable
    if model := recursive_model(found, variable):
        return model
    if variable is not None:
        array = found.named(variable, "variable")
    elif ours and (own := found.find(*_OWN_NAMES)) is not None:
        array = own
    else:
        array = found.only_array("add `variable: NAME`, or `numerator: NAME` and `denominator: NAME`")
    if ours and array.ndim == 3 and axes is None:
        return AcousticPath(array)
    response = found.time_first(array, axes)
    columns = [] if variable else found.columns
    if levels := [name for name in columns if role_of(name) in ("decibels", "degrees", "radians", "phase")]:
        raise InputError(
            f"column {levels[0]!r} is no impulse response; export that, or add a column `freq_Hz`"
        )
    played = [name for name in columns if re.match("input|stimulus|excitation", name, re.IGNORECASE)]
    if played and any(re.match("output|response", name, re.IGNORECASE) for name in columns):
        found.stated.notes.append(
            f"column {played[0]!r} is read as a microphone; if it is what was played, set `variable` to "
            "the response, or make a path of both with `ancd.identify(u, y)`"
        )
    if doubt := doubt_about(response[:, 0, 0], is_insisted_on=axes is not None):
        found.stated.notes.append(doubt)
    if (scale := found.scale_of(array)) == 1 and (doubt := doubt_about_scale(response)):
        found.stated.notes.append(doubt)
    return AcousticPath(response * scale)


def _from_spectrum(
    spectrum: FrequencyResponse, stated: Contents, file_rate: float | None, rate: float | None
) -> AcousticPath:
    own = spectrum.own_rate
    if file_rate is not None:
        own = checked_rate(file_rate, "file_rate")
    elif stated.rate and stated.rate > 0.999 * 2 * spectrum.hertz[-1]:
        own = stated.rate
    elif stated.rate:
        stated.notes.append(f"its rate of {stated.rate:g} Hz was passed over, as its frequencies go higher")
    if stated.start:
        stated.notes.append(f"its start at {stated.start:g} was passed over, as the phase tells the time")
    stated.start = 0
    stated.shifts = [
        shift if shift.in_seconds else replace(shift, size=shift.size / own, in_seconds=True)
        for shift in stated.shifts
    ]
    spectrum = spectrum_from_time_zero(spectrum, stated)
    made_at = own if rate is None or (spectrum.is_whole_grid and own > rate) else rate
    return AcousticPath(stated.scale * spectrum.impulse_response(made_at), rate=made_at)


def _tell(notes: list[str]) -> None:
    for note in dict.fromkeys(notes):
        warnings.warn(note, InputWarning, stacklevel=3)


def _picked(response: Array, mics: Sequence[int] | None, speakers: Sequence[int] | None) -> Array:
    for axis, key, chosen in ((1, "mics", mics), (2, "speakers", speakers)):
        if chosen is None:
            continue
        numbers, count = np.atleast_1d(chosen), response.shape[axis]
        if numbers.dtype.kind not in "iu" or not numbers.size or numbers.min() < 1 or numbers.max() > count:
            raise InputError(
                f"`{key}` is {numbers.tolist()}, but it reads as {count} of them; choose from 1 to "
                f"{count}, or set `axes`"
            )
        response = np.take(response, numbers - 1, axis)
    return response


def load_path(
    file: str | os.PathLike[str],
    *,
    variable: str | None = None,
    numerator: str | None = None,
    denominator: str | None = None,
    file_rate: float | None = None,
    axes: Sequence[str] | None = None,
    rate: float | None = None,
    mics: Sequence[int] | None = None,
    speakers: Sequence[int] | None = None,
) -> AcousticPath:
    """Reads a path from a MAT, NumPy, sound, UFF or text file: an impulse or frequency response, or a model.

    `variable`, or `numerator` and `denominator`, say which arrays to take where a file holds several.
    `file_rate` is the file's own rate, and `rate` the one to resample to. `axes` names an array's axes
    from "tap", "mic" and "speaker"; by default the longest is taps, then microphones, then loudspeakers.
    `mics` and `speakers` pick from those, numbered from 1.
    """
    with blaming(file):
        rate = None if rate is None else checked_rate(rate, "rate")
        found = Variables(read_contents(Path(file)), variable or numerator)
        is_plain = numerator is None and denominator is None
        array_name = None if variable and found.is_struct(variable) else variable
        if is_plain and (spectrum := found.frequency_response(array_name, axes)):
            path = _from_spectrum(spectrum, found.stated, file_rate, rate)
            file_rate = path.rate
        elif is_plain:
            path = _pick_path(found, variable, axes)
        elif numerator is None or denominator is None:
            raise InputError(f"`numerator` and `denominator` go together; the file holds {found.listing()}")
        else:
            path = AcousticPath.from_transfer_function(
                found.named(numerator, "numerator"), found.named(denominator, "denominator")
            )
        if mics is not None or speakers is not None:
            response = response_of(path)
            # One row of paths reads the same from either side.
            is_row = mics is None and axes is None and response.shape[2] == 1
            path = AcousticPath(_picked(response.swapaxes(1, 2) if is_row else response, mics, speakers))
        if max(path.outputs, path.inputs) > MAX_CHANNELS:
            raise InputError(
                f"reads as {path.outputs} x {path.inputs} channels; check `variable` and `axes`, or "
                "pick `mics`"
            )

        path.rate = _stated_rate(found, file_rate)
        path = from_time_zero(path, found.stated, path.rate or rate)
        if path.rate and Path(file).suffix.lower() in audio.SUFFIXES:
            found.stated.notes += filter(None, [doubt_about_start(response_of(path), path.rate)])
        _tell(found.stated.notes)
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
    file: Path, rate: float, variable: str | None = None, file_rate: float | None = None, mic: int = 1
) -> tuple[Array, float | None]:
    """One channel at `rate`, and the rate that the file stated."""
    with blaming(file):
        found = Variables(read_contents(file, mic - 1), variable)
        if found.frequency_response_is_named():
            raise InputError("holds a spectrum; give a recording of noise")
        if variable is None or found.is_struct(variable):
            array = found.only_array("add `variable: NAME`")
        else:
            array = found.named(variable, "variable")
        channels = found.time_first(array, None)
        is_picked = file.suffix.lower() in audio.SUFFIXES
        signal = (channels if is_picked or mic == 1 else _picked(channels, [mic], None))[:, 0, 0]
        stated = _stated_rate(found, file_rate)
        if not np.isfinite(spread := np.ptp(signal)):
            raise InputError("holds NaN or infinity; replace it with a number")
        if not spread > 0:
            raise InputError(
                f"channel {mic} is silent or constant; give a recording of noise, or if it is on another "
                f"channel, name that as in `mics: [{mic + 1}]`"
            )
        if stated and not (1e-3 < rate / stated < 1e3 and len(signal) * rate / stated < 64e6):
            raise InputError(f"cannot go from {stated:g} Hz to {rate:g} Hz; check `file_rate`")
        # An offset would ring at the ends. The median leaves digital silence at zero.
        signal = signal if signal.flags.writeable else signal.copy()
        signal -= np.median(signal[:: len(signal) // MAX_TAPS + 1])
        signal *= found.scale_of(array)
        if found.stated.start or found.stated.shifts:
            found.stated.notes.append("its start time was passed over; it is played from its first sample")
        _tell(found.stated.notes)
        return resampled_signal(signal, stated or rate, rate), stated
