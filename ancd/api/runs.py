"""`ancd.run` and `ancd.load_run`."""

import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..config.files import ConfigSource
from ..errors import InputError
from ..experiment.loading import load_experiment
from ..experiment.past_run import open_run
from ..identification.model import RigModel
from ..records.folder import REPORT
from ..records.traces import STATE, TRACES, read_attributes
from ..report.analysis import whole_summary
from ..report.run import run_page
from ..service.daemon import Daemon
from .failures import as_value_errors

FileName = str | os.PathLike[str]


def as_path(value: object, name: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the name of a file or folder, not {type(value).__name__}")
    return Path(value)


class Run:
    """A run's folder. The signals are read when they are first asked for."""

    def __init__(self, folder: FileName) -> None:
        self._stored = stored = open_run(as_path(folder, "folder").absolute())
        self.folder: Path = stored.folder
        self.rate: int = stored.rate
        self.summary: dict[str, Any] = whole_summary(stored)
        self.config: dict[str, Any] = stored.settings
        self.weights: Array | None = stored.weights()  # (taps, loudspeakers, references)
        self.model: RigModel | None = stored.model
        self.events: list[dict[str, Any]] = stored.events
        stored.close()

    @cached_property
    def signals(self) -> dict[str, Array]:
        """By channel, such as "error_1"."""
        stored = open_run(self.folder)
        values = stored.read(0, stored.frames).values
        return dict(zip(stored.channels, values.T.copy(), strict=True))

    @cached_property
    def traces(self) -> dict[str, Array]:
        """The numbers that a user's algorithm names in `traces`, at the times `trace_seconds`."""
        return read_attributes(self.folder / TRACES)[0]

    @cached_property
    def trace_seconds(self) -> Array:
        return read_attributes(self.folder / TRACES)[1]

    @cached_property
    def state(self) -> dict[str, Any]:
        """All that a user's algorithm had on `self` at the end."""
        return read_attributes(self.folder / STATE)[0]

    def __repr__(self) -> str:
        return f"ancd.load_run({str(self.folder)!r})"


def load_run(folder: FileName) -> Run:
    """Opens a run's folder: finished, killed or still going."""
    return Run(folder)


def _as_yaml_holds_it(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_yaml_holds_it(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_yaml_holds_it(item) for item in value]
    if isinstance(value, Run | os.PathLike):
        return str(value.folder if isinstance(value, Run) else Path(value).absolute())
    return value.tolist() if hasattr(value, "tolist") else value


def _source(config: FileName | Mapping[str, Any], overrides: Mapping[str, Any] | None) -> ConfigSource:
    if not isinstance(overrides, Mapping | None) or not all(isinstance(key, str) for key in overrides or ()):
        raise InputError('set must be a dict such as {"controller.taps": 500}')
    overrides = _as_yaml_holds_it(overrides or {})
    if isinstance(config, Mapping):
        return ConfigSource(Path("config"), overrides, data={"name": "run"} | _as_yaml_holds_it(config))
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"config must be a file's name or a dict, not {type(config).__name__}")
    return ConfigSource(Path(config), overrides)


@contextmanager
def _like_the_command(daemon: Daemon) -> Iterator[threading.Event]:
    """Ctrl-C completes the folder, and sets the event. One BLAS thread keeps a simulation's last bits."""
    import scipy.linalg  # noqa: F401  (its BLAS has to be loaded to be limited)
    from threadpoolctl import threadpool_limits

    interrupted = threading.Event()

    def interrupt(*_: object) -> None:
        interrupted.set()
        daemon.ask_to_stop()

    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1, "blas"))
        if threading.current_thread() is threading.main_thread():
            earlier = signal.signal(signal.SIGINT, interrupt)
            stack.callback(signal.signal, signal.SIGINT, earlier)
        yield interrupted


def run(
    config: FileName | Mapping[str, Any], out: FileName | None = None, set: Mapping[str, Any] | None = None
) -> Run:
    """Does what `ancd run` does, and returns the run when it has ended.

    `config` is a file, or a dict whose file names are relative to the working directory. `out` is the run's
    folder, and `set` overrides keys, as in {"controller.taps": 500}.
    """
    folder = None if out is None else as_path(out, "out")
    daemon = Daemon(log_to_stderr=False, may_start_warm=True)
    with as_value_errors(), _like_the_command(daemon) as interrupted:
        experiment = load_experiment(_source(config, set))
        outcomes = daemon.run(experiment, folder)
        # Ctrl-C is the only end of an endless run. Otherwise it is meant for the loop round this call too.
        if not outcomes or (interrupted.is_set() and experiment.config.duration is not None):
            raise KeyboardInterrupt
        for outcome in outcomes:
            with suppress(InputError):
                run_page(open_run(outcome.folder)).save(outcome.folder / REPORT)
        if outcomes[-1].failure:
            raise outcomes[-1].failure
    return Run(outcomes[-1].folder)
