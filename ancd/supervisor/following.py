"""`identification.follow` during a run: the dither, when to ask the advisers, and applying their answers."""

import operator
from collections import deque
from dataclasses import replace
from functools import reduce

import numpy as np

from ..acoustics.iir import frequency_response
from ..arrays import Array
from ..control.band import without_wind
from ..control.whitening import after_output_filter
from ..identification.drift import Drift, DriftingModel, change_by_stretch, heard_paths, stretch_for
from ..identification.model import RigModel
from ..native import lib
from ..records.history import Moved
from ..records.layout import flagged
from ..rigs.engine import Command
from ..rigs.session import Script
from .advisers.dither import Evidence, Grid
from .advisers.drifting import advise_drift
from .advisers.jumps import advise_quiet_jump
from .advisers.refining import advise_refinement
from .jump_watch import JumpWatch
from .recent import Recent
from .run import Run

# The dither's power over the residual's, at the error microphones: while all is still, and while it is not.
_FAINT, _KEEN = 0.03, 0.12
_BRIEF, _LONG = 8, 32  # seconds of evidence. Longer spans are multiples of the second
_SURE = 18  # chi squared
_CORRECT, _STEER = 0.2, 0.015  # the shares of what a look finds that go into the drift, and into its speed
_LEAP, _CRAWL = -stretch_for(3), -stretch_for(0.03)  # taken at once; each second, and worth going on with
_MOVING_SECONDS = 20  # for which a move makes another likely
_SUFFERING_DB, _LOST_DB, _MISFIT = 6, 20, 0.1
_PROBATION = 4  # seconds in which a refinement that makes it louder is taken back
_QUIETEST = 1e-4  # rms on a card, under which its last bit would spoil the dither


def _dealt(halves: list[Evidence], second: Evidence) -> list[Evidence]:
    """To each of two in turn."""
    return [*halves, second] if len(halves) < 2 else [halves[1], halves[0] + second]


class Following:
    def __init__(self, run: Run) -> None:
        self._run, rate = run, run.session.experiment.config.rate
        self._grid = Grid(2 * round(0.128 * rate), rate)
        self._jumps = JumpWatch(run)
        self._due = run.session.clock + rate
        self._powers: deque[float] = deque(maxlen=5)
        self._seconds = self._moving_until = 0  # in seconds of evidence
        self._suffering: tuple[int, list[Evidence]] = 0, []  # seconds in a row, and their halves
        self._unrefined: tuple[RigModel, float, int] | None = None  # with the error's power, and until when
        self._start_from_model()

    def _start_from_model(self) -> None:
        self._unrefined = None
        assert self._run.models.model
        self._rig, self._before = (
            DriftingModel(self._run.models.model, self._run.session.experiment.converters),
            self._run.readings.moved,
        )
        self._drift = self._rig.still
        self._on_grid = self._grid.of(heard_paths(self._rig.model))
        self._brief: deque[Evidence] = deque(maxlen=_BRIEF)
        self._halves: list[Evidence] = []  # of alternate seconds, since the model last changed
        self._still_seconds = 0
        self._speed = 0.0  # of the stretch, each second

    def step(self, rows: Array, recent: Recent) -> Script[None]:
        session = self._run.session
        if (yield from self._jumps.step(rows, recent)):
            self._start_from_model()
            recent.clear()
        length = self._grid.rate + self._grid.taps - 1
        if session.clock >= self._due and len(recent) >= length and not session.tripped:
            self._due = session.clock + self._grid.rate
            self._take_second(recent.last(length), recent)

    def _take_second(self, rows: Array, recent: Recent) -> None:
        run, layout, grid = self._run, self._run.session.experiment.layout, self._grid
        signals, dither = layout.signals(rows), layout.dither(rows)
        heard = without_wind(
            np.hstack([signals["reference"][:, : self._rig.references], signals["error"]]), grid.rate
        )
        power = float(np.sum(heard[grid.taps :, self._rig.references :].var(axis=0)))
        if not flagged(rows, lib.ANCD_ADAPTING).all():
            return
        self._judge_refinement(power)
        self._jumps.note_second(power)
        audible = layout.simulated or signals["control"].std() > _QUIETEST
        # Beside a virtual point, the error microphones may stay as loud as ever.
        left = without_wind(signals["estimated_virtual"], grid.rate) if layout.estimates else None
        self._set_dither(audible * (power if left is None else float(left[grid.taps :].var(axis=0).sum())))
        weights = run.session.weights
        spoilt = self._jumps.is_troubled or flagged(rows, lib.ANCD_LIMITED).mean() > 0.005
        if weights is None or spoilt or not audible or not dither[grid.taps :].all():
            return
        second = Evidence.of_second(dither, heard, self._control_on_grid(weights), self._on_grid, grid)
        assert run.models.model
        if not layout.estimates and (
            jump := advise_quiet_jump(
                second, run.models.model, weights, run.session.experiment.config.controller.structure, grid
            )
        ):
            self._jumps.mend(jump)
            self._start_from_model()
            recent.clear()
            return
        self._seconds += 1
        self._brief.append(second)
        self._halves = _dealt(self._halves, second)
        if self._has_gone_stale(second):
            return
        self._still_seconds += 1
        if self._seconds % 2 == 0 and len(self._brief) >= _BRIEF // 2:
            self._look_at_brief()
        elif self.is_moving and self._speed:
            self._move_to(self._drift.stretched(self._speed))
        self._speed *= self.is_moving
        if self._still_seconds and self._still_seconds % _LONG == 0:
            self._look_at_long()

    def _control_on_grid(self, weights: Array) -> Array:
        """From every microphone of `heard_paths`."""
        design, references = self._run.controller, self._rig.references
        assert design and design.reference_filter is not None
        gentle = frequency_response(design.reference_filter, self._grid.frequencies)[:, None, None]
        whole = self._grid.of(after_output_filter(weights, design)) * gentle
        control, heard = np.zeros_like(self._on_grid.swapaxes(1, 2)), min(references, design.given)
        control[:, :, :heard] = whole[:, :, :heard]
        if design.internal_model is not None and not self._run.session.experiment.layout.estimates:
            a_sample_late = np.exp(-2j * np.pi * self._grid.frequencies)[:, None, None]
            control[:, :, references:] = whole[:, :, design.given :] * a_sample_late
        return control

    @property
    def is_moving(self) -> bool:
        return self._seconds < self._moving_until

    def _set_dither(self, power: float) -> None:
        """It falls with the residual at once, and does not rise with a door."""
        self._powers.append(power)
        share = _KEEN if self.is_moving or self._run.models.shortfall_db > 3 else _FAINT
        heard = share * min(power, float(np.median(self._powers)))
        assert self._run.models.model
        self._run.session.send(
            Command(lib.ANCD_DITHER, np.sqrt(heard / np.sum(self._run.models.model.secondary**2)))
        )
        self._run.models.note_attenuation(self._run.readings.estimated_db)

    def _has_gone_stale(self, second: Evidence) -> bool:
        """Its evidence is kept apart, since the drift goes on chasing a change that it cannot describe."""
        models, (seconds, halves) = self._run.models, self._suffering
        self._suffering = (
            (seconds + 1, _dealt(halves, second)) if models.shortfall_db > _SUFFERING_DB else (0, [])
        )
        if self._suffering[0] < 2 * _BRIEF:
            return False
        assert models.model
        refinement = advise_refinement(self._suffering[1], models.model, self._grid)
        self._suffering = 0, []
        return refinement is not None and refinement.misfit > _MISFIT and models.find_stale(refinement.misfit)

    def _look_at_brief(self) -> None:
        """While the air keeps changing, the model glides, and each look only corrects its course. Steps would
        be as large as the estimate's noise, and cost more than the lag."""
        shortfall, lag = self._run.models.shortfall_db, len(self._brief) / 2
        then = self._drift.stretched(-lag * self._speed)
        search = shortfall > _SUFFERING_DB and self._seconds % 4 == 0
        move = advise_drift(reduce(operator.add, self._brief), self._rig, then, self._grid, search=search)
        is_sure = move.evidence > (_SURE / 2 if shortfall > 3 or self.is_moving else _SURE)
        if not (is_sure or self.is_moving):
            return
        change = move.drift.values - then.values
        if is_sure or abs(self._speed) > _CRAWL:
            self._moving_until = self._seconds + _MOVING_SECONDS
        if abs(change[0]) > _LEAP:
            self._speed = 0.0
            self._brief.clear()
        else:
            self._speed = 0.98 * self._speed + _STEER * change[0]
            change *= _CORRECT
        self._move_to(self._drift.plus(change).stretched(self._speed))

    def _look_at_long(self) -> None:
        run = self._run
        assert run.models.model
        move = advise_drift(self._halves[0] + self._halves[1], self._rig, self._drift, self._grid)
        if move.evidence > _SURE:
            self._move_to(move.drift)
        elif refinement := advise_refinement(self._halves, run.models.model, self._grid):
            old = run.models.model
            self._install(refinement.model, run.readings.moved)
            self._start_from_model()
            self._unrefined = old, max(self._powers), run.session.clock + _PROBATION * self._grid.rate
            run.log.info(
                "model_refined",
                t=run.now,
                estimated_error_db=round(10 * np.log10(refinement.misfit + 1e-9), 1),
            )
        elif self._still_seconds >= 64 * _LONG:
            self._halves, self._still_seconds = [], 0  # old evidence would drown new

    def _judge_refinement(self, power: float) -> None:
        if self._unrefined is None:
            return
        model, before, until = self._unrefined
        if power > 3 * before:
            self._install(model, self._before)
            self._start_from_model()
            self._run.log.info("refinement_undone", t=self._run.now)
        elif self._run.session.clock > until:
            self._unrefined = None

    def _move_to(self, drift: Drift) -> None:
        stretch = drift.stretch / self._drift.stretch
        self._drift, before, logged = drift, self._before, self._run.models.logged
        gain = drift.gains[self._rig.references :]
        moved = Moved(
            before.warming_c + drift.warming,
            before.delay_ms + 1000 * drift.delay / self._grid.rate,
            before.gain_db + float(np.mean(20 * np.log10(gain))),
        )
        self._install(self._rig.after(drift), moved, self._weight_change(stretch))
        if moved.is_far_from(logged):
            self._run.models.logged = moved
            self._run.log.info("rig_moved", t=self._run.now, **moved.figures())

    def _weight_change(self, stretch: float) -> Array | None:
        """The best filter stretches with the air too. Left to find that out, it would lag by half
        its window."""
        session = self._run.session
        if session.weights is None or self._run.models.shortfall_db > _LOST_DB:
            return None
        pivot = -self._rig.fixed if self._rig.references else session.experiment.noise_lead
        assert self._run.controller
        # What feedback predicts keeps its own time.
        is_given = np.arange(session.weights.shape[2]) < self._run.controller.given
        return np.asarray(change_by_stretch(session.weights, stretch, pivot) * is_given)

    def _install(self, model: RigModel, moved: Moved, weight_change: Array | None = None) -> None:
        run = self._run
        assert run.controller
        run.keep_model(model, moved)
        paths = run.session.experiment.design_paths(model, run.controller)
        run.session.send(Command(lib.ANCD_INSTALL_PATHS, design=replace(paths, weight_change=weight_change)))
        self._on_grid = self._grid.of(heard_paths(model))
        self._halves, self._still_seconds = [], 0
