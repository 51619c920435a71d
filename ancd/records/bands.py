"""Levels in third octaves and octaves, with control off and on, and the table that holds them."""

import csv
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..acoustics.weighting import a_weighting
from ..arrays import Array, decibels
from ..dsp.iir import frequency_response, resampling_lowpass

COLUMNS = ("microphone", "band", "off_db", "on_db", "reduction_db", "uncertainty_db")
TOTALS = ("A", "Z")
COVERAGE = 0.95
_DECADE = (10, 12.5, 16, 20, 25, 31.5, 40, 50, 63, 80)  # IEC 61260-1's nominal frequencies
_LOWEST = 14  # 25 Hz, by that standard's numbering: band n is centred on 10^(n / 10) Hz
_HIGHEST = 0.45  # of the rate: above it, the converters' filters leave too little to correct


def _nominal(number: int) -> str:
    return f"{_DECADE[number % 10] * 10 ** (number // 10 - 1):g}"


@dataclass(frozen=True)
class Bands:
    """Those that a rate carries. A vector of powers has the third octaves, the octaves, then the totals."""

    rate: int
    sample_rate: int | None = None  # of a card, whose resampler is corrected for

    @cached_property
    def _numbers(self) -> range:
        return range(_LOWEST, int(10 * np.log10(_HIGHEST * self.rate) + 0.5))

    @cached_property
    def edges(self) -> Array:
        """Hz, of the third octaves."""
        return 10 ** ((np.arange(_LOWEST, self._numbers.stop + 1) - 0.5) / 10)

    @cached_property
    def thirds(self) -> list[str]:
        return [_nominal(number) for number in self._numbers]

    @cached_property
    def octaves(self) -> list[str]:
        return [_nominal(number) for number in self._numbers[1:-1:3]]

    def split(self, values: Array) -> tuple[dict[str, Array], dict[str, Array], dict[str, Array]]:
        """By name: the third octaves, the octaves and the totals, from along the first axis."""
        thirds, octaves, totals = np.split(values, [len(self.thirds), len(values) - len(TOTALS)])
        return (
            dict(zip(self.thirds, thirds, strict=True)),
            dict(zip(self.octaves, octaves, strict=True)),
            dict(zip(TOTALS, totals, strict=True)),
        )

    def resampler_gain(self, hertz: Array) -> Array:
        """In power, from a card's input to the signals."""
        if self.sample_rate is None:
            return np.ones_like(hertz)
        sections = resampling_lowpass(self.rate, self.sample_rate)
        return np.abs(frequency_response(sections, hertz / self.sample_rate)) ** 2

    def _with_sums(self, thirds: Array, a_weighted: Array) -> Array:
        """From (third octaves, ...)."""
        octaves = thirds[: 3 * len(self.octaves)].reshape(-1, 3, *thirds.shape[1:]).sum(axis=1)
        return np.concatenate([thirds, octaves, [a_weighted.sum(axis=0), thirds.sum(axis=0)]])

    def of_white(self, density: Array) -> Array:
        """(bands, channels), for white noise of this power a hertz in each channel."""
        thirds = np.outer(np.diff(self.edges), density)
        return self._with_sums(thirds, thirds * a_weighting(self.edges[1:] / 10**0.05)[:, None])

    def spectrum(self, signals: Array) -> tuple[Array, Array]:
        """Frequencies, and (frequencies, channels) whose squares add up to the power."""
        taper, hertz = _taper(len(signals), self.rate), np.fft.rfftfreq(len(signals), 1 / self.rate)
        spectrum = np.fft.rfft((signals - signals.mean(axis=0)) * taper[:, None], axis=0)
        scale = 2 / (len(signals) * np.sum(taper**2) * self.resampler_gain(hertz))
        return hertz, spectrum * np.sqrt(scale)[:, None]

    def powers(self, signals: Array, parts: int = 1) -> Array:
        """(parts, bands, channels), for so many equal parts of the time.

        The bands are cut from the spectrum of the whole, so that short parts let no more of a tone leak into
        its neighbours than one long part would.
        """
        hertz, spectrum = self.spectrum(signals)
        below = np.clip(
            (self.edges[:, None] - hertz) / hertz[1] + 0.5, 0, 1
        )  # each bin's share under an edge
        plain, weighted = np.zeros((2, len(self.thirds), parts, signals.shape[1]))
        for band, share in enumerate(np.diff(below, axis=0)):
            bins = np.flatnonzero(share)
            for powers, weight in ((plain, 1), (weighted, a_weighting(hertz[bins]))):
                inside = spectrum[bins] * np.sqrt(share[bins] * weight)[:, None]
                envelope = np.fft.ifft(inside, 2 * parts * len(bins), axis=0, norm="forward")
                powers[band] = np.mean(np.abs(envelope.reshape(parts, -1, signals.shape[1])) ** 2, axis=1)
        taper = _taper(len(signals), self.rate) ** 2
        shares = np.array([part.mean() for part in np.array_split(taper, parts)]) / taper.mean()
        return np.asarray(self._with_sums(plain, weighted).swapaxes(0, 1) / shares[:, None, None])


def _taper(samples: int, rate: int) -> Array:
    """Tukey's window, which rises and falls over a quarter of its length, or over a second at most."""
    from_an_end = np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_an_end / min(samples / 4, rate), 1)) ** 2)


@dataclass(frozen=True, eq=False)
class Reduction:
    """At one microphone. Powers are (trials, bands), in pairs that are independent of each other."""

    off: Array | None  # None where the noise without control is not known
    on: Array

    @property
    def off_db(self) -> Array:
        return np.full(self.on.shape[1], np.nan) if self.off is None else decibels(self.off.mean(axis=0))

    @property
    def on_db(self) -> Array:
        return np.asarray(decibels(self.on.mean(axis=0)))

    @property
    def db(self) -> Array:
        return np.asarray(self.off_db - self.on_db)

    @property
    def uncertainty_db(self) -> Array:
        """Half of the 95 % interval: Student's t times the jackknife's standard error."""
        from scipy.special import stdtrit

        trials = len(self.on)
        if self.off is None or trials < 2:
            return np.full(self.on.shape[1], np.nan)
        without_each = decibels(self.off.sum(axis=0) - self.off, self.on.sum(axis=0) - self.on)
        error = np.sqrt((trials - 1) * without_each.var(axis=0))
        return np.asarray(stdtrit(trials - 1, (1 + COVERAGE) / 2) * error)

    @property
    def figures(self) -> Array:
        """(bands, 4), in the order of the table's columns. NaN where one is not known."""
        # An uncertainty is rounded up, so that none reads as zero.
        uncertainty = np.ceil(100 * self.uncertainty_db) / 100
        return np.stack([self.off_db, self.on_db, self.db, uncertainty], axis=1).round(2) + 0.0


def pooled(reductions: Iterable[Reduction]) -> Reduction | None:
    """Of the microphones' summed powers. None unless all have the same trials."""
    offs, ons = [], []
    for each in reductions:
        if each.off is None:
            return None
        offs.append(each.off)
        ons.append(each.on)
    return Reduction(np.sum(offs, axis=0), np.sum(ons, axis=0)) if len(set(map(len, ons))) == 1 else None


def bands_csv(bands: Bands, reductions: Mapping[str, Reduction]) -> str:
    """A cell is empty where its figure is not known."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(COLUMNS)
    for microphone, reduction in reductions.items():
        thirds, _, totals = bands.split(reduction.figures)
        for band, figures in (thirds | totals).items():
            table.writerow([microphone, band, *("" if np.isnan(db) else f"{db:.2f}" for db in figures)])
    return text.getvalue()
