"""A stored run's attenuation by third octave, where quiet is wanted."""

import csv

import numpy as np

from ..arrays import Array, decibels
from ..dsp.spectra import band_powers
from ..records.bands import Bands
from ..records.folder import BANDS, StoredRun
from ..records.layout import Signals, columns
from ..records.scoring import scorer_of


def _from_the_table(run: StoredRun, bands: Bands) -> Array | None:
    """None if bands.csv lacks a figure, or a spreadsheet has saved it in a layout of its own."""
    microphones = [run.channels[i] for i in columns(run.channels, scorer_of(run).target)]
    try:
        with (run.folder / BANDS).open(encoding="utf-8") as file:
            rows = {(row["microphone"], row["band"]): row for row in csv.DictReader(file)}
        off_db, on_db = (
            np.array([[float(rows[name, band][column]) for band in bands.thirds] for name in microphones])
            for column in ("off_db", "on_db")
        )
    except (OSError, KeyError, TypeError, ValueError, csv.Error):
        return None
    return np.asarray(decibels(np.sum(10 ** (off_db / 10), axis=0), np.sum(10 ** (on_db / 10), axis=0)))


def attenuation_by_third(
    run: StoredRun, scored: Signals, spectra: tuple[Array, Array], self_noise_power: float
) -> tuple[Array, Array]:
    """The bands' centres, and each one's attenuation in dB. It is negative where control added sound.

    The bins of `spectra` are so wide that a cancelled tone leaks into the next band, and hides that it got
    louder. So they serve only where there is neither a table of bands nor a true disturbance.
    """
    bands, scorer = Bands(run.rate), scorer_of(run)
    centres = np.sqrt(bands.edges[:-1] * bands.edges[1:])
    if (tabled := _from_the_table(run, bands)) is not None:
        return centres, tabled
    if truth := scorer.truth(scorer.target):
        before, after = (bands.powers(scored[kind])[0].sum(axis=1) for kind in (truth, scorer.target))
        before = before + bands.of_white(np.array([2 * self_noise_power / run.rate]))[:, 0]
        return centres, decibels(before, after)[: len(centres)]
    return centres, np.asarray(decibels(*(band_powers(each, run.rate, bands.edges) for each in spectra)))
