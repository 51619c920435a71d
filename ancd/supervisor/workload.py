"""How hard the loudspeakers work during a run, and what `safety.output_rms` costs when it holds them back."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, convolve
from ..control.long_filter import Regression, most_to_try
from ..control.structure import references_of
from ..dsp.iir import filtered
from ..native import lib
from ..records.layout import flagged
from ..rigs.session import Script, computing
from .run import LiveRun

_SECONDS = 4  # that the figures are over
_LONGEST_PAUSE = 64  # seconds between two estimates, which double while the limit holds


class Workload:
    def __init__(self, run: LiveRun) -> None:
        self._run, self._due, self._pause = run, run.session.clock, _SECONDS
        self._estimate_due = 0
        self._estimate: dict[str, float] = {}
        self._was_held_back = False

    def step(self) -> Script[None]:
        run, experiment = self._run, self._run.session.experiment
        config, clock = experiment.config, run.session.clock
        if clock < self._due or len(run.recent) < config.rate:
            return
        self._due, rows = clock + config.rate, run.recent.last(config.samples(_SECONDS))
        drive = experiment.layout.take(rows, "control") + experiment.layout.take(rows, "correction")
        held_back = flagged(rows, lib.ANCD_HELD_BACK)
        if not held_back.any():
            if self._was_held_back:
                run.log.info("output_free", t=run.now, note="the loudspeakers are within their limit again")
            self._estimate, self._was_held_back, self._pause, self._estimate_due = {}, False, _SECONDS, 0
        elif held_back.mean() > 0.5 and len(rows) >= config.samples(_SECONDS) and clock >= self._estimate_due:
            self._estimate = yield from self._without_the_limit(rows)
            self._estimate_due = clock + config.samples(self._pause)
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            if not self._was_held_back:
                note = "safety.output_rms holds the result back; a stronger loudspeaker would gain more"
                run.log.warning("output_held_back", t=run.now, **self._estimate, note=note)
            self._was_held_back = True
        figures = {"loudspeaker_rms": [_rounded(each) for each in np.sqrt(np.mean(drive**2, axis=0))]}
        is_held_back = self._was_held_back and held_back[-config.rate :].any()
        limit = {"held_back": True, **self._estimate} if is_held_back else {}
        run.state.workload = figures | limit

    def _without_the_limit(self, rows: Array) -> Script[dict[str, float]]:
        """By least squares on these signals. Nothing where there is no model, or too few of them."""
        run, experiment = self._run, self._run.session.experiment
        model, design, layout = run.owner.model, run.owner.design, experiment.layout
        if not (model and design):
            return {}
        path, structure = experiment.target_path(model), experiment.config.controller.structure

        def fit() -> dict[str, float]:
            heard = layout.take(rows, "estimated_virtual" if layout.estimates else "error")
            noise, reference = (
                heard - convolve(path, layout.take(rows, "control")),
                layout.take(rows, "reference"),
            )
            regression = Regression.of(reference, noise, path, experiment.band, structure)
            if not (taps := min(design.taps, most_to_try(regression))):
                return {}
            weights = regression.part(3 * len(regression) // 4).solve(
                np.zeros((taps, regression.rows.shape[2]))
            )
            seen = filtered(experiment.band.reference, references_of(structure, reference, noise))
            output = convolve(weights.reshape(taps, layout.speakers, -1), seen)
            # A noise that comes and goes needs what its loudest second does. The filters settle in the first.
            needed = max(second.std(axis=0).max() for second in np.array_split(output, _SECONDS)[1:])
            trial = replace(regression, penalty=None).trial(weights, taps)
            return {
                "estimated_needed_rms": _rounded(needed),
                "estimated_unlimited_db": round(trial.attenuation_db, 1),
            }

        return (yield from computing(fit))


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
