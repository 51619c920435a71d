"""The best fixed filter of any length, by conjugate gradients with FFTs in place of a matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..acoustics.iir import butterworth_highpass, filtered
from ..arrays import Array, convolve, decibels, fit_length
from .band import Band
from .least_squares import lagged_covariance
from .structure import DOUBT, Structure, references_of

_MOST_NUMBERS = 1 << 20  # in the filtered references, which bounds memory and time
_MOST_SAMPLES = 1 << 16
_PREDICTOR_UNKNOWNS = 384
_WORTH_DB = 0.5


def useful_samples(references: int, speakers: int, mics: int) -> int:
    return min(_MOST_SAMPLES, _MOST_NUMBERS // (references * speakers * mics))


@dataclass(frozen=True, eq=False)
class Regression:
    """The residual of weights w is disturbance + sum over the blocks of w * rows."""

    rows: Array  # (samples, mics, blocks): the references through the secondary path
    disturbance: Array  # (samples, mics)

    @classmethod
    def of(
        cls,
        reference: Array,
        disturbance: Array,
        path: Array,
        band: Band,
        structure: Structure = "feedforward",
        *,
        metering: Array | None = None,
    ) -> Self:
        """As the controller sees it, with its penalties; or else through `metering`, and without them.

        The first samples only fill the filters.
        """
        samples, (_, mics, speakers) = len(reference), path.shape
        reference, rng = references_of(structure, reference, disturbance), np.random.default_rng(0)
        weighting = band.weighting if metering is None else metering
        if not len(weighting):
            # The two means differ a little from what the path makes of each other, by about -45 dB.
            weighting = butterworth_highpass(2, 5 / band.rate)
        seen = filtered(band.reference, reference - reference.mean(axis=0))
        paths = path.reshape(len(path), -1, 1)
        weighted = filtered(weighting, seen)
        if metering is None and DOUBT[structure]:
            doubt = np.sqrt(DOUBT[structure] * np.mean(weighted[:, -mics:] ** 2))
            weighted[:, -mics:] += doubt * rng.standard_normal((samples, mics))
        rows = np.stack([convolve(paths, x[:, None]) for x in weighted.T], axis=2)
        rows = rows.reshape(samples, mics, speakers, -1)
        if metering is None and len(band.infrasound):
            level = np.sqrt(band.infrasound_price(path)) * filtered(band.infrasound, seen).std(axis=0)
            for speaker in range(speakers):
                rows[:, speaker % mics, speaker] += level * filtered(
                    band.infrasound, rng.standard_normal(seen.shape)
                )
        heard = filtered(weighting, disturbance - disturbance.mean(axis=0))
        settle = min(len(path) + band.rate // 4, samples // 4)
        return cls(rows.reshape(samples, mics, -1)[settle:], heard[settle:])

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, stop: int) -> "Regression":
        return Regression(self.rows[:stop], self.disturbance[:stop])

    def residual(self, weights: Array) -> Array:
        """Right from sample `taps` on."""
        size = _fast_size(len(self))
        made = np.einsum(
            "fmb,fb->fm", np.fft.rfft(self.rows, size, axis=0), np.fft.rfft(weights, size, axis=0)
        )
        return np.asarray(self.disturbance + np.fft.irfft(made, size, axis=0)[: len(self)])

    def trial(self, weights: Array, first: int) -> "Trial":
        """For weights that were fitted to the first three quarters, from sample `first` on."""
        split, before, after = 3 * len(self) // 4, self.disturbance**2, self.residual(weights) ** 2
        parts = slice(first, split), slice(split, None)
        return Trial(weights, *(float(decibels(before[part].sum(), after[part].sum())) for part in parts))

    def solve(self, start: Array, rounds: int = 40) -> Array:
        """The best weights (taps, blocks), from a guess at them."""
        taps, size = len(start), _fast_size(len(self))
        spectra = np.fft.rfft(self.rows, size, axis=0)
        conjugates = spectra.conj()
        # The prior that the controllers start with, loosened: it only holds weights that nothing excites.
        ridge = 0.01 * np.mean(self.rows**2) * self.rows.shape[1] + 1e-300

        def correlate(signal: Array) -> Array:
            signal[:taps] = signal[len(self) :] = 0
            product = np.einsum("fmb,fm->fb", conjugates, np.fft.rfft(signal, size, axis=0))
            return np.fft.irfft(product, size, axis=0)[:taps]

        def gram_times(weights: Array) -> Array:
            made = np.einsum("fmb,fb->fm", spectra, np.fft.rfft(weights, size, axis=0))
            return np.asarray(correlate(np.fft.irfft(made, size, axis=0)) + ridge * weights)

        precondition = _rough_inverse(self.rows, taps, ridge)
        weights = start.copy()
        left = -correlate(self.disturbance.copy()) - gram_times(weights)
        direction = precondition(left)
        slope, cost = np.sum(left * direction), np.sum(self.residual(weights)[taps:] ** 2)
        for _ in range(rounds):
            change = gram_times(direction)
            step = slope / (np.sum(direction * change) + 1e-300)
            weights += step * direction
            cost -= step * slope
            if step * slope <= 1e-3 * cost:
                break
            left -= step * change
            turned = precondition(left)
            slope, before = np.sum(left * turned), slope
            direction = turned + slope / (before + 1e-300) * direction
        return weights


def _rough_inverse(rows: Array, taps: int, ridge: float) -> Callable[[Array], Array]:
    """Of the normal equations, as they would be if the rows were autoregressive. It is exact at the edges
    of the filter too, where a circulant one is far out for noise with a narrow band."""
    from scipy.linalg import cho_factor, cho_solve

    _, mics, blocks = rows.shape
    order = max(min(taps - 1, _PREDICTOR_UNKNOWNS // blocks), 1)
    gram = np.sum([lagged_covariance(rows[:, mic], order + 1) for mic in range(mics)], axis=0)
    gram[np.diag_indices_from(gram)] += ridge
    known = order * blocks
    head = cho_factor(gram[:known, :known], check_finite=False)
    predictor = np.vstack([-cho_solve(head, gram[:known, known:]), np.eye(blocks)])
    surprise = np.linalg.inv(gram[known:] @ predictor)
    size = _fast_size(taps + order)
    spectrum = np.fft.rfft(predictor.reshape(order + 1, blocks, blocks), size, axis=0)

    def apply(vector: Array) -> Array:
        ahead = np.einsum("fab,fa->fb", spectrum.conj(), np.fft.rfft(vector, size, axis=0))
        innovations = np.fft.irfft(ahead, size, axis=0)[: max(taps - order, 0)] @ surprise
        back = np.einsum("fab,fb->fa", spectrum, np.fft.rfft(fit_length(innovations, size), axis=0))
        result = np.fft.irfft(back, size, axis=0)[:taps]
        result[:order] += cho_solve(head, vector[:order].ravel()).reshape(order, blocks)
        return result

    return apply


def _fast_size(samples: int) -> int:
    """A power of two, or three quarters of one."""
    size = 1 << max(samples - 1, 7).bit_length()
    return 3 * size // 4 if 3 * size // 4 >= samples else size


@dataclass(frozen=True, eq=False)
class Trial:
    """Weights that were fitted to the first three quarters of the data."""

    weights: Array  # (taps, blocks)
    fitted_db: float
    unseen_db: float  # on the last quarter

    @property
    def taps(self) -> int:
        return len(self.weights)

    @property
    def attenuation_db(self) -> float:
        """What endless data would give: fitting noise flatters the one as much as it spoils the other."""
        return (self.fitted_db + self.unseen_db) / 2


def most_to_try(regression: Regression) -> int:
    _, mics, blocks = regression.rows.shape
    return len(regression) * min(mics, blocks) // (6 * blocks)


def try_lengths(regression: Regression, lengths: list[int]) -> list[Trial]:
    """From short to long. All are judged on the same samples."""
    split, trials = 3 * len(regression) // 4, []
    weights = np.zeros((1, regression.rows.shape[2]))
    for taps in lengths:
        weights = regression.part(split).solve(fit_length(weights, taps))
        trials.append(regression.trial(weights, lengths[-1]))
    return trials


def choose_length(regression: Regression, taps: int, most: int) -> tuple[Trial, Trial] | None:
    """`taps`, and the shortest that does nearly as well as any up to `most`. None for too little data.

    Every doubling is tried, and not only the next, since a late echo gains nothing until it is reached.
    """
    if taps > most_to_try(regression):
        return None
    lengths = [taps]
    while 1.2 * lengths[-1] < most and min(2 * lengths[-1], most) <= most_to_try(regression):
        lengths.append(min(2 * lengths[-1], most))
    present, *longer = try_lengths(regression, lengths)
    better = [
        trial
        for trial in longer
        if trial.attenuation_db > present.attenuation_db + _WORTH_DB
        and trial.unseen_db > present.unseen_db + _WORTH_DB / 2
    ] or [present]
    best = max(trial.attenuation_db for trial in better)
    return present, next(trial for trial in better if trial.attenuation_db >= best - _WORTH_DB)
