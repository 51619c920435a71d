"""`identification.follow` during a run: the models that the dither proposes."""

import numpy as np

from ..arrays import Array
from ..control.band import without_wind
from ..control.whitening import after_output_filter
from ..dsp.iir import frequency_response
from ..identification.dither import Evidence, Grid, alternately
from ..identification.drift import Drift, change_by_stretch, heard_paths
from ..identification.refinement import refine
from ..identification.tracking import Tracker
from ..records.health import FRAMES_A_SECOND, Health
from ..records.history import Moved
from ..wording import clock_text
from .last_good import Fallback
from .run import LiveRun

_REFINED_EVERY, _STALE_AFTER = 32, 16  # seconds of evidence
_SUFFERING_DB, _LOST_DB = 6, 20  # of shortfall
_STALE_MISFIT = 0.1


def _shows_the_paths(health: Health) -> bool:
    may_be_unplugged = health.verdict.hisses and not health.trusted
    return health.is_sound and not (health.limited or may_be_unplugged)


class Following:
    def __init__(self, run: LiveRun, fallback: Fallback) -> None:
        self._run, self._fallback, self._experiment = run, fallback, run.session.experiment
        rate = self._experiment.config.rate
        self._grid = Grid(2 * round(0.128 * rate), rate)
        self._due, self._logged = run.session.clock + rate, run.readings.moved
        self._suffering: list[Evidence] = []  # kept apart, since the tracker chases what it cannot describe
        run.state.clocks.resume()
        self._start_from_model()

    def _start_from_model(self) -> None:
        assert self._run.owner.model
        self._model, self._before = self._run.owner.model, self._run.readings.moved
        self.tracker = Tracker(self._model, self._experiment.converters, self._grid)
        self._on_grid = self._grid.of(heard_paths(self._model))

    @property
    def suspects_a_move(self) -> bool:
        return self.tracker.is_moving or self.tracker.suspects_a_move or self._fallback.shortfall_db > 3

    def step(self) -> None:
        run, grid, session = self._run, self._grid, self._run.session
        clocks = run.state.clocks
        if self._experiment.config.audio and clocks.take(
            session.clock / grid.rate, run.readings.moved.delay_ms, (session.rig, session.counters.xruns)
        ):
            run.log.warning("clock_drift", t=run.now, **clocks.figures(), note=clock_text(clocks.ppm))
        if run.owner.model is not self._model:
            self._start_from_model()
            self._due = session.clock + grid.rate + grid.taps
        length = grid.rate + grid.taps - 1
        if session.clock < self._due or len(run.recent) < length:
            return
        self._due = session.clock + grid.rate
        second = list(run.readings.health)[-FRAMES_A_SECOND - 1 :]
        if all(map(_shows_the_paths, second)) and not run.state.frozen:
            self._take_second(run.recent.last(length))
        if clocks.ppm and second[-1].adapting and run.owner.model is self._model and run.owner.running:
            seconds = clocks.catch_up(session.clock / grid.rate)
            self._move_to(
                self.tracker.slide(1e-6 * clocks.ppm * grid.rate, seconds), run.owner.running.weights
            )

    def _take_second(self, rows: Array) -> None:
        run, layout, grid, tracker = self._run, self._experiment.layout, self._grid, self.tracker
        dither, running = layout.take(rows, "dither"), run.owner.running
        if running is None or not dither[grid.taps :].all():
            return
        references = layout.take(rows, "reference")[:, : tracker.rig.references]
        heard = without_wind(np.hstack([references, layout.take(rows, "error")]), grid.rate)
        second = Evidence.of_second(
            dither, heard, self._control_on_grid(running.weights), self._on_grid, grid
        )
        if not self._has_gone_stale(second):
            shortfall = self._fallback.shortfall_db
            if drift := tracker.take(second, is_wanting=shortfall > 3, search=shortfall > _SUFFERING_DB):
                self._move_to(drift, running.weights)
            elif tracker.still_seconds and tracker.still_seconds % _REFINED_EVERY == 0:
                self._refine()

    def _control_on_grid(self, weights: Array) -> Array:
        """From every microphone of `heard_paths`."""
        design, references = self._run.owner.design, self.tracker.rig.references
        assert design and design.reference_filter is not None
        gentle = frequency_response(design.reference_filter, self._grid.frequencies)[:, None, None]
        whole = self._grid.of(after_output_filter(weights, design)) * gentle
        control, heard = np.zeros_like(self._on_grid.swapaxes(1, 2)), min(references, design.given)
        control[:, :, :heard] = whole[:, :, :heard]
        if design.internal_model is not None and not self._experiment.layout.estimates:
            a_sample_late = np.exp(-2j * np.pi * self._grid.frequencies)[:, None, None]
            control[:, :, references:] = whole[:, :, design.given :] * a_sample_late
        return control

    def _has_gone_stale(self, second: Evidence) -> bool:
        shortfall = self._fallback.shortfall_db
        self._suffering = [*self._suffering, second] if shortfall > _SUFFERING_DB else []
        if len(self._suffering) < _STALE_AFTER:
            return False
        found, self._suffering = refine(alternately(self._suffering), self._model, self._grid), []
        return bool(
            found and found.misfit > _STALE_MISFIT and self._run.models.find_stale(found.misfit, shortfall)
        )

    def _refine(self) -> None:
        """If it does harm, recovery goes back to the last good model."""
        run = self._run
        if refinement := refine(self.tracker.halves, self._model, self._grid):
            run.owner.change(model=refinement.model, weights=run.weights, gently=True)
            run.owner.refined = refinement.model
            self._start_from_model()
            error_db = round(10 * np.log10(refinement.misfit + 1e-9), 1)
            run.log.info("model_refined", t=run.now, estimated_error_db=error_db)

    def _move_to(self, drift: Drift, weights: Array) -> None:
        run, before, rig = self._run, self._before, self.tracker.rig
        moved = Moved(
            before.warming_c + drift.warming,
            before.delay_ms + 1000 * drift.delay / self._grid.rate,
            before.gain_db + float(np.mean(20 * np.log10(drift.gains[rig.references :]))),
        )
        nudge = None
        # The best filter stretches with the air too. Left to find that out, it would lag by half its window.
        if run.owner.design and self._fallback.shortfall_db < _LOST_DB:
            pivot = -rig.fixed if rig.references else self._experiment.noise_lead
            is_given = (
                np.arange(weights.shape[2]) < run.owner.design.given
            )  # what feedback predicts keeps its time
            nudge = change_by_stretch(weights, self.tracker.last_stretch, pivot) * is_given
        self._model = rig.after(drift)
        run.owner.change(model=self._model, moved=moved, nudge=nudge, gently=True)
        self._on_grid = self._grid.of(heard_paths(self._model))
        if (good := run.owner.last_good) and abs(moved.gain_db - good.setup.moved.gain_db) > 1:
            run.owner.vouch_for_running()  # or recovery would go back to the old gain
        if moved.is_far_from(self._logged):
            self._logged = moved
            run.log.info("rig_moved", t=run.now, **moved.figures())
