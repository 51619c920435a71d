"""What a recording of probe noise says of the paths from the loudspeakers."""

from dataclasses import dataclass

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array, convolve, fit_length
from ..control.band import without_wind
from ..control.long_filter import Regression
from ..dsp.least_squares import MAX_UNKNOWNS, fit_response
from ..dsp.spectra import power_spectrum, transfer
from .fit import fit_state_space
from .over_noise import fit_over_noise, whitened, whitener

KEPT_ENERGY = 1e-8  # a model's tail ends where less than this share is left
_AGREEMENT = 0.05  # of two fits, in power, where the noise is


def response_taps(rate: int, speakers: int) -> int:
    """A quarter of a second, where the fit can afford it."""
    return min(round(0.256 * rate), MAX_UNKNOWNS // speakers)


@dataclass(frozen=True, eq=False)
class QuickFit:
    """An impulse response without its infrasound, and how far it can be trusted."""

    response: Array  # (taps, mics, speakers)
    uncertainty: Array  # (mics,): the energy that noise has put into each path
    noise: Array  # (frequencies, mics): the variance of each path's frequency response

    @property
    def energy(self) -> Array:
        return np.asarray(np.sum(self.response**2, axis=0))

    @property
    def heard(self) -> Array:
        """(mics, speakers): whether a path stands out from the noise."""
        return np.asarray(self.energy > 3 * self.uncertainty[:, None])

    @property
    def error_share(self) -> Array:
        """(mics,): the model's error over its energy."""
        noise = self.uncertainty * self.response.shape[2]
        return np.asarray(noise / np.maximum(self.energy.sum(axis=1) - noise, 1e-3 * noise + 1e-300))


def quick_fit(u: Array, y: Array, rate: int) -> QuickFit:
    taps = response_taps(rate, u.shape[1])
    y = without_wind(y, rate)
    response = fit_response(u, y, taps)
    residual = (y - convolve(response, u))[taps:]
    freedom = len(residual) - taps * u.shape[1]
    size = max(taps // 4 * 2, 2)
    noise_over_probe = power_spectrum(residual, size) / (
        power_spectrum(u, size).mean(axis=1, keepdims=True) + 1e-300
    )
    # No window, since a tone leaks into the fit just so.
    pieces = residual[: len(residual) // taps * taps].reshape(-1, taps, y.shape[1])
    shape = np.mean(np.abs(np.fft.rfft(pieces, axis=1)) ** 2, axis=0)
    uncertainty = taps * noise_over_probe.mean(axis=0) * len(residual) / freedom**2
    return QuickFit(response, uncertainty, uncertainty * shape / (shape.mean(axis=0) + 1e-300))


@dataclass(frozen=True, eq=False)
class PathFit:
    response: Array  # (taps, mics, speakers)
    order: int | None  # None if an impulse response did better at every microphone
    measured: Array  # the last quarter of the recording, which was not fitted, without wind
    residual: Array  # what the model leaves of it

    @property
    def vaf_percent(self) -> Array:
        return np.asarray(
            100 * np.maximum(1 - self.residual.var(axis=0) / (self.measured.var(axis=0) + 1e-300), 0)
        )


def impulse_response(u: Array, y: Array, rate: int) -> Array:
    y = y - y.mean(axis=0)
    taps = response_taps(rate, u.shape[1])
    taps = max(taps, min(2 * taps, MAX_UNKNOWNS // 2 // u.shape[1], len(u) // (5 * u.shape[1])))
    rough = fit_response(u, without_wind(y, rate), taps)
    return np.hstack([fit_over_noise(u, heard, rough[:, [mic]], rate) for mic, heard in enumerate(y.T)])


def _is_tonal(noise: Array, rate: int) -> bool:
    spectrum = power_spectrum(without_wind(noise, rate), min(rate // 4, len(noise) // 4) * 2)[:, 0]
    return bool(np.sort(spectrum)[-4:].sum() > 0.3 * spectrum.sum())


def fit_paths(u: Array, y: Array, rate: int) -> PathFit:
    """A state-space model and an impulse response compete, microphone by microphone."""
    y = y - y.mean(axis=0)
    split, longest = 3 * len(u) // 4, min(2 * rate, 8192)
    model, delay = fit_state_space(u, y)
    candidates = [
        np.pad(model.system.impulse_response(longest), [(delay, 0), (0, 0), (0, 0)])[:longest],
        fit_length(impulse_response(u[:split], y[:split], rate), longest),
    ]
    subspace, direct = ((y - convolve(response, u))[split:] for response in candidates)
    better = np.zeros(y.shape[1], dtype=bool)
    for mic in range(len(better)):
        # A fan's tone is in both residuals, and would drown their difference.
        both = np.stack([subspace[:, mic], direct[:, mic]], axis=1)
        left = whitened(both, whitener(both.mean(axis=1), rate)).var(axis=0)
        # A state-space model has poles for the noise too, and at a tone or in wind they leak into the path.
        noise = np.tile(both[:, 1:], u.shape[1])
        first, second = (convolve(response[:, [mic]], noise) for response in candidates)
        agree = np.sum((first - second) ** 2) < _AGREEMENT * np.sum(second**2)
        better[mic] = left[0] <= left[1] and agree and not _is_tonal(both[:, 1:], rate)
    if not better.all():
        candidates[1] = fit_length(impulse_response(u, y, rate), longest)
    return PathFit(
        trimmed(np.where(better[:, None], *candidates), KEPT_ENERGY),
        len(model.system.A) if better.any() else None,
        without_wind(y[split:], rate),
        without_wind(np.where(better, subspace, direct), rate),
    )


def fit_together(u: Array, y: Array, response: Array, references: int, rate: int) -> Array:
    """Fits the other paths again, without the noise that the first microphones, the references, heard.

    A feedback path that is off by dF leaves dF u in the reference, which control takes for noise. To it,
    the secondary path is then S - P dF, with P from reference to error. This finds just that path, and far
    more closely than S itself could be found, so the two errors cancel instead of adding up.
    """
    left = without_wind(y - convolve(response, u), rate)
    heard, refitted = left[:, :references], response.copy()
    taps = min(rate // 2, len(u) // (10 * references))
    for mic in range(references, y.shape[1]):
        noise = Regression.direct(heard, -left[:, [mic]])
        explained = left[:, [mic]] + noise.residual(noise.solve(np.zeros((taps, references))))
        if np.var((left[:, [mic]] - explained)[taps:]) < 0.25 * np.var(left[:, mic]):
            path = impulse_response(u[taps:], (y[:, [mic]] - explained)[taps:], rate)
            refitted = fit_length(refitted, max(len(refitted), len(path)))
            refitted[:, [mic]] = fit_length(path, len(refitted))
    return refitted


def estimate_noises(secondary: Array, residual: Array) -> tuple[float, float]:
    """Q and R of a Kalman filter, such that Q |S|^2 + R best fits the residual's spectrum."""
    size = min(512, len(residual) // 4 * 2)  # long enough to show the duct's notches
    heard = power_spectrum(residual, size).mean(axis=1)[1:-1] * size / 2
    gain = np.sum(np.abs(transfer(secondary, size)) ** 2, axis=(1, 2))[1:-1] / secondary.shape[1]
    # Past a share of 4, whitening costs more attenuation than it gains calm.
    ratios = np.linspace(0, 4, 41) / gain.mean()
    shapes = 1 + np.outer(ratios, gain)
    levels = np.maximum(np.mean(heard / shapes, axis=1), 1e-30)
    best = int(np.argmin(np.log(levels) + np.mean(np.log(shapes), axis=1)))  # Whittle's likelihood
    return float(ratios[best] * levels[best]), float(levels[best])
