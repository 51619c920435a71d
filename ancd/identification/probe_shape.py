"""Shapes a probe so that it is heard as the fan is.

The model's error is then alike wherever there is noise to cancel, and the fan masks the probe best. That
takes most power in the loudspeaker's notches, where errors make control howl, and round the tones.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, convolve
from ..control.band import SOUND_EDGE, without_wind
from ..dsp.spectra import power_spectrum, transfer
from .probe import impulse_response

_WIDTH = 24  # Hz, round a tone, so that the path can be seen on either side of it
_MOST_TONES, _LEAST_SHARE = 4, 0.01
_WHITE_SHARE = 0.3  # of the white probe's power, which stays
_USUAL_RING_SECONDS = 0.07  # for which the probe has to be as loud as the fan
_MOST_OVER_THE_FAN = 2  # in power
_MOST_LIFT = 1000  # in power


def _smoothed(spectrum: Array, bins: float) -> Array:
    window = np.hanning(2 * max(round(bins / 2), 1) + 3)
    return np.convolve(spectrum, window / window.sum(), "same")


def _tones_and_rest(spectrum: Array) -> tuple[list[tuple[int, float]], Array]:
    """For bins of 1 Hz: the strongest tones' bins, each with its share of all the power; and the rest."""
    floor = np.median(sliding_window_view(np.pad(spectrum, _WIDTH, "edge"), 2 * _WIDTH + 1), axis=1)
    excess, tones = np.where(spectrum > 20 * floor, spectrum, 0), []
    rest = np.minimum(spectrum, 20 * floor)
    for _ in range(_MOST_TONES):
        centre = int(np.argmax(excess))
        near = slice(max(centre - _WIDTH // 2, 0), centre + _WIDTH // 2)
        if (share := float(excess[near].sum() / (spectrum.sum() + 1e-300))) > _LEAST_SHARE:
            tones.append((centre, share))
        excess[near] = 0
    return tones, rest / (spectrum.sum() + 1e-300)


def _ring_seconds(response: Array, rate: int) -> float:
    """From the sound's arrival until it has fallen by 20 dB."""
    left = np.cumsum(np.sum(response[::-1] ** 2, axis=(1, 2)))
    return float(np.count_nonzero((left > 0.01 * left[-1]) & (left < 0.9 * left[-1])) / rate)


def _rationed(needs: Array, supply: float) -> Array:
    """Small needs are met first."""
    caps = np.linspace(0, needs.max(), 200)
    return np.minimum(needs, caps[np.minimum.outer(caps, needs).sum(axis=1) <= supply][-1])


def shape_like_the_fan(u: Array, y: Array, references: int, rate: int, most_rms: Array) -> Array:
    """From a white probe, the taps of a filter for it.

    The first of `y` are the references. `most_rms` is for the probe, and then for it at each microphone.
    """
    response, size = impulse_response(u, y, rate), rate // 2 * 2
    noise = power_spectrum(without_wind((y - convolve(response, u))[len(response) :], rate), size)
    noise[: round(1.2 * SOUND_EDGE)] = 0
    tones, rest = _tones_and_rest(np.mean(noise / (noise.sum(axis=0) + 1e-300), axis=1))
    # The longer a duct rings, the less one frequency says of the next.
    need = np.clip(_ring_seconds(response[:, references:], rate) / _USUAL_RING_SECONDS, 0.9, 2) ** 2
    shares = _rationed(
        need * np.array([rest.sum(), *(max(share, 0.05) for _, share in tones)]), _MOST_OVER_THE_FAN
    )
    wanted = _smoothed(rest, 2 * _WIDTH) * shares[0] / (rest.sum() + 1e-300)
    for (centre, _), share in zip(tones, shares[1:], strict=True):
        wanted += _smoothed(share * (np.arange(len(rest)) == centre), _WIDTH / max(np.sqrt(need), 1))

    # What the white probe gives in each bin: at the loudspeakers, and then at each microphone.
    gains = np.insert(np.sum(np.abs(transfer(response, size)) ** 2, axis=2), 0, 1, axis=1)
    heard = gains * np.mean(u**2) / len(gains)
    at_errors = _smoothed(heard[:, 1 + references :].sum(axis=1), 4)
    lift = wanted * noise[:, references:].sum() / (at_errors + 0.02 * at_errors.mean() + 1e-300)
    lift = _WHITE_SHARE + np.minimum(lift, _MOST_LIFT)
    lift *= min(1, np.min(most_rms**2 / (lift @ heard + 1e-300)))
    half = min(rate // 6, 1024)
    return np.asarray(np.roll(np.fft.irfft(np.sqrt(lift)), half)[: 2 * half + 1] * np.hanning(2 * half + 1))
