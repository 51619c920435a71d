"""From what the microphones gave to the sound that figures go by: no wind, and only the band."""

import numpy as np

from ..arrays import Array
from ..control.band import meter_filter
from ..dsp.iir import Cascade
from .layout import Signals, columns

_WINDS = {"error": "turbulence", "virtual": "virtual_turbulence", "monitor": "monitor_turbulence"}


class Meter:
    """Takes a piece after another."""

    def __init__(self, channels: list[str], rate: int, band: tuple[float, float] | None) -> None:
        self._channels, self._filter = channels, Cascade(meter_filter(band, rate), len(channels))
        self._offset: Array | None = None if band else np.zeros(len(channels))
        self._wind = [i for wind in _WINDS.values() for i in columns(channels, wind)]
        self._windswept = [i for kind in _WINDS for i in columns(channels, kind)][: len(self._wind)]

    def __call__(self, values: Array) -> Signals:
        if self._offset is None and len(values):
            self._offset = values.mean(axis=0)  # its step would ring in the filter
        sound = self._filter(values if self._offset is None else values - self._offset)
        sound[:, self._windswept] -= sound[:, self._wind]
        return Signals(sound, self._channels)
