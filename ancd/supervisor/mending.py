"""Corrects the running model and weights for a jump that the pilot has shown."""

from collections.abc import Callable, Iterable
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..arrays import fit_length
from ..identification.drift import DriftingModel, stretch_for
from ..identification.model import RigModel
from ..monitor.jump import Jump, jumps_of
from ..monitor.pilot_fit import PilotFit
from ..records.history import Moved
from .judge import fit_without_noise, judge
from .owner import Setup
from .run import LiveRun

_SEARCHED_DEGREES, _SEARCH_STEP = 30, 3
_MISFIT = 0.02
_BETTER = 1.3  # times as much of the pilot, that another temperature must explain


class Fitted(NamedTuple):
    """A pilot's fit, and the model that its gains and delay are relative to."""

    fit: PilotFit
    model: RigModel
    warming_c: float = 0  # of that model, over the running one

    @property
    def is_exact(self) -> bool:
        """Gain, sign and delay explain all that was heard of the pilot."""
        return self.fit.misfit < _MISFIT


def with_best_temperature(run: LiveRun, first: Fitted, fit_of: Callable[[RigModel], PilotFit]) -> Fitted:
    """The air may have changed faster than the tracker follows, or while control was waiting."""
    if first.is_exact:
        return first
    rig = DriftingModel(first.model, run.session.experiment.converters)

    def tried(degrees: float) -> Fitted:
        model = rig.after(rig.still.stretched(stretch_for(degrees)))
        return Fitted(fit_of(model), model, degrees)

    def best_of(some: Iterable[Fitted]) -> Fitted:
        return max(some, key=lambda each: each.fit.explained)

    best = best_of(map(tried, range(-_SEARCHED_DEGREES, _SEARCHED_DEGREES + 1, _SEARCH_STEP)))
    for step in _SEARCH_STEP / 2 ** np.arange(1, 4):
        best = best_of([best, tried(best.warming_c - step), tried(best.warming_c + step)])
    return best if best.fit.explained > _BETTER * first.fit.explained else first


def mend(run: LiveRun, fitted: Fitted, samples: int) -> None:
    """The judge picks the weights, on the newest so many samples. If none are good, they start from zero."""
    owner, good = run.owner, run.owner.last_good

    def scored(jump: Jump) -> list[tuple[float, Jump, Setup]]:
        scores = [(judge(run, setup, samples), setup) for setup in _candidates(run, fitted, jump)]
        return [(round(score.candidate, 1) if score else 0, jump, setup) for score, setup in scores]

    score, jump, setup = max(chain(*map(scored, jumps_of(fitted.fit))), key=itemgetter(0))
    if score > 0 and (finer := fit_without_noise(run, setup, samples)):
        score, jump, setup = max(scored(jump.and_then(finer)), key=itemgetter(0))
    # From weights that are given, least squares takes small steps, so poor ones are worse than none.
    if score > (good.attenuation_db / 2 if good else 0):
        owner.change(model=setup.model, weights=setup.weights, moved=setup.moved)
        owner.vouch_for_running()
    else:
        owner.change(model=setup.model, moved=setup.moved, afresh=True)
    run.readings.note_upset()
    _log(run, jump, fitted.warming_c)


def _candidates(run: LiveRun, fitted: Fitted, jump: Jump) -> list[Setup]:
    """The mended model, with the last good weights and the running ones made to fit it."""
    layout, design, moved = run.session.experiment.layout, run.owner.design, run.readings.moved
    assert design and run.weights is not None
    inputs = [mic if layout.reference_mics else None for mic in range(design.given)]
    inputs += [layout.reference_mics + mic for mic in range(design.references - design.given)]
    earlier = [run.weights]
    if good := run.owner.last_good:
        # They were right for their own model, whose gain the tracker may have changed since.
        gain = 10 ** ((good.setup.moved.gain_db - moved.gain_db) / 20)
        earlier.insert(0, gain * fit_length(good.setup.weights, run.state.taps))
    model, delay_ms = jump.model(fitted.model), 1000 * jump.delay / layout.rate
    moved = Moved(moved.warming_c + fitted.warming_c, moved.delay_ms + delay_ms, moved.gain_db + jump.gain_db)
    return [Setup(model, weights, moved) for old in earlier for weights in jump.weights(old, inputs)]


def _log(run: LiveRun, jump: Jump, warming_c: float) -> None:
    session, config = run.session, run.session.experiment.config
    flipped = [f"control_{i + 1}" for i in np.flatnonzero(jump.gains < 0)]
    flipped += [session.experiment.layout.microphones[i] for i in np.flatnonzero(jump.signs < 0)]
    frames = (
        {"delay_frames": round(jump.delay * config.audio.sample_rate / config.rate)} if config.audio else {}
    )
    run.log.warning(
        "jump_mended",
        t=run.now,
        delay_samples=round(jump.delay, 3),
        **frames,
        gain_db=round(jump.gain_db, 1),
        **({"warming_c": round(warming_c, 1)} if warming_c else {}),
        flipped=[session.describe(name) for name in flipped],
    )
