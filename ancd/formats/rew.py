"""An impulse response as Room EQ Wizard exports it: numbers with their names, and then the samples."""

import re

from ..errors import InputError
from .contents import Contents, rate_of
from .tables import parse_table

_SETTING = re.compile(r"^[\s\"]*([-+\d.,eE]+)[\s\"]*//\s*([a-z ]*[a-z])", re.IGNORECASE | re.MULTILINE)
_DATA = re.compile(r"^\W*Data start.*", re.IGNORECASE | re.MULTILINE)


def is_rew(text: str) -> bool:
    return "sample interval" in (name.lower() for _, name in _SETTING.findall(text[:5000]))


def parse_rew(text: str) -> Contents:
    settings = list(_SETTING.finditer(text[:5000]))
    header = {found[2].lower(): float(found[1].replace(",", ".")) for found in settings}
    start = (_DATA.search(text[:5000]) or settings[-1]).end()
    start = text.find("\n", start - 1) + 1
    # Blank lines in the header's place keep the line numbers of any error.
    values = parse_table("\n" * text.count("\n", 0, start) + text[start:]).values
    if values.size != header.get("response length", values.size) or not header["sample interval"] > 0:
        raise InputError(f"has {values.size} samples, which its header does not bear out; export it again")
    if re.search(r"\bis normali[sz]ed", text[:start], re.IGNORECASE):
        values = values * next((value for name, value in header.items() if name.startswith("peak value")), 1)
    rate = rate_of(header["sample interval"])
    return Contents({"data": values.reshape(-1, 1)}, rate, is_sampled=True, start=header.get("start time", 0))
