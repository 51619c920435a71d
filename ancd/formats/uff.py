"""Data set 58 of the Universal File Format, as text or binary, by pyuff."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from .contents import Contents, rate_of

_FREQUENCY_RESPONSE, _FREQUENCY_AXIS = 4, 18
_IN_TIME = (0, 1, 17)  # function types: unknown, time response, and finite impulse response filter


def read_uff(file: Path) -> Contents:
    """Each function is a microphone."""
    import pyuff

    archive = pyuff.UFF(str(file))
    sets = [archive.read_sets(int(number)) for number in np.flatnonzero(archive.get_set_types() == 58)]
    responses = [each for each in sets if each["func_type"] == _FREQUENCY_RESPONSE]
    records = [
        each
        for each in sets
        if each["func_type"] in _IN_TIME and each["abscissa_spec_data_type"] != _FREQUENCY_AXIS
    ]
    chosen = records or responses
    if not chosen:
        raise InputError("holds no time record or frequency response; export one as data set 58")
    axis = chosen[0]["x"]
    if not all(np.array_equal(each["x"], axis) for each in chosen):
        raise InputError("its functions differ in length or step; export alike ones together")
    values = np.column_stack([each["data"][: len(axis)] for each in chosen])
    if not records:
        if not np.iscomplexobj(values):
            raise InputError(
                "holds a spectrum with no phase, which makes no path; export the complex response"
            )
        return Contents({"frequency": axis, "data": values})
    if not chosen[0]["abscissa_spacing"]:
        return Contents(
            {"data": np.column_stack([axis, values])}, columns=["time", *map(str, range(1, len(chosen) + 1))]
        )
    rate = rate_of(chosen[0]["abscissa_inc"])
    return Contents({"data": values}, rate, is_sampled=True, start=min(axis[0], 0))
