"""Weights that are not learnt here and now: from `start_from`, a warm start, or a frozen or fixed filter.

They are right only for the loop that they were made for, and a USB card's delay differs at each opening. So
whatever delay and gain a check has found goes to them as well as to the model.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array, convolve, decibels
from ..control.band import without_wind
from ..control.structure import references_of
from ..control.whole_filter import WholeFilter
from ..errors import InputError
from ..experiment.experiment import Experiment
from ..experiment.loading import with_start
from ..experiment.start import Start, with_references
from ..identification.loop_change import SAME_GAIN, advanced, loop_change
from ..identification.model import RigModel
from ..records.history import Moved
from ..records.readings import Readings
from ..rigs.session import Script, Session
from .owner import Owner
from .states import RunState

_LEAST_GAIN = 0.1  # under which a loudspeaker may be off, and weights that made up for it would be loud later
_SAME_LOOP, _OTHER_LOOP = 0.08, 0.3  # misfits, once delay and gain are allowed for
_EXPLAINED = 0.5  # share of the noise that weights must cancel, for the noise to tell their gain


class StoredWeights:
    def __init__(self, session: Session, state: RunState, owner: Owner, readings: Readings) -> None:
        self._session, self._state, self._owner, self._readings = session, state, owner, readings
        self._taken: Start | None = None  # the config's, once it has gone in
        self._warm: tuple[Start, Moved] | None = None

    def take_up(self, start: Start, moved: Moved) -> None:
        self._warm = start, moved

    def warm(self, model: RigModel | None) -> Start | None:
        """The rig's last good weights, once, if they were made for the loop that `model` now describes."""
        session, experiment, warm, self._warm = self._session, self._session.experiment, self._warm, None
        if not (warm and warm[0].model and model):
            return None
        start, moved = warm
        try:
            change = loop_change(warm[0].model, model, experiment.delay_step)
            if change.misfit > _SAME_LOOP:
                raise InputError("the rig's paths have changed")
            self._readings.moved = replace(
                moved,
                delay_ms=moved.delay_ms + float(1000 * change.delay.mean() / model.rate),
                gain_db=moved.gain_db + float(np.mean(decibels(change.gain**2))),
            )
            if not start.stored.whole.weights.any():
                raise InputError("its last weights were another algorithm's")
            start = _fitted(start, experiment)
        except InputError as error:
            session.log.info("cold_start", reason=str(error).partition(";")[0])
            return None
        session.log.info("warm_start", taps=start.taps)
        return start

    def from_config(self, experiment: Experiment) -> Start | None:
        """If they are due. A filter that adapts takes them once, and one that does not, every time."""
        start, taken, weights = experiment.start, self._taken, self._session.weights
        if start is None or taken is None or not start.is_same_as(taken):
            return start
        is_empty = self._state.frozen and (weights is None or not weights.any())
        is_due = is_empty or not experiment.config.controller.learns
        return replace(start, model=taken.model) if is_due else None

    def held(self, new: Experiment) -> Start | None:
        """The running filter, fitted to the config `new`, if nothing would learn it again.

        Raises InputError if that config cannot play it.
        """
        design, weights = self._owner.design, self._session.weights
        controller = new.config.controller
        if (controller.learns and not self._state.frozen) or controller.has_own_output:
            return None
        if design is None or weights is None or not weights.any() or self._owner.filter is None:
            return None
        whole, heard = WholeFilter.of(design, weights), self._readings.latest()
        stored = replace(self._owner.filter, whole=whole, noise_lead=new.reference_lead)
        kind = "control" if stored.structure == "feedback" else "reference"
        try:
            return _fitted(
                Start(stored, model=self._owner.latest_model, heard=heard[kind] if heard else None), new
            )
        except InputError as error:
            cure = "`ancd ctl resume` first" if controller.learns else "give controller.start_from"
            raise InputError(
                f"controller: the filter that is playing does not adapt, and cannot be kept "
                f"({str(error).rpartition('; ')[0]}); undo that change, or {cure}"
            ) from None

    def aligned(self, start: Start) -> Script[None]:
        """For weights that have just gone in from `start`. It pauses control if they have to change."""
        session, model, experiment = self._session, self._owner.model, self._session.experiment
        if experiment.start and start.stored is experiment.start.stored:
            self._taken = replace(start, model=start.model or model)
        if start.model is None or model is None or start.model is model or start.stored.own_output:
            return
        change = loop_change(start.model, model, experiment.delay_step)
        if change.misfit > _OTHER_LOOP or np.abs(change.gain).min() < _LEAST_GAIN:
            note = "the stored filter was made for other paths than the rig has now, and may not cancel"
            session.log.warning("rig_warning", note=note)
            return
        if not change.is_only_delay() or (change.delay.any() and not self._advance(start, change.delay)):
            yield from self._correct(model, change.delay, change.gain)

    def _advance(self, start: Start, delay: Array) -> bool:
        """By the stored reference, if that will do, which saves a second of listening to the noise."""
        session, weights = self._session, self._session.weights
        config = session.experiment.config
        adapts = config.controller.learns and not self._state.frozen  # and so gets over a small error
        is_plain = (
            config.reference_mics and config.controller.structure == start.stored.structure == "feedforward"
        )
        if not (adapts and is_plain) or start.heard is None or weights is None:
            return False
        self._owner.change(weights=advanced(weights, np.outer(delay, np.ones(weights.shape[2])), start.heard))
        self._log_alignment(delay, np.ones(len(delay)))
        return True

    def _correct(self, model: RigModel, delay: Array, loop_gain: Array) -> Script[None]:
        session, design, experiment = self._session, self._owner.design, self._session.experiment
        stored, config = session.weights, experiment.config
        assert design and stored is not None
        if not session.tripped:
            session.disengage()
        session.set_noise(True)
        yield from session.wait(0.3 * config.noise_is_ours)
        ringing = min(len(stored) + len(model.secondary), config.rate // 2)
        signals = (yield from session.capture(0.4 + ringing / config.rate))[0]
        noise = signals["estimated_virtual" if experiment.layout.estimates else "error"]
        references = references_of(config.controller.structure, signals["reference"], noise)

        def trial(delays: Array) -> tuple[float, float, Array, Array]:
            moved = advanced(stored, delays, references)
            whole = WholeFilter.of(design, moved / loop_gain[:, None]).impulse_response()
            anti_noise = convolve(experiment.target_path(model), convolve(whole, references))
            heard = (without_wind(each, config.rate)[ringing:] for each in (noise, anti_noise))
            return (*_cancelled(*heard), moved, delays)

        # A generated noise is delayed with the anti-noise: always on a card, and in simulation by `latency`.
        is_generated = np.arange(design.references) < design.given * (not config.reference_mics)
        choices: list[Array] = [np.outer(delay, ~is_generated)]
        if is_generated.any() and config.simulation:
            choices.append(np.outer(delay, np.ones(design.references)))
        share, gain, weights, delays = max(map(trial, choices), key=lambda each: each[0])
        # A probe cannot tell the loudspeaker's gain from a microphone's, but the noise can.
        gains = (gain if share > _EXPLAINED else 1) / loop_gain
        gains = np.where(np.abs(np.abs(gains) - 1) < SAME_GAIN, np.sign(gains), gains)
        self._owner.change(weights=weights * gains[:, None])
        self._log_alignment(delays[:, -1], gains)

    def _log_alignment(self, advances: Array, gains: Array) -> None:
        self._session.log.info(
            "weights_aligned",
            advance_samples=advances.round(3),
            gain_db=(20 * np.log10(np.abs(gains))).round(1),
            polarity_flipped=bool(np.any(gains < 0)),
        )


def _fitted(start: Start, experiment: Experiment) -> Start:
    """To a config's structure and length. Raises InputError if it would no longer be the same filter."""
    stored = with_references(start.stored, experiment.config.controller.structure, experiment.layout)
    fitted = with_start(replace(experiment, notes=[]), replace(start, stored=stored)).start
    assert fitted
    return fitted


def _cancelled(noise: Array, anti_noise: Array) -> tuple[float, float]:
    """The share of the noise that the anti-noise cancels at its best gain, and that gain."""
    shared, power = -float(np.vdot(noise, anti_noise)), np.vdot(anti_noise, anti_noise) + 1e-300
    return float(shared**2 / power / (np.vdot(noise, noise) + 1e-300)), float(shared / power)
