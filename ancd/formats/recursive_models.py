"""The transfer function or state-space model that a file's names point to."""

import itertools
import re

import numpy as np

from ..acoustics.path import AcousticPath, response_of
from ..arrays import Array, convolve, fit_length, real_array
from ..errors import InputError
from .variables import Variables, leaf

_FRACTIONS = (("numerator", "denominator"), ("Numerator", "Denominator"), ("num", "den"), ("Num", "Den"))


def _families(found: Variables, first: str, others: tuple[str, ...]) -> dict[str, list[Array]]:
    """Arrays whose names differ only in these words, as As, Bs and Cs do; by the name of the first."""
    pool = found.columns | found.arrays
    families: dict[str, list[Array]] = {}
    for name in pool:
        for place in re.finditer(first, leaf(name)):
            start = len(name) - len(leaf(name)) + place.start()
            kin = [f"{name[:start]}{word}{name[start + len(first) :]}" for word in (first, *others)]
            families[name] = families.get(name) or [
                pool[each] for each in itertools.takewhile(pool.__contains__, kin)
            ]
            if len(families[name]) < 2:
                families[name] = []
    return {name: family for name, family in families.items() if family}


def _state_spaces(found: Variables) -> dict[str, list[Array]]:
    families = _families(found, "A", ("B", "C", "D")) | _families(found, "a", ("b", "c", "d"))
    return {
        name: family
        for name, family in families.items()
        if len(family) > 2 and (leaf(name) in "Aa" or len(set(np.atleast_2d(family[0]).shape)) == 1)
    }


def _sections(array: Array, gain: Array | None) -> AcousticPath:
    response = np.full((1, 1, 1), 1.0 if gain is None else np.prod(gain))
    for section in real_array(array, "the sections").reshape(-1, 6):
        more = response_of(AcousticPath.from_transfer_function(section[:3], section[3:]))
        response = convolve(more, fit_length(response[:, 0], len(response) + len(more)))[:, :, None]
    return AcousticPath(response)


def recursive_model(found: Variables, variable: str | None) -> AcousticPath | None:
    """A `variable` may name the A or the numerator of one among several."""
    spaces = _state_spaces(found)
    fractions = {
        name: family for words in _FRACTIONS for name, family in _families(found, words[0], words[1:]).items()
    }
    for plain in ("b", "B"):
        numerator, denominator = found.find(plain), found.find(chr(ord(plain) - 1))
        if numerator is not None and denominator is not None and not spaces and variable is None:
            fractions[plain] = [numerator, denominator]
    names = [name for name in spaces or fractions if variable in (None, name, leaf(name))]
    if len(names) > 1:
        raise InputError(f"holds {len(names)} models; set `variable` to one of {', '.join(names)}")
    if names and spaces:
        a, b, c, *d = spaces[names[0]]
        delay = found.find("delay") if found.find("version") is not None else None
        return AcousticPath.from_state_space(
            a, b, c, d[0] if d else 0, delay=0 if delay is None else int(delay.item())
        )
    if names and (variable is None or leaf(names[0]).lower() != variable.lower() or len(fractions) > 1):
        return AcousticPath.from_transfer_function(*fractions[names[0]])
    for name, array in found.arrays.items():
        is_named = "sos" in leaf(name).lower()
        is_shaped = array.ndim == 2 and array.shape[1] == 6 and np.all(array[:, 3] == 1)
        if (
            is_shaped
            and variable in (None, name, leaf(name))
            and (is_named or (len(array) > 1 and len(found.arrays) == 1))
        ):
            return _sections(array, found.find("g", "G", "ScaleValues"))
    return None
