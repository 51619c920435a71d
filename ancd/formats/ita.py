"""The ITA-Toolbox's files: a MAT file with one struct, of samples and what is known of them."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from .contents import Contents
from .matlab import read_mat


def read_ita(file: Path) -> Contents:
    contents = read_mat(file)
    fields = {name.partition(".")[2]: values for name, values in contents.variables.items()}
    if "data" not in fields or "samplingRate" not in fields:
        return contents
    if np.iscomplexobj(fields["data"]):
        # Its scale and its length in time depend on settings of the toolbox.
        raise InputError("holds a spectrum; turn it into time data with `ita_ifft`, and write it again")
    samples, rate = fields["data"] * fields.get("dataFactor", 1.0), float(fields["samplingRate"].item())
    return Contents({"data": samples}, rate, is_sampled=True)
