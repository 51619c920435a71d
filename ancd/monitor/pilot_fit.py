"""One fit of the loop's delay, and of each path's gain and sign, to what the microphones heard of a pilot."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array
from .whitening import TINY, block_starts, whitened

REACH_SECONDS = 0.035  # the largest jump of the delay that is looked for
_FINENESS = 64  # steps a sample
_SINC_REACH = 32  # samples to each side, of the interpolation
_MODEL_ERROR = 0.01  # of one loudspeaker's echo, which the fit leaves behind and may take for another's
_ORDER = 24  # of the whitener, at most


@dataclass(frozen=True, eq=False)
class PilotFit:
    """Gains are over the model's, as (microphones, loudspeakers). Errors are standard errors."""

    clarity: Array  # by how many standard errors each path's echo stands out, at the delay that suits it best
    gains: Array
    gain_errors: Array
    delay: float  # samples
    delay_error: float
    unsteadiness: float  # how far the two halves of the signals disagree, in standard errors
    misfit: float  # the power of the pilot's echo that no gain or delay explains, over the power that they do

    @property
    def explained(self) -> float:
        """Chi squared. Of two models, the one that explains more is the better."""
        return float(np.sum((self.gains / self.gain_errors) ** 2))


def reach(rate: int) -> int:
    return max(round(REACH_SECONDS * rate), 4)


def fit_pilot(heard: Array, expected: Array, rate: int) -> PilotFit:
    """`heard` is (samples, microphones). `expected` is each loudspeaker's pilot there, by the model:
    (samples, microphones, loudspeakers). `reach` samples at each end leave room for a delay."""
    heard = heard - heard.mean(axis=0)
    noise = heard
    for _ in range(2):  # the second time, the noise is known without the pilot
        fit, echo = _fit_over(noise, heard, expected, rate)
        noise = heard - echo
    return fit


def _fit_over(noise: Array, heard: Array, expected: Array, rate: int) -> tuple[PilotFit, Array]:
    """Weighted least squares. Also returns the pilot's echo, as fitted."""
    lags, order = reach(rate), min(_ORDER, len(heard) // 16)
    inside = slice(lags, len(heard) - lags)
    signals = np.concatenate([np.stack([noise, heard], axis=2), expected], axis=2)
    white = np.pad(whitened(noise[inside], signals, order), [(order, 0), (0, 0), (0, 0)])
    # Each block counts by its own noise, so a bang counts for little.
    starts = block_starts(len(heard) - 2 * lags - order, rate)
    lengths = np.diff(starts, append=len(heard) - 2 * lags - order)
    powers = np.add.reduceat(white[lags + order : -lags, :, 0] ** 2, starts) / lengths[:, None]
    weights = np.pad(
        np.repeat(1 / (powers + 1e-6 * powers.mean(axis=0) + 1e-30), lengths, axis=0),
        [(lags + order, lags), (0, 0)],
    )

    size = 1 << len(heard).bit_length()
    heard_white, spectra = white[..., 1], np.fft.rfft(white[..., 2:], size, axis=0)
    energies = np.einsum("tm,tms->ms", weights, white[..., 2:] ** 2) + TINY

    def scores(signal: Array) -> Array:
        """In standard errors, for each whole lag and path. `signal` is for each microphone, or each path."""
        cross = np.fft.rfft(weights[..., None] * np.atleast_3d(signal), size, axis=0) * spectra.conj()
        return np.asarray(np.fft.irfft(cross, axis=0)[np.arange(-lags, lags + 1)] / np.sqrt(energies))

    fine = _interpolated(scores(heard_white))
    delay = float(np.argmax(np.sum(fine**2, axis=(1, 2)))) / _FINENESS - lags
    turn = -2j * np.pi * np.fft.rfftfreq(size)[:, None, None]

    def shifted(spectrum: Array) -> Array:
        return np.fft.irfft(spectrum * np.exp(turn * delay), axis=0)[: len(heard)]

    columns = shifted(spectra)
    weighted = (weights[..., None] * columns).transpose(1, 2, 0)
    gram = weighted @ columns.swapaxes(0, 1)
    covariance = np.linalg.inv(gram + (1e-9 * gram + 1e-12) * np.eye(columns.shape[2]))
    gains = (covariance @ weighted @ heard_white.T[..., None])[..., 0]
    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))

    echo = np.sum(gains * columns, axis=2)
    left, slope = heard_white - echo, np.sum(gains * shifted(spectra * turn), axis=2)
    found = float(np.sum(weights * echo**2)) + TINY
    first_half = np.cumsum(np.sum(weights * echo**2, axis=1)) < found / 2
    # What is left is uncorrelated with the pilot, unless a path has changed its shape. Chance gives 1 a lag.
    excess = np.sum(np.maximum(np.mean(scores(left) ** 2, axis=0) - 1.5, 0)) * (2 * lags + 1)
    if columns.shape[2] > 1:  # one loudspeaker's echo would pass for another's by chance
        fine = _interpolated(scores(left[..., None] + gains * columns))
    clarity = np.abs(fine).max(axis=0)
    fit = PilotFit(
        clarity / np.hypot(1, _MODEL_ERROR * (clarity.sum(axis=1, keepdims=True) - clarity)),
        gains,
        errors,
        delay,
        float(np.sum(weights * slope**2) + TINY) ** -0.5,
        2 * abs(float(np.sum((weights * left * echo)[first_half]))) / found**0.5,
        float(excess) / found,
    )
    return fit, np.sum(gains * shifted(np.fft.rfft(expected, size, axis=0)), axis=2)


def clarity_with_no_model(heard: Array, pilot: Array, rate: int) -> Array:
    """Like a fit's, for an echo of any shape: by the pilot's correlation with each microphone at all lags."""
    lags, order = 2 * reach(rate), min(_ORDER, len(heard) // 16)
    heard = heard - heard.mean(axis=0)
    white = np.pad(whitened(heard, heard[..., None], order)[..., 0], [(order, 0), (0, 0)])

    def correlation(first: Array, second: Array) -> Array:
        spectra = [np.fft.rfft(each, 2 * len(heard), axis=0) for each in (first, second)]
        return np.fft.irfft(spectra[0][:, :, None] * spectra[1][:, None].conj(), axis=0)[:lags]

    variance = correlation(white**2, pilot**2)
    chi_squared = np.sum(
        correlation(white, pilot) ** 2 / (variance + 1e-6 * variance.max(axis=0) + TINY), axis=0
    )
    return np.asarray(np.sqrt(np.maximum(chi_squared - lags - 3 * np.sqrt(2 * lags), 0)))


def _interpolated(scores: Array) -> Array:
    """From whole lags to fine ones, along the first axis."""
    padded = np.pad(scores, [(_SINC_REACH, _SINC_REACH), (0, 0), (0, 0)])
    fine = np.lib.stride_tricks.sliding_window_view(padded, len(_sinc()), axis=0) @ _sinc()
    return np.moveaxis(fine, -1, 1).reshape(-1, *scores.shape[1:])[: 1 - _FINENESS]


@cache
def _sinc() -> Array:
    """Windowed, as (whole lags, steps within a sample)."""
    distance = np.arange(_FINENESS) / _FINENESS - np.arange(-_SINC_REACH, _SINC_REACH + 1)[:, None]
    return np.asarray(np.sinc(distance) * np.exp(-((distance / 8) ** 2)))
