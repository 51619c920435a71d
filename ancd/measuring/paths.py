"""Probes the paths from the loudspeakers, for as long as a good model takes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array, decibels
from ..control.structure import Structure
from ..identification.calibration import Accuracy
from ..identification.causality import DelayBudget, arrival
from ..identification.kalman_noises import estimate_noises
from ..identification.model import KEPT_ENERGY, RigModel
from ..identification.notch import notch_under
from ..identification.path_fit import PathFit, fit_paths, without_what_references_heard
from ..identification.probe_shape import relative_error
from ..records.layout import Signals, columns
from ..rigs.session import Script, Session, computing
from .prediction import Prediction
from .probing import Prober, Progress, response_taps, too_little_signal

# A model's error over its energy, where the noise is. A further second of probe is worth playing while it
# takes the first off that error, or while the error is over the second. Past the third, it is of no use.
_WORTH_A_SECOND, _POOR, _USELESS = 0.002, 0.06, 0.3
_FIRST_FITS = 0.5, 1.5  # seconds for each pair of loudspeakers
PATH_TO = {"reference": "feedback", "error": "secondary", "virtual": "virtual"}


def no_progress(what: str, done: float, planned: float) -> None:
    pass


@dataclass(eq=False)
class Measurement:
    model: RigModel
    prober: Prober
    fit: PathFit  # of the true paths; the model's may be those that control sees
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

    @property
    def vaf_percent(self) -> Array:
        """For each microphone: the share of its sound during the probe that the fit explains."""
        left = self.prober.noise(self.fit).var(axis=0) / (self.prober.powers(self.prober.signals) + 1e-300)
        return np.asarray(100 * np.maximum(1 - left, 0))

    def facts(self) -> dict[str, Any]:
        facts = {
            "seconds": round(self.prober.seconds, 1),
            "probe_rise_db": round(self.prober.rise_db(self.fit), 1),
            "vaf_percent": dict(zip(self.prober.microphones, self.vaf_percent.round(3), strict=True)),
            "model_error_db": round(self.model_error_db, 1),
            "loop_delay_ms": round(self.loop_delay_ms, 2),
            "causality_margin_ms": self.budget and round(self.budget.margin_ms, 2),
            "estimated_attenuation_db": self.expected and round(self.expected.attenuation_db, 1),
            "taps": self.expected and self.expected.taps,
            "estimation_accuracy_db": self.accuracy and round(self.accuracy.measured_db, 1),
            "estimation_limit_db": self.accuracy and round(self.accuracy.limit_db, 1),
        }
        return {key: value for key, value in facts.items() if value is not None}


def _model_error(prober: Prober, fit: PathFit) -> float:
    """At the worst microphone that hears the probe. The references' is about the same, as is their noise."""
    counted = fit.heard.any(axis=1) & prober.needed
    return float(np.max(relative_error(fit, prober.importance(fit))[counted])) if counted.any() else 1.0


def _probe_until_good(prober: Prober, speakers: int, shortest: float, longest: float) -> Script[PathFit]:
    for seconds in _FIRST_FITS:
        fit = yield from prober.record(min(seconds * max(speakers / 2, 1), longest / 2))
    while True:
        # The error falls as one over the time.
        remaining = _model_error(prober, fit) * prober.seconds
        wanted = min(max(np.sqrt(remaining / _WORTH_A_SECOND), remaining / _POOR, shortest), longest)
        if prober.seconds >= max(shortest, 0.9 * wanted * prober.speakers_heard(fit).any()):
            return fit
        prober.reshape(fit)
        fit = yield from prober.record(min(wanted, 2.7 * prober.seconds))


def _final_fit(prober: Prober, guess: PathFit, references: int, rate: int) -> tuple[PathFit, Array]:
    """With room for a long ringing. Returns the true paths, and the response that control is to use."""
    taps, speakers = response_taps(rate), guess.response.shape[2]
    taps *= int(np.clip(prober.seconds * rate // (3 * speakers * taps), 1, 4))
    fit, recording = prober.best_fit(taps, guess), prober.recording
    response = fit.response.copy()
    if references:
        played, heard = recording["control"], recording.named(prober.microphones)
        cleaned = without_what_references_heard(heard, fit, references, rate)
        if not np.array_equal(cleaned, heard[:, references:]):
            downstream = fit.at(list(range(references, heard.shape[1])))
            response[:, references:] = fit_paths(
                played, cleaned, rate, prober.first, taps, downstream, rounds=3
            ).response
    return fit, response


def measure_paths(
    session: Session, *, shortest: float = 4, longest: float | None = None, progress: Progress = no_progress
) -> Script[Measurement]:
    """Every path from the loudspeakers. With `longest`, as in a recovery, it also probes gently."""
    config, layout = session.experiment.config, session.experiment.layout
    gently, longest = longest is not None, longest or config.identification.longest
    prober = Prober(session, progress, shortest, longest)
    probing = _probe_until_good(prober, layout.speakers, shortest, longest)
    rough = yield from prober.during_probe(probing, gently=gently)
    warnings = prober.check_clipping() + prober.check_heard(rough)
    if (error := _model_error(prober, rough)) > _USELESS:
        raise too_little_signal(f"after {prober.seconds:.0f} s the model's error is {100 * error:.0f} %")
    fit, response = yield from computing(
        lambda: _final_fit(prober, rough, layout.reference_mics, config.rate)
    )
    # What was not heard is noise, and is better left out. So is a tail that is far under the error.
    response *= rough.heard.any(axis=1, keepdims=True) * rough.heard.any(axis=0)
    error = _model_error(prober, fit)
    paths = {
        name: trimmed(response[:, mics], max(KEPT_ENERGY, 1e-4 * error))
        for kind, name in PATH_TO.items()
        if (mics := columns(prober.microphones, kind))
    }
    noise = prober.noise(fit)[:, columns(prober.microphones, "error")]
    if not config.noise_is_ours and (notch := notch_under(noise, paths["secondary"], config.rate)):
        warnings.append(notch)
    noises = estimate_noises(paths["secondary"], noise)
    model = RigModel(config.rate, paths["secondary"], noise_estimate=noises, through_card=bool(config.audio))
    return Measurement(model.with_paths(paths), prober, fit, float(decibels(error)), warnings)
