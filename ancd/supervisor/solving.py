"""Block RLS in a run: the rows go to its solver, and its weights come back.

In a simulation the solver works at once, so that the run repeats. On a card it has a thread of its own,
and nobody waits for it.
"""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..control.block_rls import BlockSolver, block_length
from ..dsp.iir import Cascade
from ..native import lib
from ..native.designs import ControllerDesign, PathsDesign
from ..records.layout import Layout, flagged
from ..rigs.session import Session, in_thread

_BEHIND_SECONDS, _BEHIND_BLOCKS = 3, 8  # a longer backlog than both is cut to its newest half
_WARNING_SECONDS = 60  # between two
_OFFSET_SECONDS = 2  # as in csrc/engine/microphone.h


class Offer(NamedTuple):
    weights: Array
    last_row: int  # the clock of the newest row that went into them
    tracks: bool


class _Worker:
    """All that the solver's thread touches."""

    def __init__(self, design: ControllerDesign, layout: Layout) -> None:
        self._design, self._layout = design, layout
        self._solver: BlockSolver | None = None
        self._next_row: int | None = None
        self._offset: Array | None = None
        kept = 1 - 1 / (_OFFSET_SECONDS * layout.rate)
        self._without_drift = Cascade(np.array([[kept, -kept, 0, 1, -kept, 0]]), design.mics)
        self._has_news = False

    @property
    def solver(self) -> BlockSolver:
        """Made at its first use, which keeps that work off the supervisor's thread too."""
        self._solver = self._solver or BlockSolver(self._design)
        return self._solver

    def hear(self, rows: Array) -> None:
        """An unbroken run."""
        layout = self._layout
        if rows[0, 0] != self._next_row:
            self.solver.note_gap()
        self._next_row = int(rows[-1, 0]) + 1
        if layout.estimates:
            error = layout.take(rows, "estimated_virtual")
        else:
            error = layout.take(rows, "error")
            self._offset = error.mean(axis=0) if self._offset is None else self._offset
            error = self._without_drift(error - self._offset)
        signals = layout.take(rows, "reference")[:, : self._design.given], layout.take(rows, "control"), error
        adapting = flagged(rows, lib.ANCD_ADAPTING)
        edges = np.flatnonzero(np.diff(adapting)) + 1
        for *piece, learn in zip(*(np.split(each, edges) for each in (*signals, adapting)), strict=True):
            self._has_news |= self.solver.take(*piece, learn=bool(learn[0]))

    def go_on_from(self, weights: Array) -> None:
        self.solver.go_on_from(weights)
        self._has_news = False

    def take_paths(self, paths: PathsDesign) -> None:
        assert paths.secondary is not None
        self.solver.take_path(paths.secondary, paths.weight_change)

    def work(self, steps: list[Callable[[], None]]) -> tuple[Offer | None, int]:
        """New weights if there are any, and how often the solver restarted."""
        self._has_news, restarts = False, self.solver.restarts
        for step in steps:
            step()
        solver = self.solver
        offer = (
            Offer(solver.weights, self._next_row - 1, solver.tracks)
            if self._has_news and self._next_row
            else None
        )
        return offer, solver.restarts - restarts


class Solving:
    """For one chain."""

    def __init__(self, session: Session, design: ControllerDesign) -> None:
        config = session.experiment.config
        self._session, self._on_card = session, config.audio is not None
        self._worker = _Worker(design, session.experiment.layout)
        self._shape = design.taps, design.speakers, design.references
        self._block = block_length(design)
        self._longest_backlog = max(config.samples(_BEHIND_SECONDS), _BEHIND_BLOCKS * self._block)
        self._backlog: list[Array | Callable[[], None]] = []  # runs of rows, and what happened between them
        self._job: Future[tuple[Offer | None, int]] | None = None
        self._nudge: Array | float = 0.0  # added to the weights since the job began
        self._rows_given = 0
        self._next_row: int | None = None
        self._skipped, self._warned_at = 0, -np.inf

    def take_paths(self, paths: PathsDesign) -> None:
        if paths.weight_change is not None and paths.weight_change.shape != self._shape:
            paths = PathsDesign(paths.secondary)  # the engine passes over such a change too
        self._backlog.append(partial(self._worker.take_paths, paths))
        if paths.weight_change is not None:
            self._nudge = self._nudge + paths.weight_change

    def take(self, rows: Array, now: float | None) -> Offer | None:
        if len(rows):
            self._queue(rows)
        if not self._on_card:
            return self._offer(*self._worker.work(self._take_backlog()))
        offer = None
        if self._job and self._job.done():
            offer, self._job = self._offer(*self._job.result()), None
        if self._waiting > self._longest_backlog:
            self._skip_ahead(now)
        if not self._job and self._rows_given % self._block + self._waiting >= self._block:
            self._job = in_thread(partial(self._worker.work, self._take_backlog()))
        return offer

    @property
    def _waiting(self) -> int:
        return sum(len(item) for item in self._backlog if not callable(item))

    def _queue(self, rows: Array) -> None:
        before = rows[0, 0] - 1 if self._next_row is None else self._next_row - 1
        # The row that told of a fresh start may be among those that were lost.
        starts = np.flatnonzero(
            (np.diff(rows[:, 0], prepend=before) != 1) | flagged(rows, lib.ANCD_SOLVE_AFRESH)
        )
        self._next_row = int(rows[-1, 0]) + 1
        weights = self._session.weights
        if weights is None or weights.shape != self._shape:
            weights = np.zeros(self._shape)
        for index, piece in enumerate(np.split(rows, starts)):
            if index:
                self._backlog.append(partial(self._worker.go_on_from, weights))
            if len(piece):
                self._backlog.append(piece)

    def _take_backlog(self) -> list[Callable[[], None]]:
        self._rows_given += self._waiting
        backlog, self._backlog, self._nudge = self._backlog, [], 0.0
        return [item if callable(item) else partial(self._worker.hear, item) for item in backlog]

    def _offer(self, offer: Offer | None, restarts: int) -> Offer | None:
        if restarts:
            self._session.count_restarts(restarts)
        return offer and offer._replace(weights=offer.weights + self._nudge)

    def _skip_ahead(self, now: float | None) -> None:
        excess, kept = self._waiting - self._longest_backlog // 2, []
        self._skipped += excess
        for item in self._backlog:
            if not callable(item):
                item, excess = item[max(excess, 0) :], excess - len(item)
            if callable(item) or len(item):
                kept.append(item)
        self._backlog = kept
        rate = self._session.experiment.config.rate
        if (seconds := self._session.clock / rate) >= self._warned_at + _WARNING_SECONDS:
            self._session.log.warning(
                "solver_behind",
                t=now,
                skipped_seconds=round(self._skipped / rate, 1),
                note="block-rls skips to the newest signals, and adapts more slowly; control goes on. "
                "If this keeps coming, free a core, or use fewer channels or a lower rate",
            )
            self._skipped, self._warned_at = 0, seconds
