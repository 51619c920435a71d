"""`ancd verify` as its users run it, and the truth to hold it against, made with SciPy alone."""

import csv
import json

import numpy as np
import soundfile
from scipy import signal

from programs import Run, ancd, write_config

NOMINAL = [
    f"{hertz:g}" for hertz in (25, 31.5, 40, 50, 63, 80, 100, 125, 160, 200, 250, 315, 400, 500, 630, 800)
]


def read_bands(folder):
    """By microphone and band, with None for an empty cell."""
    with (folder / "bands.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {
        (row.pop("microphone"), row.pop("band")): {
            key: float(cell) if cell else None for key, cell in row.items()
        }
        for row in rows
    }


def band_powers(x, rate):
    """In third octaves to 800 Hz, and their totals. The A weighting is IEC 61672-1's formula."""
    hertz, density = signal.periodogram(x, rate, ("tukey", 0.3), nfft=8 * len(x))
    f2 = hertz**2
    amplitude = (
        12194**2 * f2**2 / ((f2 + 20.6**2) * np.sqrt((f2 + 107.7**2) * (f2 + 737.9**2)) * (f2 + 12194**2))
    )
    edges = np.searchsorted(hertz, 1000 * 10 ** (np.arange(-16.5, 0) / 10))
    plain, weighted = (
        np.add.reduceat(density * weight * hertz[1], edges)[:-1] for weight in (1, amplitude**2 * 10**0.2)
    )
    return dict(zip(NOMINAL, plain, strict=True)) | {"A": weighted.sum(), "Z": plain.sum()}


def mean_band_powers(x, spans, rate):
    pieces = [band_powers(x[round(start * rate) : round(end * rate)], rate) for start, end in spans]
    seconds = np.diff(spans)[:, 0]
    return {band: np.average([each[band] for each in pieces], weights=seconds) for band in pieces[0]}


def true_reductions(uncontrolled, heard, spans, rate, off_spans=None):
    """dB in each band, of two signals over the same spans of seconds, unless the first has its own."""
    without = mean_band_powers(uncontrolled, spans if off_spans is None else off_spans, rate)
    with_control = mean_band_powers(heard, spans, rate)
    return {band: 10 * np.log10(without[band] / with_control[band]) for band in without}


class Verified(Run):
    def __init__(self, folder, config, *flags, name="verified", **options):
        super().__init__(folder / name)
        file = write_config(folder, config, name)
        self.printed = ancd(
            "verify", file, "--out", self.folder, "--quiet", *map(str, flags), **options
        ).stdout
        self.bands = read_bands(self.folder)
        self.stored = json.loads((self.folder / "verification.json").read_text())
        self.on_spans, self.off_spans = (
            [span for cycle in self.stored["cycles_s"] for span in cycle[state]] for state in ("on", "off")
        )

    def unmarked(self, microphone):
        figures = self.stored["microphones"][microphone]
        return [
            band for band, row in (figures["thirds"] | figures["totals"]).items() if not row["near_own_noise"]
        ]

    def misses(self, microphone, truth):
        """For each unmarked band: its distance from the truth, and its uncertainty."""
        rows = {band: self.bands[microphone, band] for band in self.unmarked(microphone)}
        return {
            band: (abs(row["reduction_db"] - truth[band]), row["uncertainty_db"])
            for band, row in rows.items()
        }

    def simulated_truth(self, microphone):
        """What it would have heard without control, at the very times when control was on."""
        values, rate = soundfile.read(self.folder / "signals.wav")
        column = self.summary["channels"].index
        disturbance = microphone.replace("error", "disturbance").replace("monitor", "monitor_disturbance")
        return true_reductions(
            values[:, column(disturbance)], values[:, column(microphone)], self.on_spans, rate
        )

    def recorded_truth(self, recording, microphone, *, as_switched=False):
        """The same from a virtual card's duct, whose clock is matched to the run's by the last mute.

        `as_switched` takes the noise from the seconds with control off, as a sound level meter would have to.
        """
        playing = np.flatnonzero(recording.played[:, 1])
        resumed = playing[1:][np.diff(playing) > 0.9 * recording.rate][-1] / recording.rate
        last_resume = max(step["t"] for step in self.events("scheduled") if step["do"] == "resume")
        on, off = (np.array(spans) + resumed - last_resume for spans in (self.on_spans, self.off_spans))
        signals = (
            signal.resample_poly(each[:, microphone], 1, recording.rate // 4000)
            for each in (recording.uncontrolled, recording.heard)
        )
        return true_reductions(*signals, on, 4000, off if as_switched else None)
