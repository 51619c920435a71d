"""Fits an old or foreign model to the card as it is now: delay, polarity and gain."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array, fit_length
from ..control.band import SOUND_EDGE
from ..dsp.iir import both_resamplers
from ..dsp.resampling import delayed, reshaped
from .model import KEPT_ENERGY, RigModel
from .path_fit import PathFit

_FINENESS = 128  # steps a sample, which is finer than any card's frame
_BAND = 0.4  # above it, a fractional delay aliases


@dataclass(frozen=True, eq=False)
class Alignment:
    model: RigModel
    delay_samples: Array  # (speakers,)
    gain: Array  # (speakers,), negative where the polarity has flipped
    gain_error: Array  # (speakers,): its standard error
    mismatch: float  # the share of the response's energy that the aligned model still gets wrong


def with_our_resampling(model: RigModel, sample_rate: int) -> RigModel:
    """Adds the low-pass on the way out and on the way in. The buffers are a delay, which `align` finds."""
    both_ways = partial(both_resamplers, rate=model.rate, sample_rate=sample_rate)
    paths = {name: reshaped(path, both_ways, 0) for name, path in model.paths.items()}
    return model.with_paths(paths, through_card=True)


def _in_band(response: Array, size: int, rate: int) -> Array:
    spectrum = np.fft.rfft(response, size, axis=0)[: int(_BAND * size)]
    spectrum[: int(min(1.4 * SOUND_EDGE / rate, 0.25) * size)] = 0  # wind may drown the probe there
    return spectrum


def _trust(fit: PathFit, size: int) -> tuple[Array, Array]:
    """On `_in_band`'s grid: a weight that is low round the fan's tones, and the weighted variance."""
    grid, known = np.arange(int(_BAND * size)) / size, np.linspace(0, 0.5, len(fit.variance))
    variance = fit.variance.mean(axis=2)
    around = np.pad(variance, [(2, 2), (0, 0)], "edge")
    highest = np.lib.stride_tricks.sliding_window_view(around, 5, axis=0).max(axis=2)
    noise, highest = (
        np.stack([np.interp(grid, known, mic) for mic in each.T], axis=1) for each in (variance, highest)
    )
    bearable = 0.3 * np.sum(fit.response**2, axis=0).mean(axis=1)
    weight = np.minimum(bearable / (highest + 1e-300), 1)
    return weight[:, :, None], weight**2 * noise


def align(model: RigModel, fresh: dict[str, PathFit], is_heard: Array) -> Alignment:
    """`fresh` holds new, noisy fits of the model's secondary path, and perhaps of its feedback path.
    `is_heard` is for each loudspeaker."""
    taps = len(fresh["secondary"].response)
    size = 1 << (2 * taps + len(model.secondary)).bit_length()
    cross = (
        _in_band(fresh["secondary"].response, size, model.rate)
        * _in_band(model.secondary, size, model.rate).conj()
        * _trust(fresh["secondary"], size)[0] ** 2
    )
    correlation = np.abs(np.fft.irfft(cross, size * _FINENESS, axis=0)).sum(axis=1)
    delay = (np.argmax(correlation, axis=0) / _FINENESS + size / 2) % size - size / 2
    delay[~is_heard] = 0

    paths = {name: delayed(path, delay) for name, path in model.paths.items()}
    gains, errors, mismatch = {}, {}, 0.0
    for name in paths.keys() & fresh.keys():
        weight, variance = _trust(fresh[name], size)
        old, new = (
            weight * _in_band(response, size, model.rate)
            for response in (fit_length(paths[name], taps), fresh[name].response)
        )
        energy = np.sum(np.abs(old) ** 2, axis=0) + 1e-300
        gains[name] = np.sum(new * old.conj(), axis=0).real / energy
        # Only one bin in so many is independent of its neighbours.
        spread = size / taps / 2 * np.sum(np.abs(old) ** 2 * variance[:, :, None], axis=0)
        errors[name] = np.sqrt(spread) / energy
        wrong, whole = (
            2 / size * np.sum(np.abs(x) ** 2, axis=(0, 2)) for x in (new - gains[name] * old, new)
        )
        # With a margin, so that only what stands clear of the noise counts.
        noise = 1.5 * 2 / size * variance.sum(axis=0) * len(delay)
        mismatch = max(mismatch, float(np.max((wrong - noise) / (whole + 1e-300))))

    # A path that was not probed follows its loudspeaker.
    loudest = np.argmax(np.sum(fresh["secondary"].response ** 2, axis=0), axis=0)
    gain, error = (each["secondary"][loudest, np.arange(len(delay))] for each in (gains, errors))
    paths = {name: trimmed(path * gains.get(name, gain), KEPT_ENERGY) for name, path in paths.items()}
    return Alignment(model.with_paths(paths), delay, gain, error, mismatch)
