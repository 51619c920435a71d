"""LabVIEW's measurement files, by lvm_read."""

import re
from typing import Any

import numpy as np

from ..errors import InputError
from .contents import Contents, rate_of
from .time_axis import is_time, rate_of_times
from .units import factor_of, passed_over


def _check_alike(segments: list[dict[str, Any]]) -> None:
    """Only then are they pieces of one recording."""

    def stated(segment: dict[str, Any], key: str) -> list[Any]:
        return [each for each in segment.get(key, []) if str(each) not in ("", "nan", "Comment")]

    kinds = {"Channel names": "names", "Y_Unit_Label": "units", "Delta_X": "steps", "X_Dimension": "axes"}
    for number, segment in enumerate(segments[1:], 2):
        for key, what in kinds.items():
            first, other = stated(segments[0], key), stated(segment, key)
            if other and other != first:
                raise InputError(
                    f"its segment {number} has other {what} than the first ({other} and {first}), so they "
                    "are not one recording; save them one to a file"
                )


def parse_lvm(text: str) -> Contents:
    import lvm_read

    separator = re.search(r"^Separator(.)", text, re.MULTILINE)
    found = lvm_read.read_lines(text.splitlines(keepends=True), separator=separator[1] if separator else "\t")
    segments = [found[number] for number in range(found["Segments"]) if found[number]]
    first, layout = segments[0], found.get("X_Columns", "One")
    _check_alike(segments)
    table = np.concatenate([segment["data"][:, : first["data"].shape[1]] for segment in segments])
    names = [name for name in first["Channel names"] if name != "Comment"]
    places = [i for i, name in enumerate(names) if name != "X_Value"]
    values, names = table[:, places], [names[i] for i in places]
    values = values[~np.isnan(values).all(axis=1)]
    steps = [step for step in first.get("Delta_X", []) if step > 0]
    units = [unit for unit in first.get("Y_Unit_Label", []) if unit]
    is_spectrum = any(re.search("freq|hz", word, re.IGNORECASE) for word in first.get("X_Dimension", []))
    notes: list[str] = []
    if len(units) == len(names):
        values = values * [1 if is_spectrum and unit == "dB" else factor_of(unit, notes) for unit in units]
    else:
        notes += [passed_over(unit) for unit in units if factor_of(unit, notes) != 1]
    if is_spectrum:
        start = next(iter(first.get("X0", [0])))
        hertz = start + steps[0] * np.arange(len(values)) if layout == "No" else table[: len(values), 0]
        return Contents(
            {"data": np.column_stack([hertz, values])}, columns=["frequency", *names], notes=notes
        )
    if len(set(steps)) > 1:
        raise InputError("its channels have different rates; save them one to a file")
    if layout != "No" and len(values) > 1 and (not steps or steps[0] == 1):
        # LabVIEW writes a step of 1 when it does not know it.
        return Contents(
            {"data": np.column_stack([table[: len(values), 0], values])},
            columns=["time", *names],
            notes=notes,
        )
    starts = [start for start in first.get("X0", []) if np.isfinite(start)] or [0]
    contents = Contents({"data": values}, columns=names, is_sampled=True, start=starts[0], notes=notes)
    if len(set(starts)) > 1:
        contents.notes.append("its channels start at different times; all but the first were passed over")
    if steps and steps[0] != 1:
        # The step has six decimals, so the times, which add many of them up, tell the rate better.
        times = table[: len(values), 0]
        is_told = layout != "No" and len(times) > 20 and is_time(times, "")
        told = rate_of_times(times, "") if is_told else None
        is_better = told and 1e-9 < abs(1 / told - steps[0]) < 1e-6
        contents.rate = told if is_better else rate_of(steps[0])
        if is_told and not starts[0]:
            contents.start = times[0]
    return contents
