"""Numbers that could pass for an impulse response, and are something else.

Any numbers make a valid filter. So only what is unmistakable is refused, and a doubt is a note.
"""

import numpy as np

from ..arrays import Array
from ..errors import InputError

_ANYWAY = "If it is one after all, set `axes`, as in `axes: [tap]`"
_DECIBELS = (10, 200)  # sizes that a list of levels has
_LATEST_ARRIVAL = 0.25  # seconds: 85 m of duct
_FEWEST_COUNTS = 1000  # at the peak; small whole numbers make textbook filters


def stays_aside(column: Array) -> bool:
    """Sound swings about zero, and an impulse response dies away."""
    end = column[-max(len(column) // 8, 3) :]
    return (
        len(column) >= 24
        and np.ptp(column) > 0
        and np.mean(np.diff(np.sign(column)) != 0) < 0.2
        and bool(abs(end.mean()) > max(0.9 * np.abs(end).mean(), 0.2 * np.abs(column).max()))
    )


def is_list_of_levels(column: Array) -> bool:
    low, high = np.quantile(np.abs(column), [0.1, 1])
    is_one_sided = (column > 0).all() or (column <= 0).all()
    return bool(
        len(column) >= 12
        and is_one_sided
        and np.ptp(column) > 0
        and _DECIBELS[0] < low
        and high < _DECIBELS[1]
        and abs(column[-1]) > 0.3 * high
    )


def _is_step_response(column: Array) -> bool:
    """It rises from nothing and settles. A moving average jumps, and a slow decay never settles."""
    _, middle, end = np.array_split(column, 3)
    has_settled = np.ptp(end) <= min(0.1 * np.ptp(middle), 0.01 * abs(end.mean()))
    return bool(has_settled and abs(column[0]) < 0.1 * abs(end.mean()) and len(np.unique(column)) > 8)


def _evenness(column: Array) -> float:
    """The quietest eighth over the loudest."""
    levels = [np.std(part) for part in np.array_split(column, 8)]
    return float(min(levels) / max(*levels, 1e-300))


def doubt_about(column: Array, *, is_insisted_on: bool) -> str | None:
    """Raises where there is no doubt, unless the user has said that these are taps."""
    if is_list_of_levels(column):
        what, is_sure, cure = "a list of levels", True, "export the impulse response"
    elif stays_aside(column):
        is_sure = _is_step_response(column)
        what = "a step response" if is_sure else "a step response, or one that is cut short or has an offset"
        cure = "export the whole impulse response"
    elif len(column) >= 2048 and _evenness(column) > 0.25 and np.abs(column).max() < 12 * column.std():
        is_sure = _evenness(column) > 0.8 and np.abs(column).max() < 5.5 * column.std()
        what, cure = "a recording", "`ancd.identify(u, y)` makes a path of two recordings"
    else:
        return None
    if is_sure and not is_insisted_on:
        raise InputError(f"never dies away, so it is {what} and no impulse response; {cure}. {_ANYWAY}")
    return f"it is taken as an impulse response, but never dies away, like {what}; if so, {cure}"


def doubt_about_start(response: Array, rate: float) -> str | None:
    """A sound file cannot say where its time zero is."""
    size = np.abs(response).max(axis=(1, 2))
    seconds = np.argmax(size > 0.1 * size.max()) / rate
    if seconds < _LATEST_ARRIVAL:
        return None
    return (
        f"its sound arrives only after {seconds:.3f} s, which is taken as the path's delay; if that is "
        "silence before time zero, as REW writes it, cut it off, or export the response as text"
    )


def doubt_about_scale(response: Array) -> str | None:
    """Fixed-point taps have no stated full scale, unless they are in a sound file."""
    peak = np.abs(response).max()
    if not _FEWEST_COUNTS <= peak < np.inf or np.any(response % 1):
        return None
    return (
        f"it holds whole numbers up to {peak:.0f}, which are taken as they are; if they are fixed-point "
        "taps, divide them by their full scale, such as 32768"
    )
