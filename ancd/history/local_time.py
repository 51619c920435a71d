"""The history is kept in UTC, and is asked for and shown in this PC's local time."""

import re
import time
from datetime import datetime, timedelta

from ..errors import InputError

MINUTE, HOUR, DAY = 60, 3600, 86400
_AGES = {"s": 1, "m": MINUTE, "min": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY, "y": 365 * DAY}
_STEPS = [
    *(MINUTE * count for count in (1, 2, 5, 10, 15, 30)),
    *(HOUR * count for count in (1, 2, 3, 6, 12)),
    *(DAY * count for count in (1, 2, 7, 14, 28, 56, 91, 182, 364)),
]


def parse_when(text: str, now: float, *, is_end: bool) -> float:
    """An hour that comes twice, when the clocks go back, is taken so that the period has both."""
    age = re.fullmatch(r"-?(\d{1,9}(?:\.\d+)?) ?([a-z]+)", text.strip())
    if age and age[2] in _AGES:
        return max(now - float(age[1]) * _AGES[age[2]], 0)
    try:
        padded = re.sub(r"(?<=[-T ])(\d)(?=[-T :]|$)", r"0\1", " ".join(text.split()))
        return max(datetime.fromisoformat(padded).replace(fold=int(is_end)).timestamp(), 0)
    except (ValueError, OverflowError):
        raise InputError(
            f"{text!r} is no time; write it like '2026-03-17 03:00', or as an age such as 30m, 1h or 7d"
        ) from None


def shown(when: float, form: str = "%a %Y-%m-%d %H:%M:%S %Z") -> str:
    return time.strftime(form, time.localtime(when))


def in_iso(when: float) -> str:
    return datetime.fromtimestamp(int(when)).astimezone().isoformat()


def length(seconds: float) -> str:
    for unit, size, least in (("days", DAY, 2), ("h", HOUR, 2), ("min", MINUTE, 2)):
        if seconds >= least * size:
            return f"{seconds / size:.{int(seconds < 10 * size)}f} {unit}"
    return f"{seconds:.0f} s"


def step_for(seconds: float, most: int, least_s: float = 0) -> int:
    """A round length of which so many `seconds` hold at most `most`."""
    return next((step for step in _STEPS if step * most >= seconds and step >= least_s), _STEPS[-1])


def round_times(since: float, until: float, step: int) -> list[float]:
    """Between the two, by the clock on the wall: a day on which that changes has 23 or 25 hours."""
    first = datetime.fromtimestamp(since).replace(hour=0, minute=0, second=0, microsecond=0)
    count = int((until - first.timestamp() + HOUR) // step) + 2
    if step <= HOUR:
        times = {first.timestamp() + step * number for number in range(count)}
    else:
        times = {(first + timedelta(seconds=step * number)).timestamp() for number in range(count)}
    return sorted(each for each in times if since < each < until)
