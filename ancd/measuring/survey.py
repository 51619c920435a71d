"""Listens to the noise alone, and judges what control can do about it."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, convolve
from ..control.band import without_wind
from ..control.structure import STRUCTURES, references_of
from ..dsp.spectra import is_hiss
from ..identification.calibration import Accuracy, calibrate
from ..identification.causality import arrival, delay_budget
from ..identification.model import RigModel
from ..records.layout import Signals, columns
from ..rigs.session import Script, Session, computing
from .paths import PATH_TO, Measurement, no_progress
from .prediction import predict
from .probing import PIECE_SECONDS, BadMeasurement, Progress, check_clipping

_LITTLE_DB = 6  # of attenuation


def _listen(session: Session, seconds: float, progress: Progress) -> Script[tuple[Signals, list[str]]]:
    """The noise alone, and warnings about it."""
    session.set_noise(True)
    yield from session.wait(0.6)
    pieces: list[Array] = []
    clipped, config = [], session.experiment.config
    while (done := sum(map(len, pieces)) / config.rate) < seconds:
        progress("listening to the noise", done, seconds)
        piece, clips = yield from session.capture(PIECE_SECONDS)
        pieces.append(piece.values)
        clipped.append(clips)
    noise = Signals(np.concatenate(pieces), session.experiment.layout.channels)
    microphones = session.experiment.layout.microphones
    peaks = np.ptp(noise.named(microphones), axis=0)
    warnings = check_clipping(session, clipped, "noise")
    if not peaks.min() > 1e-12 * session.experiment.config.noise.level:
        name = session.describe(microphones[int(np.argmin(peaks))])
        raise BadMeasurement(
            f"{name} is silent while the noise plays; check the cables, and that no channels are swapped"
        )
    return Signals(noise.values - noise.values.mean(axis=0), noise.channels), warnings


def _under_the_probe(measurement: Measurement) -> Signals:
    signals, model = measurement.prober.recording, measurement.model
    values = signals.values.copy()
    for kind, name in PATH_TO.items():
        if name in model.paths:
            values[:, columns(signals.channels, kind)] -= convolve(model.paths[name], signals["control"])
    values = values[measurement.prober.first :]
    return Signals(values - values.mean(axis=0), signals.channels)


def _calibrated(session: Session, model: RigModel, noise: Signals) -> tuple[RigModel, Accuracy]:
    config = session.experiment.config
    order = config.virtual_sensing.order if config.virtual_sensing else 48
    signals = noise["reference"], noise["error"], noise["virtual"]
    signals = references_of(config.controller.structure, signals[0], signals[2]), *signals[1:]
    calibration, accuracy = calibrate(*signals, model, order, session.experiment.first_taps)
    return replace(model, calibration=calibration), accuracy


def calibrate_model(session: Session, model: RigModel) -> Script[tuple[RigModel, Accuracy]]:
    """For paths that are known already."""
    noise, _ = yield from _listen(session, 20, no_progress)  # a run's log names each clip anyway
    return (yield from computing(lambda: _calibrated(session, model, noise)))


def survey_noise(
    session: Session,
    measurement: Measurement,
    seconds: float | None,
    progress: Progress = no_progress,
    *,
    every_structure: bool = False,
) -> Script[None]:
    """Adds what the noise alone tells: causality, what to expect, and a virtual sensor's calibration.

    With no `seconds` to listen for, the noise is that which ran on during the probe.
    """
    warnings: list[str] = []
    if seconds is None:
        noise = _under_the_probe(measurement)
    else:
        noise, warnings = yield from _listen(
            session, 20 if session.experiment.layout.virtual_mics else seconds, progress
        )
    measurement.noise = noise
    _check_noise_is_heard(session, measurement, noise)
    if is_hiss(noise["error"]).all() and not session.experiment.config.noise_is_ours:
        measurement.warnings.append(
            "the microphones hear nothing but their own hiss; control will wait for the noise"
        )
        if not session.experiment.layout.virtual_mics:
            return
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
        # Sound that enters at the open end does the same, but it leaves the loudspeaker nearer the error.
        feedback, secondary = measurement.model.feedback, measurement.model.secondary
        is_upside_down = (
            feedback is not None and feedback.any() and arrival(feedback).min() < arrival(secondary).min()
        )
        # A tone can seem to arrive at any time, so a noise that can be cancelled is no evidence.
        is_in_vain = not expected or expected.attenuation_db < _LITTLE_DB
        if is_upside_down or (session.experiment.config.noise_is_ours and is_in_vain):
            raise BadMeasurement(
                f"the noise reaches {session.describe('error_1')} {-budget.travel_ms:.1f} ms before the "
                "reference: the two seem swapped; swap `reference` and `error`, "
                "or move the reference upstream"
            )
        budget = measurement.budget = None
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
            "feedback will gain next to nothing; it is for tones, and broadband noise needs a reference"
        )
    elif expected and not is_feedback and expected.attenuation_db < _LITTLE_DB and expected.at_best_db < 9:
        warnings.append(
            "little attenuation is expected of the sound just heard; unless the machine was off or someone "
            "was talking, check that the reference is upstream and hears the noise, or add taps"
        )
    if accuracy and accuracy.measured_db < 10:
        warnings.append(
            "the physical microphones cannot see what happens at the virtual point: the estimate's error is "
            f"only {accuracy.measured_db:.1f} dB below the noise; move one closer or upstream, or add one"
        )
    return warnings
