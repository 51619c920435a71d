"""Keeps a rig's last good model and weights beside its runs, and hands them to the next run."""

import zlib
from concurrent.futures import Future, wait
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..experiment.identity import rig_of, setup_of
from ..experiment.past_run import StoredFilter
from ..experiment.start import Start
from ..formats.containers import read_contents
from ..identification.model import read_rig_model
from ..records.folder import safe_name
from ..records.history import Moved
from ..rigs.session import in_thread
from ..storage import save_arrays
from ..supervisor.run import LiveRun

# Seconds of a run between two saves. The pause doubles, since a small PC's card wears out.
_FIRST_PAUSE, _LONGEST_PAUSE = 2, 600
_RETRY_PAUSE = 20  # after one that failed
_CLOSING_SECONDS = 0.5


class WarmStart:
    def __init__(self, run: LiveRun) -> None:
        self._run = run
        self._saved: object = None
        self._due, self._pause = 0.0, _FIRST_PAUSE
        self._saving: Future[None] | None = None

    @property
    def _file(self) -> Path:
        name = self._run.session.experiment.config.name
        # Names that differ only in what a file's name cannot hold are still other rigs.
        mark = f"-{zlib.crc32(name.encode(errors='replace')):08x}" * (safe_name(name) != name)
        return self._run.recorder.folder.parent / f"{safe_name(name)}{mark}.warm.npz"

    def take_up(self) -> None:
        """Before the run's first step. A state that cannot be used costs only a note."""
        experiment = self._run.session.experiment
        if experiment.start or not experiment.needs_model:
            return
        try:
            self._take_up()
        except InputError as error:
            experiment.notes.append(f"controller.warm_start: {error}, so this run starts cold")

    def _take_up(self) -> None:
        file, experiment = self._file, self._run.session.experiment
        if not file.exists():
            raise InputError(f"there is no {file} yet")
        try:
            model, arrays = read_rig_model(file), read_contents(file).variables
            stored = StoredFilter.from_arrays(arrays)
        except InputError:
            model, arrays, stored = None, {}, None
        if not (model and stored and {"rig", "setup", "moved", "heard"} <= arrays.keys()):
            raise InputError(f"{file} is damaged, or of a later release")
        if arrays["rig"] != int(rig_of(experiment), 16):
            raise InputError(f"{file} is of another card, wiring, rate or model")
        is_own = stored.own_output or experiment.config.controller.has_own_output
        if is_own and arrays["setup"] != int(setup_of(experiment), 16):  # they mean nothing to another output
            stored = replace(stored, whole=replace(stored.whole, weights=0 * stored.whole.weights))
        start = Start(stored, model=model, heard=arrays["heard"])
        self._run.take_up(start, Moved(*arrays["moved"].tolist()))

    def keep(self) -> Path | None:
        """Call it often. It writes on a thread of its own, and returns the file when that has succeeded."""
        run, written = self._run, None
        if self._saving and self._saving.done():
            if isinstance(error := self._saving.exception(), OSError):
                run.log.warning(
                    "write_failed", file=self._file, reason=error.strerror, note="control goes on"
                )
                self._saved, self._due = None, min(self._due, run.readings.seconds + _RETRY_PAUSE)
            self._saving, written = None, None if error else self._file
        if run.readings.seconds >= self._due and not self._saving and self._save():
            self._due, self._pause = run.readings.seconds + self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        return written

    def close(self) -> None:
        """At the run's end. Only a simulation waits for a slow disk, so that it repeats exactly."""
        patience = _CLOSING_SECONDS if self._run.session.experiment.config.audio else None
        if not wait(filter(None, [self._saving]), patience).not_done and self._save():
            wait(filter(None, [self._saving]), patience)

    def _save(self) -> bool:
        run, experiment = self._run, self._run.session.experiment
        good, stored = run.owner.last_good, run.owner.filter
        if not (good and good.setup.model and stored) or good.setup is self._saved:
            return False
        if (signals := run.readings.latest()) is None:
            return False
        setup, model, file = good.setup, good.setup.model, self._file
        arrays: dict[str, Any] = {
            **stored.arrays(),
            **model.arrays(),
            "weights": setup.weights,
            "moved": np.array(astuple(setup.moved)),
            "heard": signals["control" if stored.structure == "feedback" else "reference"],
            "rig": int(rig_of(experiment), 16),
            "setup": int(setup_of(experiment), 16),
        }
        self._saved, self._saving = setup, in_thread(lambda: save_arrays(file, arrays, durably=True))
        return True
