"""The one judge of candidates: what a model and weights would have left of the newest noise."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, convolve, decibels
from ..control.whitening import after_output_filter
from ..dsp.iir import filtered
from ..identification.realignment import Loop
from .owner import Setup
from .run import Run


@dataclass(frozen=True)
class Score:
    """Attenuation in dB, as the controller weighs it."""

    candidate: float
    running: float

    @property
    def gain_db(self) -> float:
        return self.candidate - self.running


def loop_of(run: Run, setup: Setup) -> Loop:
    experiment, design = run.session.experiment, run.owner.design
    assert setup.model and design and design.reference_filter is not None
    return Loop(
        setup.model,
        experiment.target_path(setup.model),
        setup.weights,
        after_output_filter(setup.weights, design),
        design.reference_filter,
        experiment.config.controller.structure,
        run.state.shift * bool(experiment.layout.reference_mics),
    )


def newest_signals(run: Run, loop: Loop, samples: int) -> tuple[Array, Array, Array] | None:
    """References as they came, what was played, and what is minimised; with enough to fill the filters."""
    layout = run.session.experiment.layout
    needed = samples + len(loop.weights) + len(loop.path) + loop.shift + layout.rate // 4
    if len(run.recent) < needed:
        return None
    rows = run.recent.last(needed)
    reference = "raw_reference" if layout.reference_mics else "reference"
    target = layout.take(rows, "estimated_virtual" if layout.estimates else "error")
    return layout.take(rows, reference), layout.take(rows, "control"), target - target.mean(axis=0)


def judge(run: Run, candidate: Setup, samples: int) -> Score | None:
    """On the newest so many. None until there are enough."""
    loop = loop_of(run, candidate)
    if (signals := newest_signals(run, loop, samples)) is None:
        return None
    reference, played, heard = signals
    noise = heard - convolve(loop.path, played)
    left = loop.left(reference - loop.fed_back(played, reference.shape[1]), noise)
    band = run.session.experiment.band
    weighted = filtered(band.weighting, np.hstack([noise, left, heard]))
    if band.ceiling:
        weighted -= np.tile(filtered(band.higher_modes, noise), 3)
    powers = weighted[-samples:].var(axis=0).reshape(3, -1).sum(axis=1)
    return Score(*map(float, decibels(powers[0], powers[1:])))
