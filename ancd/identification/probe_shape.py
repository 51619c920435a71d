"""Puts a probe's power where a fan's tones are. There the model matters most, and the fan masks it best."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..acoustics.iir import frequency_response, peak
from ..acoustics.spectra import power_spectrum, transfer
from ..arrays import Array, convolve
from ..control.band import without_wind
from .probe import impulse_response

_WIDTH = 16  # Hz, of a peak: wider than a tone, so that the path can be seen on either side of it
_MOST_TONES, _LEAST_SHARE = 4, 0.01
_WHITE_SHARE = 0.5  # of the white probe's power, which stays
_USUAL_RING_SECONDS = 0.085  # for which a tone's peak has to be as loud as the tone
_MOST_OVER_THE_FAN = 2  # all peaks together, in power
_MOST_LIFT = 1000  # in power


def find_tones(spectrum: Array, hertz: Array) -> list[tuple[int, float]]:
    """The bins of the strongest, each with its share of all the power."""
    reach = max(round(_WIDTH / hertz[1]), 2)
    floor = np.median(sliding_window_view(np.pad(spectrum, reach, "edge"), 2 * reach + 1), axis=1)
    excess, tones = np.where(spectrum > 10 * floor, spectrum, 0), []
    for _ in range(_MOST_TONES):
        centre = int(np.argmax(excess))
        near = np.abs(hertz - hertz[centre]) < _WIDTH
        if (share := float(excess[near].sum() / (spectrum.sum() + 1e-300))) > _LEAST_SHARE:
            tones.append((centre, share))
        excess[near] = 0
    return tones


def _ring_seconds(response: Array, rate: int) -> float:
    """From the sound's arrival until it has fallen by 20 dB."""
    left = np.cumsum(np.sum(response[::-1] ** 2, axis=(1, 2)))
    return float(np.count_nonzero((left > 0.01 * left[-1]) & (left < 0.9 * left[-1])) / rate)


def _rationed(needs: Array, supply: float) -> Array:
    """Small needs are met first."""
    caps = np.linspace(0, needs.max(), 200)
    return np.minimum(needs, caps[np.minimum.outer(caps, needs).sum(axis=1) <= supply][-1])


def shape_for_tones(u: Array, y: Array, references: int, rate: int, most_rms: Array) -> Array | None:
    """From a white probe, a filter for it. None if the noise has no tones.

    The first of `y` are the references. `most_rms` is for the probe, and then for it at each microphone.
    """
    response, size = impulse_response(u, y, rate), rate // 2 * 2
    noise = power_spectrum(without_wind((y - convolve(response, u))[len(response) :], rate), size)
    hertz, power = np.fft.rfftfreq(size, 1 / rate), np.mean(u**2)
    tones = find_tones(np.mean(noise / (noise.sum(axis=0) + 1e-300), axis=1), hertz)
    if not tones:
        return None
    # What the white probe gives in each bin: at the loudspeakers, and then at each microphone.
    heard = (
        np.insert(np.sum(np.abs(transfer(response, size)) ** 2, axis=2), 0, 1, axis=1) * power / len(hertz)
    )
    at_errors, fan = heard[:, 1 + references :].sum(axis=1), noise[:, references:].sum()
    # The longer a duct rings, the less a tone's neighbours say of the path under it.
    need = np.clip(_ring_seconds(response[:, references:], rate) / _USUAL_RING_SECONDS, 0.8, 2) ** 2
    shares = _rationed(need * np.array([max(share, 0.05) for _, share in tones]), _MOST_OVER_THE_FAN)
    sections, width = [], _WIDTH / max(need, 1)
    for (centre, _), share in zip(tones, shares, strict=True):
        resonance = 1 / (1 + (2 * (hertz - hertz[centre]) / width) ** 2)
        lift = min(share * fan / (_WHITE_SHARE * resonance @ at_errors + 1e-300), _MOST_LIFT)
        sections.append(peak(hertz[centre] / rate, width / rate, np.sqrt(1 + lift)))
    shape = np.vstack(sections)
    shaped = np.abs(frequency_response(shape, hertz / rate)) ** 2 @ heard
    shape[0, :3] *= np.sqrt(min(_WHITE_SHARE, np.min(most_rms**2 / (shaped + 1e-300))))
    return shape
