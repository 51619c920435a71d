"""An impulse response from any excitation, with its latency and its length found from the data.

It is least squares over a window of taps, solved by conjugate gradients so that the window may be long. The
window is chosen by Mallows' Cp. Holding data back would not do: a sweep's end says nothing of its start.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ..arrays import Array, convolve, fit_length
from ..dsp.conjugate_gradients import conjugate_gradients
from ..dsp.least_squares import MAX_UNKNOWNS
from ..dsp.spectra import power_spectrum
from ..dsp.toeplitz import fast_size, toeplitz_times

_MOST_TAPS = 1 << 16  # with one input, latency included
_MOST_STEPS = 150
_LEAST_NOISE = 1e-13  # of the output's power, which rounding leaves anyway


@dataclass(frozen=True, eq=False)
class Estimate:
    response: Array  # (taps, inputs), with zeros before `start`
    start: int
    misfit: float  # the sum of squares that it leaves
    variance: float  # how much of that sum it has taken out by fitting noise, and is wrong by

    @property
    def risk(self) -> float:
        """The misfit to be expected on fresh noise."""
        return self.misfit + 2 * self.variance


def _correlation(signals: Array, others: Array, lags: int) -> Array:
    """[lag, a, b] = sum over k of signals[k - lag, a] others[k, b]"""
    size = next_fast_len(len(signals) + lags, real=True)
    present = rfft(others, size, axis=0)
    rows = [
        irfft(past.conj()[:, None] * present, size, axis=0)[:lags].copy() for past in rfft(signals.T, size)
    ]
    return np.stack(rows, axis=1)


class _Normal:
    """H'H without forming it, where H's rows are the inputs' last `taps` at each sample from `first` on.

    That is a Toeplitz matrix, less the rows beyond both ends, less the part that an offset explains.
    """

    def __init__(self, u: Array, correlation: Array, taps: int, first: int) -> None:
        self._taps, self._size, self._rows = (
            taps,
            fast_size(max(2 * taps, first + taps)),
            len(u) - first,
        )
        self._toeplitz, self.spectrum = (
            self._two_sided(correlation[:taps] * weights[:, None, None])
            for weights in (np.ones(taps), 1 - np.arange(taps) / taps)
        )
        self._ends = [(rfft(u[-taps:], self._size, axis=0), slice(taps, 2 * taps))]
        if first:
            self._ends.append((rfft(u[:first], self._size, axis=0), slice(first)))
        totals, lags = np.vstack([0 * u[:1], np.cumsum(u, axis=0)]), np.arange(taps)
        self._sums = totals[len(u) - lags] - totals[np.maximum(first - lags, 0)]

    def _two_sided(self, lags: Array) -> Array:
        half = rfft(lags, self._size, axis=0)
        return np.asarray(half + half.conj().swapaxes(1, 2) - lags[0])

    def times(self, response: Array) -> Array:
        spectrum = rfft(response, self._size, axis=0)
        product = np.einsum("fab,fb->fa", self._toeplitz, spectrum)
        for end, rows in self._ends:
            beyond = np.zeros(self._size)
            beyond[rows] = irfft(np.sum(end * spectrum, axis=1), self._size)[rows]
            product -= end.conj() * rfft(beyond)[:, None]
        offset = self._sums * np.vdot(self._sums, response) / self._rows
        return np.asarray(irfft(product, self._size, axis=0)[: self._taps] - offset)


class _Problem:
    """One output, from sample `first` on. Before the first sample, the inputs are taken to be at rest."""

    def __init__(self, u: Array, y: Array, correlation: Array, first: int) -> None:
        self._u, self._correlation, self._first = u, correlation, first
        self._y = np.r_[np.zeros(first), y[first:] - y[first:].mean()]
        self._energy = float(self._y @ self._y) or 1.0  # one output may be silent
        self._right = _correlation(u, self._y[:, None], len(correlation))[:, :, 0]
        self._noise = np.full(2, 1e-4 * self._energy / len(y))  # its spectrum, until a fit has shown it
        self._tap_power = self._energy / np.trace(correlation[0])

    def left(self, estimate: Estimate) -> Array:
        left = (self._y - convolve(estimate.response[:, None], self._u)[:, 0])[self._first :]
        return np.asarray(left - left.mean())

    def learn_noise(self, estimate: Estimate) -> None:
        left, unknowns = self.left(estimate), estimate.response[estimate.start :].size
        size = min(512, len(left) // 8 * 2)
        density = power_spectrum(left[:, None], size)[:, 0] * size / 2
        density *= left.var() / max(density.mean(), 1e-300) / max(1 - unknowns / len(left), 0.2)
        self._noise = density + _LEAST_NOISE * self._energy / len(left)

    def fit(self, start: int, end: int, guess: Array) -> Estimate:
        normal, inside = (
            _Normal(self._u, self._correlation, end, self._first),
            np.arange(end)[:, None] >= start,
        )
        # Where it was hardly excited, the path is taken to have at most twice the gain that it has elsewhere.
        ridge = self._noise.mean() / self._tap_power * (end - start) / 4
        inverse = np.linalg.inv(normal.spectrum + ridge * np.eye(self._u.shape[1]))
        excited = np.einsum("fab,fba->f", inverse, normal.spectrum).real
        noise = np.interp(np.linspace(0, 1, len(excited)), np.linspace(0, 1, len(self._noise)), self._noise)
        variance, right = (end - start) * float(np.mean(excited * noise)), self._right[:end] * inside

        def times(taps: Array) -> Array:
            return np.asarray(inside * normal.times(taps) + ridge * taps)

        guess = inside * fit_length(guess, end)
        descent = conjugate_gradients(
            times,
            lambda left: inside * toeplitz_times(inverse, left),
            right - times(guess),
            _MOST_STEPS,
            least_gain=1e-4 * variance,
        )
        response = guess + descent.step
        misfit = self._energy - np.vdot(response, 2 * right - normal.times(response))
        return Estimate(response, start, float(misfit), variance)


def _best(trials: Iterable[Estimate], widest: Estimate) -> Estimate:
    """Of ever wider windows. A late echo is not missed, since only the widest then does as well."""
    best, since = widest, 0
    for trial in trials:
        best, since = (trial, 0) if trial.risk < best.risk else (best, since + (best is not widest))
        if since == 3:
            break
    return best


def _reaches(most: int) -> Iterator[int]:
    for step in count():
        if (reach := round(4 * 1.4**step)) >= most:
            return
        yield reach


def _search(problem: _Problem, taps: int, inputs: int) -> Estimate:
    widest = problem.fit(0, taps, np.zeros((1, inputs)))
    for _ in range(2):
        problem.learn_noise(widest)
        widest = problem.fit(0, taps, widest.response)
    peak = int(np.argmax(np.abs(widest.response).max(axis=1)))
    ended = _best((problem.fit(0, peak + reach, widest.response) for reach in _reaches(taps - peak)), widest)
    end = len(ended.response)
    return _best((problem.fit(peak - reach, end, ended.response) for reach in _reaches(peak)), ended)


def deconvolve(u: Array, y: Array) -> tuple[list[Estimate], int]:
    """One for each output; and the sample from which they were fitted."""
    inputs = u.shape[1]
    taps = min(2 * len(u) // 3, max(_MOST_TAPS // inputs, MAX_UNKNOWNS)) // inputs
    correlation = _correlation(u, u, taps)
    problems = [_Problem(u, each, correlation, 0) for each in y.T]
    estimates = [_search(problem, taps, inputs) for problem in problems]
    # A piece cut from a longer recording begins with the answer to inputs that it lacks.
    longest = max(len(estimate.response) for estimate in estimates)
    for problem, estimate in zip(problems, estimates, strict=True):
        power = problem.left(estimate) ** 2
        head = min(len(estimate.response), len(power) // 4)
        if power[:head].mean() > (1.2 + 6 / np.sqrt(head)) * power[head:].mean():
            first = min(4 * longest, taps, len(u) // (2 * inputs + 1))
            return [_search(_Problem(u, each, correlation, first), first, inputs) for each in y.T], first
    return estimates, 0
