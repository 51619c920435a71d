"""`supervise: false`: the algorithm runs to the end, and nobody steps in."""

from ..rigs.session import Script
from .run import LiveRun
from .states import Happening


def control_alone(run: LiveRun) -> Script[Happening]:
    run.send_schedule(engage=True)
    run.log.info("baseline_started" if run.timeline.in_baseline else "control_started", t=run.now)
    while True:
        yield run.timeline.remaining
