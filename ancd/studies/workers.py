"""Runs a sweep's members: simulations on all cores, and runs on a card one after another."""

import multiprocessing
import os
import shutil
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any

from ..config.files import ConfigSource
from ..config.schema import Config
from ..errors import InputError
from ..experiment.experiment import Experiment
from ..experiment.loading import load_experiment
from ..records.folder import StoredRun
from ..records.scoring import change_while_scored, changes_of, learning_curve
from ..records.sweep import FIGURES, FURTHER_FIGURES, INTERVENTIONS, Member
from ..service.daemon import Daemon, Outcome
from .cost import sample_us
from .inputs import Checksums, InputChanged, check_unchanged, checksums, data_files

_KEPT = (
    "state",
    "baseline_s",
    "baseline_holds",
    "no_figure",
    "algorithm_fault",
    *FIGURES,
    *FURTHER_FIGURES,
    *INTERVENTIONS,
)


@dataclass(frozen=True)
class ReadConfig(ConfigSource):
    """A config as it was read, with the text of any algorithm's file. Edits since then do not reach it."""

    config: Config | None = None

    def load(self) -> tuple[Config, list[str]]:
        assert self.config
        return self.config, []


@dataclass(frozen=True)
class Job:
    member: Member
    source: ReadConfig | InputError
    files: Checksums  # as the sweep began with them
    is_timed: bool = False


Runner = Callable[[list[Job]], Iterator[None]]  # yields after each


def _load(job: Job) -> Experiment:
    if isinstance(job.source, InputError):
        raise job.source
    try:
        return load_experiment(job.source)
    finally:
        # After the reading, so that no edit can come between the check and it.
        check_unchanged(job.files, checksums(data_files(job.source.load()[0])))


def _save(job: Job, experiment: Experiment, outcome: Outcome, known: dict[str, Any]) -> None:
    run = StoredRun(job.member.folder, outcome.summary)
    result = known | {key: run.summary.get(key) for key in _KEPT} | {"changes_s": changes_of(run)}
    result["scored_change_s"] = change_while_scored(run)
    if job.is_timed:
        result["sample_us"] = sample_us(experiment.stand_in_chain(run.summary["taps"]).controller)
    job.member.save(result, learning_curve(run))


def _run(job: Job, daemon: Daemon | None = None) -> None:
    shutil.rmtree(job.member.folder, ignore_errors=True)
    simulation = None if isinstance(job.source, InputError) else job.source.load()[0].simulation
    known: dict[str, Any] = {"seed": simulation and simulation.seed}
    try:
        experiment = _load(job)
        outcomes = (daemon or Daemon(log_to_stderr=False)).run(experiment, job.member.folder)
        if not outcomes or outcomes[0].summary["state"] == "stopped":
            return  # with no result, so that it is run again when the sweep carries on
        known |= {key: outcomes[0].summary.get(key) for key in ("algorithm", "guard_trips")}
        if outcomes[0].failure:
            raise outcomes[0].failure
        _save(job, experiment, outcomes[0], known)
    except InputChanged:
        raise
    except Exception as error:
        job.member.save(known | {"state": "failed", "error": str(error) or repr(error)})


def _become_worker(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def check_parent(*_: object) -> None:
        if os.getppid() != parent:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGALRM, check_parent)
    signal.setitimer(signal.ITIMER_REAL, 0.2, 0.2)


def _one_by_one(jobs: list[Job]) -> Iterator[None]:
    for job in jobs:
        daemon = Daemon(log_to_stderr=False)
        daemon.take_signals()
        _run(job, daemon)
        if daemon.stop_asked_at or not (job.member.is_done() or isinstance(job.source, InputError)):
            raise KeyboardInterrupt
        yield


def _in_parallel(pool: ProcessPoolExecutor, jobs: list[Job]) -> Iterator[None]:
    futures = {pool.submit(_run, job): job.member for job in jobs}
    # `as_completed` waits on a lock that Ctrl-C can leave in a wrong state. This queue cannot be left so.
    finished = SimpleQueue[Future[None]]()
    for future in futures:
        future.add_done_callback(finished.put)
    for future in (finished.get() for _ in futures):
        if isinstance(error := future.exception(), InputChanged):
            raise error
        if error:
            futures[future].save({"state": "failed", "error": str(error)})
        yield


@contextmanager
def runner(*, simulated: bool) -> Iterator[Runner]:
    """Its processes serve every call, so that each compiles a user's algorithm once."""
    if not simulated:
        yield _one_by_one
        return
    cores, context = len(os.sched_getaffinity(0)), multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(cores, context, _become_worker, (os.getpid(),))
    try:
        yield partial(_in_parallel, pool)
    finally:
        for worker in multiprocessing.active_children():
            worker.kill()
        pool.shutdown(cancel_futures=True)
