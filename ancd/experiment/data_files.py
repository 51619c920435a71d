"""Reads the paths and recordings that a config names, at its rate."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..acoustics.path import response_of, trimmed
from ..arrays import Array, fit_length
from ..config.sections import DataFile, PathFile, PathFiles, Recordings
from ..control.design import MAX_PATH_TAPS
from ..errors import InputError, InputWarning, blaming
from ..formats import audio
from ..formats.containers import read_contents
from ..formats.path_files import at_rate, load_path, load_recording
from ..formats.variables import Variables
from ..native import lib
from .plant import stack_outputs

Shape = tuple[int | None, int | None]  # microphones and sources, where the rig has settled them


def _channel_count(spec: DataFile) -> int:
    """Of a file that is known to be readable."""
    file = Path(spec.file)
    if file.suffix.lower() in audio.SUFFIXES:
        import soundfile

        return int(soundfile.info(file).channels)
    found = Variables(read_contents(file), spec.variable)
    is_named = spec.variable and not found.is_struct(spec.variable)
    array = found.named(spec.variable or "", "variable") if is_named else found.only_array("")
    return int(found.time_first(array, None).shape[1])


class DataFiles:
    """Adds what it assumes or passes over to `notes`."""

    def __init__(self, rate: int, notes: list[str]) -> None:
        self._rate, self._notes = rate, notes

    def _read(self, key: str, file: str, read: Callable[[], tuple[Array, float | None]]) -> Array:
        with warnings.catch_warnings(record=True, action="always", category=InputWarning) as doubts:
            values, stated = read()
        notes = [f"{key}: {Path(file).name}: {doubt.message}" for doubt in doubts or []]
        if stated is None:
            notes.append(f"{key}: {Path(file).name} states no rate, so it is taken to be at {self._rate} Hz")
        self._notes += [note for note in notes if note not in self._notes]
        return values

    def _response(self, key: str, spec: PathFile, *, as_row: bool) -> Array:
        def read() -> tuple[Array, float | None]:
            path = load_path(**spec.model_dump())
            stated = path.rate
            return response_of(at_rate(path, self._rate)), stated

        response = self._read(key, spec.file, read)
        # One row of paths reads the same from either side.
        if 1 in response.shape[1:] and spec.axes is None and as_row:
            response = response.reshape(len(response), 1, -1)
        return trimmed(response, 1e-16)

    def _row(self, key: str, specs: PathFile | list[PathFile]) -> Array:
        """From every source to one microphone."""
        responses = []
        for spec in specs if isinstance(specs, list) else [specs]:
            responses.append(self._response(key, spec, as_row=True))
            if responses[-1].shape[1] > 1 or (isinstance(specs, list) and responses[-1].shape[2] > 1):
                raise InputError(
                    f"{spec.file} holds {responses[-1][0].size} paths, but in this list it stands for one "
                    f"microphone{' and one loudspeaker' * isinstance(specs, list)}; pick with `mics`"
                )
        taps = max(map(len, responses))
        return np.concatenate([fit_length(each, taps) for each in responses], axis=2)

    def path(self, key: str, spec: PathFiles, shape: Shape) -> Array:
        """(taps, microphones, sources)"""
        with blaming(key):
            if isinstance(spec, PathFile):
                name, response = spec.file, self._response(key, spec, as_row=shape[0] == 1)
                cure = "check `variable` and `axes`, or pick `mics` and `speakers`"
            else:
                name, rows = "the list", [self._row(key, row) for row in spec]
                cure = "give a row for each microphone, and in it a file for each loudspeaker"
                if len({row.shape[2] for row in rows}) > 1:
                    raise InputError(f"its rows have {[row.shape[2] for row in rows]} paths; {cure}")
                response = stack_outputs(rows)
            found = response.shape[1:]
            if any(wanted not in (None, count) for wanted, count in zip(shape, found, strict=True)):
                raise InputError(
                    f"{name} reads as {found[0]} microphones by {found[1]} sources, but the rig has "
                    f"{shape[0] or found[0]} by {shape[1] or found[1]}; {cure}"
                )
            if len(response) > MAX_PATH_TAPS or max(found) > lib.ANCD_MAX_CHANNELS:
                raise InputError(
                    f"{name} has shape {response.shape}; the limits are {MAX_PATH_TAPS} taps "
                    f"and {lib.ANCD_MAX_CHANNELS} channels, so cut it, or pick `mics` and `speakers`"
                )
            return response

    def channel(self, key: str, spec: DataFile, number: int) -> Array:
        with blaming(key):
            arguments = Path(spec.file), self._rate, spec.variable, spec.file_rate, number
            signal = self._read(key, spec.file, lambda: load_recording(*arguments))
            if not np.mean(signal**2) > 0:
                raise InputError(f"{spec.file} is silent at this rate; give a recording of noise")
            return signal

    def recording(self, key: str, specs: Recordings) -> list[Array]:
        """Every channel that is picked, of every file."""
        signals = []
        for spec in specs if isinstance(specs, list) else [specs]:
            signals.append(self.channel(key, spec, spec.mics[0] if spec.mics else 1))
            others = spec.mics[1:] if spec.mics else range(2, _channel_count(spec) + 1)
            if len(signals) + len(others) > lib.ANCD_MAX_CHANNELS:
                raise InputError(f"{key}: has over {lib.ANCD_MAX_CHANNELS} channels; pick some with `mics`")
            signals += [self.channel(key, spec, number) for number in others]
        return signals
