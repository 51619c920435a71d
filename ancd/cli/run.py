import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import Diverged, InputError
from ..service import systemd
from .endings import StayStopped
from .shared import PATH, config_argument, config_source, print_facts, set_option, socket_option, stoppable

if TYPE_CHECKING:
    from ..report.page import Page
    from ..service.daemon import Outcome

_SECONDS_TO_FINISH = 2.4  # from a stop request, which leaves time to exit within three


def _draw(outcome: "Outcome", drawn: "Future[Page]") -> None:
    from ..records.folder import REPORT, StoredRun
    from ..report.run import run_page

    try:
        page = run_page(StoredRun(outcome.folder, outcome.summary))
        page.save(outcome.folder / REPORT)
        drawn.set_result(page)
    except Exception as error:
        drawn.set_exception(error)


def _report(outcome: "Outcome", is_late: Callable[[], bool]) -> None:
    """Words first. The plots are drawn on a thread, which can be abandoned."""
    from ..plugins.advice import guard_advice
    from ..records.folder import REPORT
    from ..report.run import brief_page

    file, page = outcome.folder / REPORT, brief_page(outcome.summary)
    drawn: Future[Page] = Future()
    try:
        page.save(file)
        threading.Thread(target=_draw, args=(outcome, drawn), daemon=True).start()
        while not drawn.done() and not is_late():
            futures.wait([drawn], 0.05)
        page = drawn.result() if drawn.done() else page
        where = {"Report": str(file)}
    except InputError as error:
        where = {"No report": f"{str(error).rsplit('; ', 1)[0]}; `ancd report -o FILE` can draw it elsewhere"}
    click.echo(page.headline)
    advice = outcome.summary["guard_trips"] and guard_advice(outcome.summary["algorithm"])
    print_facts(page.facts | ({"The guard": f"stopped control; {advice}"} if advice else {}) | where)


@click.command("run")
@config_argument
@click.option("--out", type=PATH, metavar="DIR", help="The run's folder.  [default: runs/NAME-TIMESTAMP]")
@set_option
@socket_option
@click.option("--quiet", is_flag=True, help="Log to log.jsonl alone, and not to stderr too.")
@click.option("--real-time", is_flag=True, help="Pace a simulation by the clock, with a socket and no end.")
@click.option(
    "--wait", is_flag=True, help="Wait for a card that is absent or busy, and for a rig that answers."
)
def command(
    config: Path,
    out: Path | None,
    assignments: tuple[str, ...],
    socket: Path | None,
    quiet: bool,
    wait: bool,
    real_time: bool,
) -> None:
    """Cancel noise, on a card or in simulation."""
    # A reload that comes before there is a daemon has nothing to change, and must not kill it.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with stoppable("stopped before the run began"):
        from ..experiment.loading import load_experiment
        from ..service.daemon import Daemon
        from ..service.heap import share_between_threads

        share_between_threads()
        experiment = load_experiment(replace(config_source(config, assignments), real_time=real_time))
        daemon = Daemon(log_to_stderr=not quiet, wait=wait, may_start_warm=True)
    daemon.take_signals()

    # Nobody is waiting at a terminal for a service.
    seconds = systemd.PATIENCE if systemd.is_manager() else _SECONDS_TO_FINISH

    def is_late() -> bool:
        return daemon.stop_asked_at is not None and time.monotonic() > daemon.stop_asked_at + seconds

    outcomes = daemon.run(experiment, out, socket)
    for outcome in reversed(outcomes):
        if outcome.folder.exists():  # a service may have removed one from before a reload
            with systemd.asking_for_time():
                _report(outcome, is_late)
    if outcomes and outcomes[-1].failure:
        if isinstance(outcomes[-1].failure, Diverged) and (wait or systemd.is_manager()):
            raise StayStopped(str(outcomes[-1].failure))
        raise outcomes[-1].failure
    if daemon.stop_asked_at:
        os._exit(0)  # Python's own clean-up takes a while, and could wait for an abandoned thread
