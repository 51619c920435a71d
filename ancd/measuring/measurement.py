"""Measures a rig: `ancd identify`, `model: identify` and the recovery all run this."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array, decibels
from ..control.band import without_wind
from ..control.structure import STRUCTURES, Structure, references_of
from ..errors import RigError
from ..experiment.experiment import Experiment
from ..identification.alignment import Alignment, align
from ..identification.calibration import Accuracy, calibrate
from ..identification.causality import DelayBudget, arrival, delay_budget
from ..identification.model import RigModel
from ..identification.probe import KEPT_ENERGY, PathFit, QuickFit, estimate_noises, fit_paths, fit_together
from ..records.layout import Signals, columns
from ..records.log import Log
from ..rigs.card.wiring import BufferTooSmall, CardLost
from ..rigs.cost import fitted_to_machine
from ..rigs.session import Script, Session, computing
from .prediction import Prediction, predict
from .probing import BadMeasurement, Prober, Progress, check_clipping
from .repeating import undisturbed

# A model's error over its energy: where probing may stop, and what is still of use.
# The final fit is several times better, and the filter makes up for much of the rest.
_GOOD, _USABLE = 0.06, 0.2
_SECONDS_OVER_NOISE = 7  # at least, unless the rig is as good as silent
_AS_IF_SILENT = 0.006  # after two seconds
PATH_TO = {"reference": "feedback", "error": "secondary", "virtual": "virtual"}


def _no_progress(what: str, done: float, planned: float) -> None:
    pass


@dataclass(eq=False)
class Measurement:
    model: RigModel
    prober: Prober
    fit: PathFit
    model_error_db: float
    warnings: list[str] = field(default_factory=list)
    noise: Signals | None = None  # the noise alone, if it was listened to
    budget: DelayBudget | None = None
    predictions: dict[Structure, Prediction] = field(default_factory=dict)
    expected: Prediction | None = None  # with the config's structure
    accuracy: Accuracy | None = None

    @property
    def loop_delay_ms(self) -> float:
        secondary = self.model.secondary
        strongest = np.argmax(np.sum(secondary**2, axis=0))
        return float(arrival(secondary).flat[strongest] * 1000 / self.model.rate)

    def facts(self) -> dict[str, Any]:
        facts = {
            "seconds": round(self.prober.seconds, 1),
            "probe_rise_db": round(self.prober.rise_db, 1),
            "order": self.fit.order,
            "vaf_percent": dict(zip(self.prober.microphones, self.fit.vaf_percent.round(3), strict=True)),
            "model_error_db": round(self.model_error_db, 1),
            "loop_delay_ms": round(self.loop_delay_ms, 2),
            "causality_margin_ms": self.budget and round(self.budget.margin_ms, 2),
            "estimated_attenuation_db": self.expected and round(self.expected.attenuation_db, 1),
            "taps": self.expected and self.expected.taps,
            "estimation_accuracy_db": self.accuracy and round(self.accuracy.measured_db, 1),
            "estimation_limit_db": self.accuracy and round(self.accuracy.limit_db, 1),
        }
        return {key: value for key, value in facts.items() if value is not None}


def _error_share(prober: Prober, fit: QuickFit) -> float:
    """At the worst microphone but the references: an error in the feedback path only costs a few taps."""
    return float(np.max(fit.error_share[[not name.startswith("reference") for name in prober.microphones]]))


def _probe_until_good(prober: Prober, shortest: float, longest: float) -> Script[QuickFit]:
    fit = yield from prober.record(prober.least_seconds(2))
    if _error_share(prober, fit) > _AS_IF_SILENT:
        yield from prober.reshape()
        shortest = max(shortest, min(_SECONDS_OVER_NOISE, longest))
    if prober.seconds < shortest:
        fit = yield from prober.record(shortest)
    while (share := _error_share(prober, fit)) > _GOOD and prober.seconds < longest - 1:
        if share * prober.seconds > 2 * _USABLE * longest:  # hopeless
            break
        fit = yield from prober.record(min(prober.seconds * min(max(1.1 * share / _GOOD, 1.15), 4), longest))
    return fit


def measure_paths(
    session: Session, *, shortest: float = 4, longest: float | None = None, progress: Progress = _no_progress
) -> Script[Measurement]:
    """Every path from the loudspeakers. With `longest`, as in a recovery, it also probes gently."""
    config = session.experiment.config
    prober = Prober(session, progress)
    probing = _probe_until_good(prober, shortest, longest or config.identification.longest)
    quick = yield from prober.during_probe(probing, gently=longest is not None)
    warnings = prober.check_heard(quick) + prober.check_clipping()
    share = _error_share(prober, quick)
    if share > _USABLE:
        raise BadMeasurement(
            f"too little signal: after {prober.seconds:.0f} s the model's error is {100 * share:.0f} %; "
            "turn the loudspeaker up or the other noise down, or raise identification.longest"
        )
    played, heard = prober.signals["control"], prober.signals.named(prober.microphones)
    fit = yield from computing(lambda: fit_paths(played, heard, config.rate))
    # What was not heard is noise, and is better left out.
    response = fit.response * quick.heard.any(axis=1, keepdims=True) * quick.heard.any(axis=0)
    if (references := session.experiment.layout.reference_mics) and share > _AS_IF_SILENT / 2:
        response = yield from computing(
            partial(fit_together, played, heard, response, references, config.rate)
        )
        response *= quick.heard.any(axis=0)
    paths = {
        name: trimmed(response[:, mics], KEPT_ENERGY)
        for kind, name in PATH_TO.items()
        if (mics := columns(prober.microphones, kind))
    }
    noises = estimate_noises(paths["secondary"], fit.residual[:, columns(prober.microphones, "error")])
    model = RigModel(config.rate, paths["secondary"], noise_estimate=noises, through_card=bool(config.audio))
    return Measurement(model.with_paths(paths), prober, fit, float(decibels(share)), warnings)


def _listen(session: Session, seconds: float, progress: Progress) -> Script[tuple[Signals, list[str]]]:
    """The noise alone, and warnings about it."""
    session.set_noise(True)
    yield from session.wait(0.6)
    noise, clipped = yield from session.capture(
        seconds, lambda done: progress("listening to the noise", done, seconds)
    )
    microphones = session.experiment.layout.microphones
    peaks = np.ptp(noise.named(microphones), axis=0)
    warnings = check_clipping(session, clipped, len(noise), "noise")
    if not peaks.min() > 1e-12 * session.experiment.config.noise.level:
        name = session.describe(microphones[int(np.argmin(peaks))])
        raise BadMeasurement(
            f"{name} is silent while the noise plays; check the cables, and that no channels are swapped"
        )
    return Signals(noise.values - noise.values.mean(axis=0), noise.channels), warnings


def _calibrated(session: Session, model: RigModel, noise: Signals) -> tuple[RigModel, Accuracy]:
    config = session.experiment.config
    order = config.virtual_sensing.order if config.virtual_sensing else 48
    signals = noise["reference"], noise["error"], noise["virtual"]
    signals = references_of(config.controller.structure, signals[0], signals[2]), *signals[1:]
    calibration, accuracy = calibrate(*signals, model.paths, order, session.experiment.first_taps)
    return replace(model, calibration=calibration), accuracy


def calibrate_model(session: Session, model: RigModel) -> Script[tuple[RigModel, Accuracy]]:
    """For paths that are known already."""
    noise, _ = yield from _listen(session, 20, _no_progress)  # a run's log names each clip anyway
    return (yield from computing(lambda: _calibrated(session, model, noise)))


def survey_noise(
    session: Session,
    measurement: Measurement,
    seconds: float,
    progress: Progress = _no_progress,
    *,
    every_structure: bool = False,
) -> Script[None]:
    """Adds what the noise alone tells: causality, what to expect, and a virtual sensor's calibration."""
    seconds = 20 if session.experiment.layout.virtual_mics else seconds
    noise, warnings = yield from _listen(session, seconds, progress)
    measurement.noise = noise
    _check_noise_is_heard(session, measurement, noise)
    yield from computing(lambda: _predict(session, measurement, noise, every_structure))
    measurement.warnings += warnings + _judge(session, measurement)


def _predict(session: Session, measurement: Measurement, noise: Signals, every_structure: bool) -> None:
    experiment = session.experiment
    layout, model = experiment.layout, measurement.model
    if layout.reference_mics and experiment.config.controller.structure != "feedback":
        reference, error = (without_wind(noise[kind], layout.rate) for kind in ("reference", "error"))
        measurement.budget = delay_budget(reference, error, model.secondary, layout.rate)
    if layout.virtual_mics:
        measurement.model, measurement.accuracy = _calibrated(session, model, noise)
    own = experiment.config.controller.structure
    structures = (
        [each for each in STRUCTURES if layout.references or each == "feedback"] if every_structure else [own]
    )
    accuracy_db = measurement.accuracy.measured_db if layout.estimates and measurement.accuracy else np.inf
    measurement.predictions = predict(experiment, noise, model, structures, accuracy_db)
    measurement.expected = measurement.predictions.get(own)


def _check_noise_is_heard(session: Session, measurement: Measurement, noise: Signals) -> None:
    prober = measurement.prober
    if not session.experiment.config.noise_is_ours:
        return
    for name, power, floor in zip(prober.microphones, prober.powers(noise), prober.background, strict=True):
        if power < 1.5 * floor:
            raise BadMeasurement(
                f"{session.describe(name)} does not hear the noise: a channel is silent or swapped; "
                "check the cables and the channel numbers, or raise noise.level"
            )


def _judge(session: Session, measurement: Measurement) -> list[str]:
    budget, accuracy, expected = measurement.budget, measurement.accuracy, measurement.expected
    warnings, is_feedback = [], session.experiment.config.controller.structure == "feedback"
    if budget and budget.travel_ms < -1:
        raise BadMeasurement(
            f"the noise reaches {session.describe('error_1')} {-budget.travel_ms:.1f} ms before the "
            "reference: the two seem swapped; swap `reference` and `error`, or move the reference upstream"
        )
    if budget and budget.margin_ms < 0:
        mixed = session.devices and session.devices[1].is_mixer
        cure = "name the hardware as audio.device" if mixed else "lower audio.block"
        warnings.append(
            f"too much latency: the anti-noise is {-budget.margin_ms:.1f} ms too late for broadband noise; "
            f"{cure}, or move the reference microphone {-0.343 * budget.margin_ms:.1f} m upstream"
        )
    elif expected and is_feedback and expected.attenuation_db < 3:
        warnings.append(
            f"this noise cannot be predicted over the loop's {measurement.loop_delay_ms:.1f} ms, so "
            "feedback will "
            "gain next to nothing; it is for tones, and broadband noise needs a reference"
        )
    elif expected and not is_feedback and expected.attenuation_db < 6:
        warnings.append(
            "little attenuation is to be had; check that the reference hears the noise, or add taps"
        )
    if accuracy and accuracy.measured_db < 10:
        warnings.append(
            "the physical microphones cannot see what happens at the virtual point: the estimate's error is "
            f"only {accuracy.measured_db:.1f} dB below the noise; move one closer or upstream, or add one"
        )
    return warnings


def _measure_all(session: Session, progress: Progress) -> Script[Measurement]:
    measurement = yield from measure_paths(session, shortest=8, progress=progress)
    yield from survey_noise(session, measurement, 8, progress, every_structure=True)
    measurement.warnings += [session.advice] if session.advice else []
    return measurement


def measure_rig(experiment: Experiment, progress: Progress) -> Measurement:
    """Opens the rig, measures all that there is to know, and closes it."""
    session = Session(fitted_to_machine(experiment), Log(to_stderr=False))
    measurement = None
    try:
        while measurement is None:
            session.open_first()
            try:
                measurement = session.perform(undisturbed(session, lambda: _measure_all(session, progress)))
            except BufferTooSmall:
                session.close()
    except CardLost as error:
        raise RigError(f"{error}; check the card, and measure again") from None
    finally:
        session.close()
    return measurement


def check_model(session: Session, model: RigModel) -> Script[Alignment]:
    """A short probe, to which the model is then aligned."""
    prober = Prober(session, _no_progress)
    fit = yield from prober.during_probe(prober.record(prober.least_seconds(2)), gently=True)
    prober.check_heard(fit)
    fresh: dict[str, QuickFit] = {}
    for kind in ("error", "reference"):
        mics: Array = np.array(columns(prober.microphones, kind), dtype=int)
        if PATH_TO[kind] in model.paths and len(mics):
            fresh[PATH_TO[kind]] = QuickFit(fit.response[:, mics], fit.uncertainty[mics])
    return (yield from computing(lambda: align(model, fresh)))
