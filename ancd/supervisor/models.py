"""Keeps a model that the rig bears out: stored, aligned or measured, as the case needs."""

from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ..arrays import decibels
from ..experiment.experiment import Experiment
from ..identification.alignment import Alignment, with_our_resampling
from ..identification.drift import drift_between
from ..identification.loop_change import loop_change, without_scatter
from ..identification.model import RigModel
from ..measuring.measurement import check_model
from ..measuring.paths import measure_paths
from ..measuring.prediction import Prediction
from ..measuring.probing import BadMeasurement, Progress
from ..measuring.repeating import undisturbed
from ..measuring.survey import calibrate_model, survey_noise
from ..records.history import Moved
from ..rigs.session import Script, Session
from .timeline import Timeline

# Of the response's energy, after alignment. Five degrees Celsius stay under the first.
_CLOSE, _BEARABLE = 0.08, 0.3
_RECOVERY_SECONDS = 8
_FAINT_DB = 0.5  # that a check adds to a fan: with its scatter, under 1 dB
_FIRST_STALE_PAUSE = 600  # seconds before a model may be found stale again; it doubles each time


class Needs(Enum):
    """What the model needs before control may use it."""

    NOTHING = auto()
    CHECK = auto()  # the delay or the polarity may have changed
    MEASUREMENT = auto()


def moved_on(moved: Moved, old: RigModel, new: RigModel, experiment: Experiment) -> Moved:
    """How far the rig has moved in all, once `new` has taken the place of `old`."""
    gain_db = float(decibels(np.sum(new.secondary**2), np.sum(old.secondary**2)))
    drift = drift_between(old, new, experiment.converters)
    warming_c, delay_ms = (drift.warming, 1000 * drift.delay / old.rate) if drift else (0, 0)
    return Moved(moved.warming_c + warming_c, moved.delay_ms + delay_ms, moved.gain_db + gain_db)


class ModelKeeper:
    def __init__(self, session: Session, timeline: Timeline, progress: Progress) -> None:
        self._session, self._timeline, self._progress = session, timeline, progress
        self._stale_pause, self._not_stale_before = _FIRST_STALE_PAUSE, 0.0
        self.start_over()

    def start_over(self) -> None:
        """From what the config says."""
        experiment = self._session.experiment
        model, audio = experiment.model, experiment.config.audio
        if model and audio and not model.through_card:
            model = with_our_resampling(model, audio.sample_rate)
        # Each alignment starts from here, so that their errors do not add up.
        self._original = self._settled = model
        self.needs = Needs.CHECK if audio else Needs.NOTHING
        self.shown_by_pilot: RigModel | None = None  # which spares the next check its probe
        # Weights that adapt get over a check's errors, so theirs can be too faint to notice.
        self._checks_faintly = bool(experiment.start and experiment.config.controller.learns)

    def take_up(self, model: RigModel) -> None:
        """One that worked on this very rig, in place of the config's."""
        self._original = self._settled = model
        self.needs, self._checks_faintly = Needs.CHECK, True
        self._session.usual_gain = float(np.sum(model.secondary**2))

    def find_stale(self, misfit: float, shortfall_db: float) -> bool:
        """It no longer fits, and attenuation has suffered. Returns whether it is to be measured now."""
        session, now = self._session, self._timeline.seconds
        if now < self._not_stale_before:
            return False
        if now > self._not_stale_before + 4 * self._stale_pause:
            self._stale_pause = _FIRST_STALE_PAUSE
        self._not_stale_before, self._stale_pause = now + self._stale_pause, 2 * self._stale_pause
        can_measure = session.experiment.can_measure
        session.log.warning(
            "model_stale",
            t=now,
            mismatch_percent=round(100 * misfit),
            estimated_loss_db=round(shortfall_db, 1),
            note="measuring again"
            if can_measure
            else "put the virtual microphones back and run `ancd identify`",
        )
        if can_measure:
            self.require(Needs.MEASUREMENT)
        return can_measure

    def require(self, needs: Needs) -> None:
        self.needs = max(self.needs, needs, key=lambda each: each.value)

    def settle(self, running: RigModel | None) -> Script[tuple[RigModel | None, Prediction | None]]:
        """May play probe noise. Raises BadMeasurement if the rig gives no usable answer."""
        experiment, prediction = self._session.experiment, None
        if not experiment.needs_model:
            return None, None
        if running and (running is not self._settled or experiment.follows):
            self._original = self._settled = running
        if self._original is None or (self.needs is Needs.MEASUREMENT and experiment.can_measure):
            prediction = yield from self._measure()
        elif self.needs is not Needs.NOTHING:
            yield from self._check(self._original)
        assert self._settled
        if experiment.layout.estimates and self._settled.calibration is None:
            self._settled, accuracy = yield from calibrate_model(self._session, self._settled)
            self._original = self._settled
            self._session.log.info("calibrated", estimation_accuracy_db=round(accuracy.measured_db, 1))
        self.needs, self._checks_faintly, self.shown_by_pilot = Needs.NOTHING, False, None
        return self._settled, prediction

    def _measure(self) -> Script[Prediction | None]:
        session, layout = self._session, self._session.experiment.layout
        in_service = self._timeline.started
        session.log.info("identification_started", t=self._timeline.seconds_at(session.clock))
        longest = _RECOVERY_SECONDS if in_service else None
        measurement = yield from undisturbed(
            session, lambda: measure_paths(session, longest=longest, progress=self._progress)
        )
        earlier = self._original.calibration if self._original else None
        in_the_probe = not (session.experiment.config.noise_is_ours or layout.virtual_mics)
        if in_service and (earlier or not layout.estimates):
            # The noise is as it was: only the loudspeakers' paths are in doubt.
            measurement.model = replace(measurement.model, calibration=earlier if layout.estimates else None)
        elif (
            layout.reference_mics
            or layout.estimates
            or session.experiment.config.controller.structure == "feedback"
        ):
            yield from survey_noise(session, measurement, None if in_the_probe else 4, self._progress)
        session.log.info("identified", **measurement.facts())
        for warning in measurement.warnings:
            session.log.warning("rig_warning", note=warning)
        self._original = self._settled = measurement.model
        return measurement.expected

    def _align(self, model: RigModel) -> Script[Alignment]:
        session = self._session
        if shown := self.shown_by_pilot:
            change = loop_change(model, shown, session.experiment.delay_step)
            return Alignment(shown, change.delay, change.gain, np.zeros_like(change.gain), change.misfit)
        if self._checks_faintly:
            with suppress(BadMeasurement):  # an amplifier may have been turned down
                return (
                    yield from undisturbed(session, lambda: check_model(session, model, rise_db=_FAINT_DB))
                )
        return (yield from undisturbed(session, lambda: check_model(session, model)))

    def _check(self, model: RigModel) -> Script[None]:
        session, config = self._session, self._session.experiment.config
        alignment = yield from self._align(model)
        facts = {
            "t": self._timeline.seconds_at(session.clock),
            "delay_samples": alignment.delay_samples.round(3),
            "gain_db": (20 * np.log10(np.maximum(np.abs(alignment.gain), 1e-9))).round(1),
            "polarity_flipped": bool(np.any(alignment.gain < 0)),
            "mismatch_percent": round(100 * alignment.mismatch, 1),
        }
        if config.audio:
            facts["delay_frames"] = (
                (alignment.delay_samples * config.audio.sample_rate / config.rate).round().astype(int)
            )
        if alignment.mismatch < (_CLOSE if session.experiment.can_measure else _BEARABLE):
            if facts["polarity_flipped"]:
                session.log.warning(
                    "polarity_flipped", note="the model's sign was wrong for this rig, and is corrected"
                )
            session.log.info("model_aligned", **facts)
            self._settled = without_scatter(model, alignment, session.experiment.delay_step)
            return
        session.log.warning("model_mismatch", **facts, note="no delay or gain makes the model fit the rig")
        if not session.experiment.can_measure:
            raise BadMeasurement(
                "the model no longer fits; put the virtual microphones back and run `ancd identify`"
            )
        yield from self._measure()
