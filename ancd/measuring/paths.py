"""Probes the paths from the loudspeakers, for as long as a good model takes."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array, convolve, decibels
from ..control.structure import Structure
from ..dsp.least_squares import fit_response
from ..identification.calibration import Accuracy
from ..identification.causality import DelayBudget, arrival
from ..identification.model import RigModel
from ..identification.over_noise import whitened, whitener
from ..identification.probe import KEPT_ENERGY, PathFit, QuickFit, estimate_noises, fit_paths, fit_together
from ..records.layout import Signals, columns
from ..rigs.session import Script, Session, computing
from .prediction import Prediction
from .probing import BadMeasurement, Prober, Progress

# A model's error over its energy: where probing may stop, and what is still of use.
# The final fit is several times better, and the filter makes up for much of the rest.
_GOOD, _USABLE = 0.06, 0.2
_SECONDS_OVER_NOISE = 6  # at least, unless the rig is as good as silent
_AS_IF_SILENT = 0.006  # after two seconds
_DEVIATIONS = 4  # standard ones, by which a probe must stand out to count as heard
PATH_TO = {"reference": "feedback", "error": "secondary", "virtual": "virtual"}


def no_progress(what: str, done: float, planned: float) -> None:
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


def _signal_over_chance(played: Array, heard: Array, taps: int, rate: int) -> float:
    """What the probe explains of one microphone's whitened sound, over what any noise would; less one."""
    sound = whitened(heard[:, None], whitener(heard - heard.mean(), rate))
    played, sound = played[-len(sound) :], sound - sound.mean()
    left = (sound - convolve(fit_response(played, sound, taps), played))[taps:]
    unknowns = taps * played.shape[1]
    explained = sound[taps:].var() / (left.var() + 1e-300) - 1
    return float(explained * (len(left) - unknowns) / unknowns - 1)


def _record(prober: Prober, longest: float, seconds: float) -> Script[QuickFit]:
    """A fan's tones can pass for a faint path, for as long as one probes. With them whitened away, a
    microphone that hears nothing is known at once, and its paths are set to zero."""
    fit = yield from prober.record(seconds)
    if _error_share(prober, fit) <= _USABLE:
        return fit
    played, heard = prober.signals["control"], prober.signals.named(prober.microphones)
    taps, _, speakers = fit.response.shape
    rate = round(len(played) / prober.seconds)
    signal = yield from computing(lambda: [_signal_over_chance(played, mic, taps, rate) for mic in heard.T])
    by_chance, of_use = _DEVIATIONS * np.sqrt(2 / (taps * speakers)), prober.seconds / (_USABLE * longest)
    return replace(fit, response=fit.response * (np.array(signal) > min(by_chance, of_use))[:, None])


def _probe_until_good(prober: Prober, shortest: float, longest: float) -> Script[QuickFit]:
    record = partial(_record, prober, longest)
    fit = yield from record(prober.least_seconds(2))
    if _error_share(prober, fit) > _AS_IF_SILENT:
        if fit.heard[columns(prober.microphones, "error")].any():  # or its level would be a guess
            yield from prober.reshape()
        shortest = max(shortest, min(_SECONDS_OVER_NOISE, longest))
    if prober.seconds < shortest:
        fit = yield from record(shortest)
    while (share := _error_share(prober, fit)) > _GOOD and prober.seconds < longest - 1:
        if share * prober.seconds > 2 * _USABLE * longest:  # hopeless
            break
        fit = yield from record(min(prober.seconds * min(max(1.1 * share / _GOOD, 1.15), 4), longest))
    return fit


def measure_paths(
    session: Session, *, shortest: float = 4, longest: float | None = None, progress: Progress = no_progress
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
