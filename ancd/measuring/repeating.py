"""Repeats a measurement that was spoilt: by an xrun, which loses samples and can move the loop's delay; by a
knob or a cable; or by a mute, for whose end it waits."""

from collections.abc import Callable
from typing import Any

from ..native import lib
from ..rigs.engine import Command
from ..rigs.session import Script, Session, T
from .probing import BadMeasurement, RigChanged

_TRIES = 4


def undisturbed(session: Session, measurement: Callable[[], Script[T]]) -> Script[T]:
    first, tries = session.dropouts, 0
    while tries < _TRIES:
        if session.muted:
            session.set_noise(True)
            session.log.info("note", note="muted, so the measurement waits for `ancd ctl resume`")
        while session.muted:
            yield session.experiment.config.rate
        script, before = measurement(), session.dropouts
        rows: Any = None
        while session.dropouts == before and not session.muted:
            try:
                wanted = script.send(rows)
            except StopIteration as end:
                return end.value
            except RigChanged as change:
                session.log.warning("measurement_spoilt", xruns=0, note=str(change))
                break
            rows = yield wanted
        session.send(Command(lib.ANCD_PROBE, 0))
        tries += not session.muted
        if xruns := session.dropouts - before:
            session.log.warning("measurement_spoilt", xruns=xruns, note="samples were lost")
    if session.dropouts == first:
        raise BadMeasurement(
            f"the loop changed during {_TRIES} measurements in a row; leave the amplifier's knob alone, and "
            "look for a loose cable or an automatic gain control"
        )
    raise BadMeasurement(
        f"{session.dropouts - first} xruns spoilt {_TRIES} measurements in a row; raise audio.periods or "
        "audio.block, and see that ancd has real-time priority"
    )
