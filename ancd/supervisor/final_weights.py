"""Which weights a run stores: the running ones, unless it ends while something is spoiling them."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, fit_length
from .judge import judge
from .run import LiveRun

_JUDGED_SECONDS = 0.5
_WORKING_DB, _WORSE_DB, _BETTER_DB = 6, 6, 3


class FinalWeights(NamedTuple):
    weights: Array | None
    are_last_good: bool = False

    @property
    def facts(self) -> dict[str, bool]:
        """For the summary."""
        return {"weights_are_last_good": True} if self.are_last_good else {}


def final_weights(run: LiveRun) -> FinalWeights:
    config, state, good = run.session.experiment.config, run.state, run.owner.last_good
    if run.weights is None and run.owner.design and run.readings.pauses and config.controller.learns:
        # Control has just begun afresh, and what was stored earlier belongs to another model.
        shape = state.taps, run.session.experiment.layout.speakers, run.owner.design.references
        return FinalWeights(np.zeros(shape))
    is_paused = state.frozen or (state.muted and not state.algorithm_fault)
    if good is None or is_paused or not config.controller.learns or config.safety.on_divergence == "ignore":
        return FinalWeights(run.weights)
    latest = list(run.readings.health)[-2:]
    if good.setup.model is None or any(
        each.attenuation_db > good.attenuation_db - _WORSE_DB for each in latest
    ):
        return FinalWeights(run.weights)
    # Weights that have followed a change of the noise may cancel less than before, but beat the old ones.
    score = judge(run, good.setup, config.samples(_JUDGED_SECONDS))
    if score and score.running > max(_WORKING_DB, score.candidate + _BETTER_DB):
        return FinalWeights(run.weights)
    return FinalWeights(fit_length(good.setup.weights, state.taps), are_last_good=True)
