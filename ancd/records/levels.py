"""Sound pressure at the microphones that are calibrated."""

from typing import Any

import numpy as np

from ..acoustics.weighting import a_weighting
from ..arrays import Array, decibels
from ..config.schema import Config
from ..dsp.spectra import power_spectrum
from .bands import Bands
from .layout import Signals

HIGHEST = 0.4  # of the rate: above it, aliases come through the resampler
_LOWEST = 10  # Hz


def pressure_gain(full_scale_db_spl: float) -> float:
    """From power at an input to that over (20 uPa)^2. A sine that just fills it has a power of a half."""
    return float(2 * 10 ** (full_scale_db_spl / 10))


def bands_for(config: Config) -> Bands:
    return Bands(config.rate, config.audio.sample_rate if config.audio else None)


class SoundLevels:
    def __init__(self, config: Config, band: tuple[float, float] | None, inputs: list[str]) -> None:
        self._config = config
        low, high = band or (0, np.inf)
        self.band = max(low, _LOWEST), min(high, HIGHEST * config.rate)
        scales = {name: config.full_scale_db_spl(name) for name in inputs if not name.startswith("reference")}
        self.gains = {
            name: pressure_gain(scale)
            for name, scale in scales.items()
            if scale is not None and self.band[0] < self.band[1]
        }

    def of(self, signals: Signals) -> Array:
        """(microphones, 2): unweighted and A-weighted, as powers."""
        if not self.gains:
            return np.zeros((0, 2))
        size = min(self._config.rate // 2, len(signals)) // 2 * 2
        hertz = np.fft.rfftfreq(size, 1 / self._config.rate)
        inside = (self.band[0] <= hertz) & (hertz <= self.band[1])
        spectrum = (
            power_spectrum(signals.named(list(self.gains)), size)[inside].T * np.c_[list(self.gains.values())]
        )
        spectrum /= bands_for(self._config).resampler_gain(hertz[inside])
        return np.stack([spectrum.sum(axis=1), spectrum @ a_weighting(hertz[inside])], axis=1)

    def figures(self, before: Array | None, after: Array | None) -> dict[str, Any]:
        if not self.gains:
            return {}
        levels = {
            name: {
                f"{when}_{unit}": None if powers is None else round(float(decibels(powers[mic, column])), 2)
                for when, powers in (("before", before), ("after", after))
                for column, unit in enumerate(("db_spl", "db_a"))
            }
            for mic, name in enumerate(self.gains)
        }
        return {"sound_levels": levels, "sound_band_hz": self.band}
