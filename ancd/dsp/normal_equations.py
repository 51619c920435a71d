"""Least squares for the control filter W, on d + S W x, with FFTs in place of a matrix.

The Hessian is never formed. But for the two ends of the data it is Toeplitz, and at each frequency it
factors: H W = (S'S) W R, with R the references' cross-spectra. The ends are taken off exactly, which is
what tones need. So a round of conjugate gradients costs a few small products at each frequency, however
many samples there were.

Signals are (samples, channels), a path is (taps, mics, loudspeakers), and weights are
(taps, loudspeakers, references).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .conjugate_gradients import conjugate_gradients
from .iir import frequency_response
from .toeplitz import ToeplitzInverse, fast_size, padded_spectrum

_SMALLEST_FFT = 512
_FADED = 1e-3  # of its first weight; from there on, the start of the data is left in the Hessian
_FEWEST_LAGS, _MOST_LAGS, _PREDICTOR_ROWS = 24, 128, 1280  # of the preconditioner
_STALE_SHARE = 0.6  # of the references' energy that may be newer than the preconditioner
_LEAST_RIDGE = 1e-9  # of the Hessian's diagonal, which keeps round-off from making it indefinite


@dataclass(frozen=True, eq=False)
class Penalty:
    """What the weights cost for each sample, besides the error that they leave. One number a reference."""

    reference_noise: Array  # the power of white noise that goes through the weights and the path
    effort: Array  # a price on the weights' power gain,
    effort_filter: Array  # through these second-order sections

    def effort_at(self, size: int) -> Array:
        """(frequencies, 1, references), for an FFT of this size."""
        gain = np.abs(frequency_response(self.effort_filter, np.fft.rfftfreq(size))) ** 2
        return np.asarray(gain[:, None, None] * self.effort)

    def cost(self, path: Array, weights: Array) -> float:
        size = fast_size(len(path) + len(weights))
        spectrum = np.fft.rfft(weights, size, axis=0)
        heard = np.abs(np.fft.rfft(path, size, axis=0) @ spectrum) ** 2 * self.reference_noise
        effort = np.abs(spectrum) ** 2 * self.effort_at(size)
        return float(np.fft.irfft(heard.sum(axis=(1, 2)) + effort.sum(axis=(1, 2)))[0])


class NormalEquations:
    """Gathers data a block at a time, and moves its weights towards the best for all of it.

    With `forgetting`, a sample that is k old counts forgetting^k. Signals and taps are then scaled by the
    root of that, which keeps the Hessian Toeplitz.
    """

    def __init__(self, path: Array, weights: Array, forgetting: float = 1.0) -> None:
        self._taps, _, references = weights.shape
        self.history = self._taps + len(path) - 2  # earlier samples of x that a sample of the error needs
        self._size = fast_size(max(2 * self.history + 2, _SMALLEST_FFT))
        self.count = 0.0  # of samples, less what is forgotten
        self._forgetting = forgetting
        self._fading = forgetting ** (np.arange(self._size)[::-1, None] / 2)  # up to the newest sample
        self._tap_scale = forgetting ** (-np.arange(self.history + 1)[:, None, None] / 2)
        self._weights = self._scaled(weights)
        self._descent = np.zeros_like(self._weights)  # minus the data's gradient at the weights
        self._correlation = np.zeros((self.history + 1, references, references))
        self._ends = np.zeros((self.history, references, 2))  # what came before the data, and its last part
        self._start_weight = 1.0
        self._inverse: ToeplitzInverse | None = None
        self._new_energy = 0.0  # of the references, since that was made
        self._inverse_prices: Array | float = 0.0  # that it was made for
        self.take_path(path)

    @property
    def weights(self) -> Array:
        return np.asarray(self._weights / self._tap_scale[: self._taps])

    def take_path(self, path: Array) -> None:
        """As long as the first. It holds for the data so far too."""
        self._path = self._spectrum(self._scaled(path))
        self._path_adjoint = _adjoint(self._path)
        self._path_gram = self._path_adjoint @ self._path
        self._path_taps, self._path_gain = len(path), float(np.sum(path**2)) / path.shape[2]

    def shift(self, change: Array) -> None:
        """Moves the weights, and the best ones with them."""
        self._weights += self._scaled(change)

    def add(self, x: Array, residual: Array, *, unbroken: bool = True) -> None:
        """Takes the residual of the present weights. `x` begins `history` samples before it.

        At a break, the ends of the data stay in the Hessian. That only holds the weights a little where
        they are, since the gradient is exact.
        """
        history, most = self.history, self._size - self.history
        if not self.count:
            self._ends[..., 0] = x[:history] * self._fading[self._size - history :]
        if not (self.count and unbroken):
            start = self._spectrum(x[:history] * self._fading[self._size - history :])
            self._correlation += self._signal(start[..., None] * start.conj()[:, None], history + 1)
        for first in range(0, len(residual), most):
            self._add_block(x[first : first + self._size], residual[first : first + most])

    def _add_block(self, x: Array, residual: Array) -> None:
        history, fading, kept = self.history, self._fading[-len(x) :], self._forgetting ** len(residual)
        faded, error = x * fading, np.zeros((len(x), residual.shape[1]))
        error[history:] = residual * fading[history:]
        past = self._spectrum(faded).conj()[:, None]
        self._ends[..., 0] *= np.sqrt(kept)
        self._ends[..., 1] = faded[len(x) - history :]
        faded[:history] = 0
        self._correlation *= kept
        self._correlation += self._signal(self._spectrum(faded)[..., None] * past, history + 1)
        self._descent *= kept
        self._descent -= self._signal(
            (self._path_adjoint @ self._spectrum(error)[..., None]) * past, self._taps
        )
        self.count = kept * self.count + float(np.sum(fading[history:] ** 2))
        self._start_weight *= kept
        self._new_energy += float(np.sum(faded**2))

    def solve(
        self,
        ridge: float,
        anchor: Array,
        penalty: Penalty | None,
        *,
        rounds: int,
        cost: float,
        tolerance: float,
        output_price: float = 0.0,
        limit_prices: Array | float = 0.0,
    ) -> None:
        """Conjugate gradients, until a round gains less than `tolerance` of what is left of `cost`.

        The ridge pulls towards `anchor`, as strongly as so many samples would if they were white.
        The output's power costs `output_price` times what a loudspeaker makes of it on average, and
        `limit_prices` more, which are for each loudspeaker.
        What the rounds leave undone is still there for the next call.
        """
        half = self._spectrum(self._correlation)
        spectra = half + _adjoint(half) - self._correlation[0]
        ridge = self._mean_diagonal(spectra) * max(ridge / self.count, _LEAST_RIDGE)
        if not ridge > 1e-200:
            return
        price = np.broadcast_to(output_price * self._path_gain + limit_prices, self._weights.shape[1])[
            :, None
        ]
        before, now = (np.add(each, 1e-3 * self._path_gain) for each in (self._inverse_prices, limit_prices))
        is_repriced = np.any(np.maximum(now / before, before / now) > 2)
        if (
            self._inverse is None
            or is_repriced
            or self._new_energy > _STALE_SHARE * np.trace(self._correlation[0])
        ):
            self._inverse_prices = limit_prices
            self._inverse = None  # first, as it may be large
            self._inverse, self._new_energy = (
                ToeplitzInverse(self._first_lags(ridge, price, penalty), self._taps),
                0.0,
            )
        data_times, penalty_times = self._data_operator(spectra, price), self._penalty_operator(penalty)
        anchor = self._scaled(anchor)

        def pull() -> Array:
            spectrum = self._spectrum(self._weights)
            priced = price * (spectrum @ spectra)
            if penalty_times:
                priced += penalty_times(spectrum)
            return np.asarray(ridge * (self._weights - anchor) + self._signal(priced, self._taps))

        def times(direction: Array) -> Array:
            spectrum = self._spectrum(direction)
            product = data_times(spectrum)
            if penalty_times:
                product += penalty_times(spectrum)
            return np.asarray(self._signal(product, self._taps) + ridge * direction)

        step, left = conjugate_gradients(
            times, self._inverse, self._descent - pull(), rounds, tolerance=tolerance, cost=cost
        )
        self._weights += step
        self._descent = left + pull()

    def _mean_diagonal(self, spectra: Array) -> float:
        path, references = (np.einsum("faa->f", each).real for each in (self._path_gram, spectra))
        return float(np.fft.irfft(path * references)[0]) / self._weights[0].size

    def _priced_gram(self, price: Array) -> Array:
        return np.asarray(self._path_gram + price * np.eye(self._weights.shape[1]))

    def _data_operator(self, spectra: Array, price: Array) -> Callable[[Array], Array]:
        """On spectra. The Toeplitz matrix counts errors from before the data, and as it rings out after."""
        first = 0 if self._start_weight > _FADED else 1
        ends = self._spectrum(self._ends[..., first:])
        ends_adjoint = _adjoint(ends)
        before = np.arange(self._size) < self.history
        outside = np.stack([before, ~before], axis=1)[:, None, first:]
        gram = self._priced_gram(price)

        def times(weights: Array) -> Array:
            excess = self._spectrum(self._signal(self._path @ (weights @ ends), self._size) * outside)
            product = gram @ weights @ spectra
            product -= self._path_adjoint @ excess @ ends_adjoint
            return np.asarray(product)

        return times

    def _penalty_operator(self, penalty: Penalty | None) -> Callable[[Array], Array] | None:
        if penalty is None:
            return None
        noise, effort = self.count * penalty.reference_noise, self.count * penalty.effort_at(self._size)
        if not noise.any():
            return lambda weights: effort * weights
        return lambda weights: effort * weights + self._path_gram @ (weights * noise)

    def _first_lags(self, ridge: float, price: Array, penalty: Penalty | None) -> Array:
        """Of the Toeplitz Hessian, with a row and a column for each loudspeaker and reference."""
        _, speakers, references = self._weights.shape
        blocks, reach = speakers * references, self._path_taps - 1
        count = min(self._taps, _MOST_LAGS, max(_PREDICTOR_ROWS // blocks, _FEWEST_LAGS))
        correlation = self._correlation.copy()
        if penalty:
            correlation[0] += self.count * np.diag(penalty.reference_noise)
        nearby = np.concatenate([correlation[reach:0:-1], correlation[: reach + count].transpose(0, 2, 1)])
        nearby = nearby.reshape(len(nearby), -1)
        path = self._signal(self._priced_gram(price), self._size)[np.arange(reach, -reach - 1, -1)]
        path = path.reshape(len(path), -1).T
        lags = np.stack([path @ nearby[lag : lag + 2 * reach + 1] for lag in range(count)])
        lags = lags.reshape(count, speakers, speakers, references, references).transpose(0, 1, 3, 2, 4)
        lags, diagonal = lags.reshape(count, blocks, blocks), np.arange(blocks)
        if penalty:
            effort = self.count * self._signal(penalty.effort_at(self._size)[:, 0], count)
            lags[:, diagonal, diagonal] += np.tile(effort, speakers)
        lags[0, diagonal, diagonal] += ridge
        return lags

    def _scaled(self, response: Array) -> Array:
        return np.asarray(response * self._tap_scale[: len(response)])

    def _spectrum(self, signal: Array) -> Array:
        return padded_spectrum(signal, self._size)

    def _signal(self, spectrum: Array, samples: int) -> Array:
        return np.fft.irfft(spectrum, self._size, axis=0)[:samples]


def _adjoint(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices.conj().transpose(0, 2, 1))
