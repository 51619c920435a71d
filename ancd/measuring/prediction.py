"""What control would make of a recording of the noise alone."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, decibels
from ..control.band import meter_filter
from ..control.long_filter import Regression, Trial, choose_length, useful_samples
from ..control.structure import Structure, reference_counts
from ..dsp.spectra import smoothed
from ..experiment.experiment import Experiment
from ..identification.model import RigModel
from ..records.layout import Signals
from ..records.meter import Meter


@dataclass(frozen=True)
class Prediction:
    taps: int  # that a run would come to
    attenuation_db: float
    at_best_db: float  # what a fifth of the moments reach, so that the pauses of a voice count
    weights: Array  # (taps, loudspeakers, references)


def _at_best_db(regression: Regression, trial: Trial, rate: int) -> float:
    before, after = (
        smoothed(np.sum(each[trial.taps :] ** 2, axis=1, keepdims=True), rate / 10)
        for each in (regression.disturbance, regression.residual(trial.weights))
    )
    return float(np.quantile(decibels(before, after), 0.8))


def predict(
    experiment: Experiment, noise: Signals, model: RigModel, structures: list[Structure], accuracy_db: float
) -> dict[Structure, Prediction]:
    """`accuracy_db` is a virtual sensor's. A structure that the recording is too short for is left out."""
    layout, band, predictions = experiment.layout, experiment.band, {}
    kind, path = ("virtual", model.paths["virtual"]) if layout.estimates else ("error", model.secondary)
    for structure in structures:
        references = sum(reference_counts(structure, layout.references, path.shape[1]))
        last = Signals(
            noise.values[-useful_samples(references, layout.speakers, path.shape[1]) :], noise.channels
        )
        regression = Regression.of(last["reference"], last[kind], path, band, structure)
        if choice := choose_length(regression, experiment.first_taps, experiment.most_taps):
            # The figure goes by the sound in the band, which is not quite what is minimised.
            metering = meter_filter(band.edges, layout.rate)
            metered = Regression.of(last["reference"], last[kind], path, band, structure, metering=metering)
            sound = Meter(last.channels, layout.rate, None)(last.values)[kind]
            heard = Regression.of(
                last["reference"], sound, path, band, structure, metering=metering
            ).disturbance
            scored = Regression(metered.rows, heard)
            trial = scored.trial(choice[1].weights, choice[1].taps)
            left = 10 ** (-trial.attenuation_db / 10) + 10 ** (-accuracy_db / 10)
            weights = trial.weights.reshape(trial.taps, layout.speakers, -1)
            at_best_db = min(_at_best_db(scored, trial, layout.rate), accuracy_db)
            predictions[structure] = Prediction(trial.taps, -float(decibels(left)), at_best_db, weights)
    return predictions
