"""When each microphone was at fault, so that no figure is taken from it then."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from .folder import StoredRun

_MOST_SPANS = 1000
_EARLIER_SECONDS = 0.25  # a fault is there a little before it shows


class FaultSpan(NamedTuple):
    channel: str
    fault: str
    start_s: float
    end_s: float


class MicFaults:
    def __init__(self) -> None:
        self._over: deque[FaultSpan] = deque(maxlen=_MOST_SPANS)
        self._open: dict[str, FaultSpan] = {}

    @property
    def spans(self) -> list[FaultSpan]:
        return [*self._over, *self._open.values()]

    def take(self, faults: Mapping[str, str], start_s: float, end_s: float) -> None:
        """The faults that were known at the end of this time."""
        earlier, self._open = self._open, {}
        for channel, fault in faults.items():
            span = earlier.pop(channel, FaultSpan(channel, fault, max(start_s - _EARLIER_SECONDS, 0), end_s))
            self._open[channel] = span._replace(end_s=end_s)
        self._over.extend(span._replace(end_s=end_s) for span in earlier.values())


def fault_during(run: StoredRun, channel: str, start_s: float, end_s: float) -> str | None:
    """Such as `dead` or `clipping`. A simulation also knows when it had pulled the cable."""
    for span in map(FaultSpan._make, run.summary.get("faults_s", [])):
        if span.channel == channel and span.start_s < end_s and span.end_s > start_s:
            return span.fault
    is_out = False
    for step in run.events if run.summary["simulated"] else ():
        if step["event"] == "scheduled" and step.get("channel") == channel and step["t"] < end_s:
            is_out = step["do"] == "unplug" or (is_out and step["t"] > start_s)
    return "unplugged" if is_out else None
