"""Data set 58 of the Universal File Format, as text or binary, by pyuff."""

from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..wording import counted
from .contents import Contents, rate_of
from .units import factor_of, hertz_in, seconds_in

_FREQUENCY_RESPONSE, _FREQUENCY_AXIS = 4, 18
_IN_TIME = (0, 1, 25)  # function types: unknown, time response, and finite impulse response filter
_SI = 1  # in data set 164
Function = dict[str, Any]


def _values(function: Function, count: int, notes: list[str]) -> Array:
    above, below = (
        factor_of(function.get(f"{axis}_axis_units_lab", ""), notes) for axis in ("ordinate", "orddenom")
    )
    return np.asarray(function["data"][:count] * above / below)


def _arranged(functions: list[Function], count: int, notes: list[str]) -> Array:
    """(points, microphones, loudspeakers), by response node and reference node."""
    places = [
        tuple(
            (each[f"{end}_node"], abs(each[f"{end}_dir"]), each[f"{end}_ent_name"]) for end in ("rsp", "ref")
        )
        for each in functions
    ]
    mics, speakers = (sorted(set(ends)) for ends in zip(*places, strict=True))
    columns = [_values(each, count, notes) for each in functions]
    if len(set(places)) == len(places) == len(mics) * len(speakers):
        if len(speakers) == 1 and [mic for mic, _ in places] != mics:
            notes.append(f"its microphones are put in the order of their nodes: {[mic[0] for mic in mics]}")
        by_place = dict(zip(places, columns, strict=True))
        return np.array([[by_place[mic, speaker] for speaker in speakers] for mic in mics]).transpose(2, 0, 1)
    if len(set(places)) > 1:
        pairs = ", ".join(f"{mic[0]} from {speaker[0]}" for mic, speaker in places[:16])
        notes.append(
            f"its nodes ({pairs}) were passed over, as they do not give each response once for each "
            "reference; every function is read as a microphone"
        )
    return np.column_stack(columns)[:, :, None]


def _seconds(record: Function) -> float:
    return seconds_in(record.get("abscissa_axis_units_lab", "")) or 1


def _rate(record: Function) -> float | None:
    return rate_of(record["abscissa_inc"] * _seconds(record)) if record["abscissa_spacing"] else None


def read_uff(file: Path, *, is_recording: bool = False) -> Contents:
    """An analyser saves its time records beside the frequency response that it made of them."""
    import pyuff

    archive = pyuff.UFF(str(file))

    def of_type(kind: int) -> list[Function]:
        return [archive.read_sets(int(number)) for number in np.flatnonzero(archive.get_set_types() == kind)]

    sets, notes = of_type(58), []
    responses = [each for each in sets if each["func_type"] == _FREQUENCY_RESPONSE]
    records = [
        each
        for each in sets
        if each["func_type"] in _IN_TIME and each["abscissa_spec_data_type"] != _FREQUENCY_AXIS
    ]
    chosen = (records or responses) if is_recording else (responses or records)
    if not chosen:
        raise InputError("holds no time record or frequency response; export one as data set 58")
    if records and chosen is responses:
        notes.append(
            f"its frequency response is read, and {counted(len(records), 'time record')} passed over"
        )
    if any(each["units_code"] != _SI for each in of_type(164)):
        notes.append("its system of units is not SI, and was passed over")
    for each in chosen:
        if len(each["data"]) < each["num_pts"]:
            raise InputError(
                f"has a record of {len(each['data'])} points, where its header says {each['num_pts']}; "
                "export it again"
            )
    first, axis = chosen[0], chosen[0]["x"]
    if not all(np.array_equal(each["x"], axis) for each in chosen):
        raise InputError("its functions differ in length or step; export alike ones together")
    if is_recording:
        values = np.column_stack([_values(each, len(axis), notes) for each in chosen])[:, :, None]
    else:
        values = _arranged(chosen, len(axis), notes)
    if chosen is responses:
        if not np.iscomplexobj(values):
            raise InputError(
                "holds a spectrum with no phase, which makes no path; export the complex response"
            )
        hertz = axis * (hertz_in(first.get("abscissa_axis_units_lab", "")) or 1)
        return Contents(
            {"frequency": hertz, "data": values}, _rate(records[0]) if records else None, notes=notes
        )
    times = axis * _seconds(first)
    if rate := _rate(first):
        return Contents({"data": values}, rate, is_sampled=True, start=times[0], notes=notes)
    names = ["time", *map(str, range(1, len(chosen) + 1))]
    return Contents(
        {"data": np.column_stack([times, values.reshape(len(times), -1)])}, columns=names, notes=notes
    )
