"""How the loop differs from the one that a filter was made for, and the weights that make up for it."""

from dataclasses import dataclass

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array
from ..control.band import SOUND_EDGE
from ..control.whole_filter import fit_weights
from ..dsp.resampling import delayed
from ..dsp.spectra import power_spectrum
from .alignment import Alignment
from .model import RigModel

SAME_GAIN = 0.06  # a check is no more exact than this
_FINENESS = 256  # steps a sample, which is finer than any card's frame
_BAND = 0.4  # of the rate; above it, a fractional delay aliases
_SPECTRUM_FLOOR = 1e-4  # of its mean: keeps the weights tame where the noise has no power


@dataclass(frozen=True, eq=False)
class LoopChange:
    """For each loudspeaker."""

    delay: Array  # samples
    gain: Array  # to the error microphones; negative where the polarity has flipped
    feedback_gain: Array  # to the reference microphones
    misfit: float  # the share of the new paths' energy that no delay or gain explains

    def is_only_delay(self, same_gain: float = SAME_GAIN) -> bool:
        gains = np.r_[self.gain, self.feedback_gain]
        return bool(np.abs(gains - 1).max() < same_gain and self.misfit < same_gain**2)


def loop_change(old: RigModel, new: RigModel, step: float) -> LoopChange:
    """The delay is a whole number of `step` samples."""
    size = 1 << (len(old.secondary) + len(new.secondary)).bit_length()
    cycles = np.fft.rfftfreq(size)[:, None, None]
    in_band = (cycles * new.rate > 1.4 * SOUND_EDGE) & (cycles < _BAND)

    def spectrum(path: Array) -> Array:
        return np.asarray(np.fft.rfft(path, size, axis=0) * in_band)

    before, after = spectrum(old.secondary), spectrum(new.secondary)
    match = np.abs(np.fft.irfft(after * before.conj(), size * _FINENESS, axis=0)).sum(axis=1)
    delay = (np.argmax(match, axis=0) / _FINENESS + size / 2) % size - size / 2
    turn = np.exp(-2j * np.pi * cycles * delay)

    def gain_of(first: Array, second: Array) -> Array:
        shared, whole = (np.sum(each * first.conj(), axis=(0, 1)).real for each in (second, first))
        return np.asarray((shared + 1e-300) / (whole + 1e-300))

    gain = feedback_gain = gain_of(before * turn, after)
    if old.feedback is not None and new.feedback is not None:
        feedback_gain = gain_of(spectrum(old.feedback) * turn, spectrum(new.feedback))
    misfit = np.sum(np.abs(after - gain * turn * before) ** 2) / (np.sum(np.abs(after) ** 2) + 1e-300)
    return LoopChange(step * np.round(delay / step), gain, feedback_gain, float(misfit))


def without_scatter(old: RigModel, check: Alignment, step: float) -> RigModel:
    """A check is far noisier than the measurement behind `old`, and a filter that does not adapt would keep
    its errors. So where only the delay has changed, nothing else is taken from it."""
    change = loop_change(old, check.model, step)
    if not change.is_only_delay(max(SAME_GAIN, 3 * check.gain_error.max())):
        return check.model
    if not change.delay.any():
        return old
    return old.with_paths(
        {name: trimmed(delayed(path, change.delay), 1e-9) for name, path in old.paths.items()}
    )


def advanced(weights: Array, samples: Array, references: Array) -> Array:
    """Earlier by so many `samples`, as (loudspeakers, references).

    No filter can answer before it is asked, so the result is the best fit for the spectrum of `references`.
    """
    if not samples.any():
        return weights
    size = 1 << (4 * len(weights) + 512).bit_length()
    cycles = np.fft.rfftfreq(size)
    coarse = power_spectrum(references, min(len(references) // 8 * 2, 512)).sum(axis=1) + 1e-60
    power = np.interp(cycles, np.linspace(0, 0.5, len(coarse)), coarse)
    power += _SPECTRUM_FLOOR * power.mean()
    wanted = np.fft.rfft(weights, size, axis=0) * np.exp(2j * np.pi * cycles[:, None, None] * samples)
    return fit_weights(wanted, np.ones(len(cycles)), power, len(weights))[0]
