"""The one judge of candidates: what a model and weights would have left of the newest noise."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, convolve, decibels
from ..control.structure import Structure, references_of
from ..control.whitening import after_output_filter
from ..dsp.iir import filtered, frequency_response
from ..identification.model import RigModel
from ..monitor.pilot_fit import PilotFit, fit_pilot
from .owner import Setup
from .run import LiveRun


@dataclass(frozen=True)
class Score:
    """Attenuation in dB, as the controller weighs it."""

    candidate: float
    running: float

    @property
    def gain_db(self) -> float:
        return self.candidate - self.running


@dataclass(frozen=True, eq=False)
class Loop:
    """A model and weights, as what they make of a noise."""

    model: RigModel
    path: Array  # from the loudspeakers to what is minimised
    weights: Array  # as the controller has them
    control: Array  # the filter that they make: (taps, loudspeakers, references)
    reference_filter: Array
    structure: Structure
    shift: int = 0  # samples by which the references are made late

    def fed_back(self, played: Array, references: int) -> Array:
        feedback = self.model.feedback
        return np.zeros((len(played), references)) if feedback is None else convolve(feedback, played)

    @property
    def feedback_gain(self) -> float:
        """The peak power gain around the feedback path. The higher, the less error its model may have."""
        if (feedback := self.model.feedback) is None or self.structure == "feedback":
            return 0
        size = 2 * max(len(feedback), len(self.control))
        control, path = (np.fft.rfft(each, size, axis=0) for each in (self.control, feedback))
        passed = frequency_response(self.reference_filter, np.fft.rfftfreq(size))[:, None, None]
        return float(np.sum(np.abs(passed * control[:, :, : path.shape[1]] @ path) ** 2, axis=(1, 2)).max())

    def left(self, references: Array, disturbance: Array) -> Array:
        """What the weights would leave of such a noise."""
        late = np.pad(references, [(self.shift, 0), (0, 0)])[: len(references)]
        seen = references_of(self.structure, late, disturbance)
        return disturbance + convolve(
            self.path, convolve(self.control, filtered(self.reference_filter, seen))
        )


def loop_of(run: LiveRun, setup: Setup) -> Loop:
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


def _newest_signals(run: LiveRun, loop: Loop, samples: int) -> tuple[Array, Array, Array] | None:
    """References as they came, what was played, and what is minimised; with enough to fill the filters."""
    layout = run.session.experiment.layout
    needed = samples + len(loop.weights) + len(loop.path) + loop.shift + layout.rate // 4
    if len(run.recent) < needed:
        return None
    rows = run.recent.last(needed)
    reference = "raw_reference" if layout.reference_mics else "reference"
    target = layout.take(rows, "estimated_virtual" if layout.estimates else "error")
    return layout.take(rows, reference), layout.take(rows, "control"), target - target.mean(axis=0)


def fit_without_noise(run: LiveRun, setup: Setup, samples: int) -> PilotFit | None:
    """Weights that work take the noise out of the signals, which then show the rig far more exactly."""
    loop, layout = loop_of(run, setup), run.session.experiment.layout
    if (signals := _newest_signals(run, loop, samples)) is None or layout.estimates:
        return None
    reference, played, heard = signals
    each = [played * chosen for chosen in np.eye(layout.speakers)]
    expected = [loop.left(loop.fed_back(one, reference.shape[1]), convolve(loop.path, one)) for one in each]
    return fit_pilot(
        loop.left(reference, heard)[-samples:], np.stack(expected, axis=2)[-samples:], layout.rate
    )


def judge(run: LiveRun, candidate: Setup, samples: int) -> Score | None:
    """On the newest so many. None until there are enough."""
    loop = loop_of(run, candidate)
    if (signals := _newest_signals(run, loop, samples)) is None:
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
