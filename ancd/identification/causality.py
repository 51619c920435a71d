"""When sounds arrive, and so whether the anti-noise can leave in time."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, convolve
from ..dsp.least_squares import fit_response
from ..dsp.spectra import power_spectrum, smoothed

_FINENESS = 16
_BINS = 256
_UNRELATED = 0.7  # the share of the noise that a reference leaves unexplained


def arrival(response: Array) -> Array:
    """Samples to the first strong peak of the envelope, for each path of (taps, ...)."""
    size = 2 * len(response)
    envelope = np.abs(np.fft.ifft(np.fft.rfft(response, size, axis=0), size * _FINENESS, axis=0))
    envelope = envelope[: len(response) * _FINENESS]
    strong_and_falling = (envelope[:-1] >= 0.5 * envelope.max(axis=0)) & (envelope[1:] <= envelope[:-1])
    return np.asarray(np.argmax(strong_and_falling, axis=0) / _FINENESS)


@dataclass(frozen=True)
class DelayBudget:
    """For the error microphone where it is tightest."""

    travel_ms: float  # of the noise, from the reference
    loop_ms: float  # of the anti-noise, through card, loudspeaker and air

    @property
    def margin_ms(self) -> float:
        return self.travel_ms - self.loop_ms


def _tone_damper(*signals: Array) -> Array:
    """A filter that brings their tones, which have no time of arrival, down to the noise around."""
    gain = np.ones(_BINS + 1)
    for signal in signals:
        spectrum = power_spectrum(signal, 2 * _BINS).sum(axis=1)
        around = np.median(sliding_window_view(np.pad(spectrum, 20, "reflect"), 41), axis=1)
        gain = np.minimum(gain, np.sqrt(4 * around / np.maximum(spectrum, 1e-300)))
    return np.roll(np.fft.irfft(gain), _BINS)[:, None, None]


def _filtered_alike(response: Array, signals: Array) -> Array:
    return np.hstack([convolve(response, column) for column in signals.T[:, :, None]])[len(response) :]


def delay_budget(reference: Array, disturbance: Array, secondary: Array, rate: int) -> DelayBudget | None:
    """From the broadband part of the noise, since a tone has no time of arrival. None if there is no such
    part that the reference explains."""
    damper = _tone_damper(reference, disturbance)
    reference, disturbance = (_filtered_alike(damper, each) for each in (reference, disturbance))
    spectrum = power_spectrum(reference, 2 * _BINS).sum(axis=1)
    if np.mean(spectrum > 0.01 * spectrum.max()) < 0.1:
        return None
    # Loud moments count no more than quiet ones, or a voice at the open end would decide.
    power = smoothed(np.sum(disturbance**2, axis=1, keepdims=True), rate / 4)
    reference, disturbance = (
        each / np.sqrt(power + 0.1 * np.median(power) + 1e-100) for each in (reference, disturbance)
    )
    lead = min(round(0.03 * rate), 512)
    _, mics, speakers = secondary.shape
    travel, loop = [], []
    for x in reference.T[:, :, None]:
        # The anti-noise is seen through the fit of the reference to itself, and so in the noise's own band.
        heard = np.hstack([disturbance, x])[:-lead]
        fit = fit_response(x[lead:], heard, 8 * lead, ridge=1e-2)
        unexplained = (heard[:, :mics] - convolve(fit[:, :mics], x[lead:]))[8 * lead :]
        if unexplained.var(axis=0).sum() > _UNRELATED * disturbance.var(axis=0).sum():
            continue
        antinoise = convolve(secondary.reshape(len(secondary), -1, 1), fit[:, mics])
        response = np.hstack([fit[:, :mics, 0], antinoise])
        times = (arrival(response) - lead) * 1000 / rate
        strength = np.sum(response[:, mics:] ** 2, axis=0).reshape(mics, speakers)
        audible = strength >= 0.01 * strength.max(axis=1, keepdims=True)
        travel.append(times[:mics])
        loop.append(np.min(np.where(audible, times[mics:].reshape(mics, speakers), np.inf), axis=1))
    if not travel:
        return None
    latest, earliest = np.max(travel, axis=0), np.min(loop, axis=0)
    tightest = int(np.argmin(latest - earliest))
    return DelayBudget(float(latest[tightest]), float(earliest[tightest]))
