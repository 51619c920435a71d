"""Repeats a measurement that met an xrun, which loses samples and can move the loop's delay."""

from collections.abc import Callable
from typing import Any

from ..native import lib
from ..rigs.engine import Command
from ..rigs.session import Script, Session, T
from .probing import BadMeasurement

_TRIES = 4


def undisturbed(session: Session, measurement: Callable[[], Script[T]]) -> Script[T]:
    first = session.dropouts
    for _ in range(_TRIES):
        script, before = measurement(), session.dropouts
        rows: Any = None
        while session.dropouts == before:
            try:
                wanted = script.send(rows)
            except StopIteration as end:
                return end.value
            rows = yield wanted
        session.send(Command(lib.ANCD_PROBE, 0))
        session.log.warning("measurement_spoilt", xruns=session.dropouts - before, note="samples were lost")
    raise BadMeasurement(
        f"{session.dropouts - first} xruns spoilt {_TRIES} measurements in a row; raise audio.periods or "
        "audio.block, and see that ancd has real-time priority"
    )
