"""LabVIEW's measurement files, by lvm_read."""

import re

import numpy as np

from ..errors import InputError
from .contents import Contents, rate_of


def parse_lvm(text: str) -> Contents:
    import lvm_read

    separator = re.search(r"^Separator(.)", text, re.MULTILINE)
    found = lvm_read.read_lines(text.splitlines(keepends=True), separator=separator[1] if separator else "\t")
    segments = [found[number] for number in range(found["Segments"])]
    first, layout = segments[0], found.get("X_Columns", "One")
    # Segments with the same channels are pieces of one recording.
    table = np.concatenate([segment["data"][:, : first["data"].shape[1]] for segment in segments])
    names = [name for name in first["Channel names"] if name != "Comment"]
    places = [i for i, name in enumerate(names) if name != "X_Value"]
    values, names = table[:, places], [names[i] for i in places]
    values = values[~np.isnan(values).all(axis=1)]
    steps = [step for step in first.get("Delta_X", []) if step > 0]
    if any(re.search("freq|hz", word, re.IGNORECASE) for word in first.get("X_Dimension", [])):
        start = next(iter(first.get("X0", [0])))
        hertz = start + steps[0] * np.arange(len(values)) if layout == "No" else table[: len(values), 0]
        return Contents({"data": np.column_stack([hertz, values])}, columns=["frequency", *names])
    if len(set(steps)) > 1:
        raise InputError("its channels have different rates; save them one to a file")
    if layout != "No" and len(values) > 1 and (not steps or steps[0] == 1):
        # LabVIEW writes a step of 1 when it does not know it.
        return Contents(
            {"data": np.column_stack([table[: len(values), 0], values])}, columns=["time", *names]
        )
    rate = rate_of(steps[0]) if steps and steps[0] != 1 else None
    return Contents({"data": values}, rate, names, is_sampled=True)
