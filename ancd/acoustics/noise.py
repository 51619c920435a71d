"""Designs for the engine's noise generator. Levels are rms, and frequencies in Hz."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..dsp.iir import butterworth_band, frequency_response
from ..native import lib
from ..native.designs import NoiseDesign

_HARMONICS = np.array([1, 0.5, 0.3])  # a fan's, in amplitude
_RUSH_SHARE = 1 / (1 + 10**1.8)  # its band noise is 18 dB under its tones
_WANDER, _WANDER_SECONDS = 0.005, 2  # of its speed, rms


def white(level: float) -> NoiseDesign:
    return NoiseDesign(lib.ANCD_RANDOM, level, np.zeros(0))


def band(level: float, edges: Sequence[float], rate: int) -> NoiseDesign:
    """White noise through a Butterworth band-pass with eighth-order slopes."""
    low, high = edges[0] / rate, edges[1] / rate
    sections = butterworth_band(8, low, high)
    # A grid of its own for the band, which may be far narrower than the rest.
    grid = np.linspace(max(2 * low - high, 0), min(2 * high - low, 0.5), 4096)
    share = np.mean(np.abs(frequency_response(sections, grid)) ** 2) * 2 * (grid[-1] - grid[0])
    return NoiseDesign(lib.ANCD_RANDOM, level / np.sqrt(share), np.zeros(0), sections)


def alpha_stable(level: float, alpha: float, edges: Sequence[float] | None, rate: int) -> NoiseDesign:
    """With the characteristic function exp(-|level t / sqrt(2)|^alpha), before any band-pass."""
    gaussian = band(level, edges, rate) if edges else white(level)
    return replace(gaussian, kind=lib.ANCD_STABLE, values=np.array([alpha]))


def with_finite_power(noise: NoiseDesign) -> NoiseDesign:
    """What other levels are set against. Alpha-stable noise has no power, so its Gaussian twin stands in."""
    return replace(noise, values=np.array([2.0])) if noise.kind == lib.ANCD_STABLE else noise


def fan(level: float, edges: Sequence[float], blade: float, rate: int) -> NoiseDesign:
    """A wandering blade tone and the harmonics that the rate carries, over band noise."""
    harmonics = _HARMONICS[: max(int(0.45 * rate / blade), 1)]
    rush = band(level * np.sqrt(_RUSH_SHARE), edges, rate)
    amplitudes = harmonics * level * np.sqrt(2 * (1 - _RUSH_SHARE) / np.sum(harmonics**2)) / rush.gain
    values = np.array([blade / rate, _WANDER, _WANDER_SECONDS * rate, *amplitudes])
    return NoiseDesign(lib.ANCD_FAN, rush.gain, values, rush.shape)


def wind(rate: int) -> Array:
    """Makes unit turbulence of unit white noise: from 2 Hz, and falling by 12 dB an octave from 10."""
    corner = np.tan(np.pi * 2 / rate)
    highpass = np.array([1, -1, 0, 1 + corner, corner - 1, 0]) / (1 + corner)
    sections = np.vstack([highpass, butterworth_band(2, 0, 10 / rate)])
    grid = np.linspace(0, 100 / rate, 4096)
    sections[0, :3] /= np.sqrt(np.mean(np.abs(frequency_response(sections, grid)) ** 2) * 2 * grid[-1])
    return sections


def tones(level: float, frequencies: Sequence[float], rate: int) -> NoiseDesign:
    return NoiseDesign(lib.ANCD_TONES, level * np.sqrt(2 / len(frequencies)), np.array(frequencies) / rate)


def sweep(level: float, edges: Sequence[float], period: float, rate: int) -> NoiseDesign:
    values = np.array([edges[0] / rate, edges[1] / rate, round(period * rate)])
    return NoiseDesign(lib.ANCD_SWEEP, level * np.sqrt(2), values)


def recording(level: float, signal: Array) -> NoiseDesign:
    return NoiseDesign(lib.ANCD_RECORDING, level / np.sqrt(np.mean(signal**2)), signal)
