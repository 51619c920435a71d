"""A duct that carries plane waves, with reflections at both ends."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ..arrays import Array
from ..dsp.iir import butterworth_band, butterworth_highpass, frequency_response
from ..validation import NUMBER, ONE_OR_MORE, Number, Settings, refusal

Positions = Annotated[list[Number], Field(max_length=8), ONE_OR_MORE]
_Reflection = Annotated[float, Field(ge=-0.99, le=0.99), NUMBER]
Celsius = Annotated[float, Field(ge=-50, le=500), NUMBER]
_MAX_TAPS = 16384


class Duct(Settings):
    length: Annotated[float, Field(gt=0, le=100), NUMBER] = 3.4
    """Metres."""
    source: Number = 0.05
    """Where the noise enters, in metres from the first end, like all positions."""
    speakers: Positions = [2.9]
    """The control loudspeakers."""
    error_mics: Positions = [3.35]
    """The microphones that control listens to."""
    reference_mics: Positions = []
    """With none, the generated noise is the reference."""
    virtual_mics: Positions = []
    """Temporary microphones where quiet is wanted."""
    reflection: Annotated[list[_Reflection], Field(min_length=2, max_length=2)] = [0.7, -0.6]
    """Pressure reflection at the first and the far end."""
    celsius: Celsius = 20
    """The air's temperature."""
    latency: Annotated[float, Field(ge=0, le=0.5), NUMBER] = 0.001
    """Seconds of converters and buffers in every path."""

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        for key in ("source", "speakers", "error_mics", "reference_mics", "virtual_mics"):
            positions = np.atleast_1d(getattr(self, key))
            if key in ("speakers", "error_mics") and not positions.size:
                raise refusal(key, "is empty; give at least one position")
            for position in positions:
                if not 0 <= position <= self.length:
                    raise refusal(key, f"{position:g} m is outside the duct; give 0 to {self.length:g}")
        return self

    def taps(self, rate: int) -> int:
        """Enough for the lowest mode to fall by 60 dB. The same at every temperature."""
        round_trip = 2 * self.length / 343
        kept = abs(self.reflection[0] * self.reflection[1]) * math.exp(-0.02 * self.length)
        seconds = self.latency + round_trip * max(math.log(1e-3) / math.log(max(kept, 1e-3)), 1.5)
        return min(1 << math.ceil(math.log2(max(seconds, 0.2) * rate)), _MAX_TAPS)

    def response(self, rate: int, sources: Sequence[float], mics: Sequence[float]) -> Array:
        """(taps, mics, sources)"""
        taps = self.taps(rate)
        if not mics:
            return np.zeros((taps, 0, len(sources)))
        hertz = np.fft.rfftfreq(8 * taps, 1 / rate)[:, None, None]
        speed = 331.3 * math.sqrt(1 + self.celsius / 273.15)
        k = 2 * np.pi * hertz / speed - 0.02j * np.sqrt(hertz / 200)
        near, far = np.minimum.outer(mics, sources), np.maximum.outer(mics, sources)
        r0, r1 = self.reflection
        air = (
            np.exp(-1j * k * (far - near))
            * (1 + r0 * np.exp(-2j * k * near))
            * (1 + r1 * np.exp(-2j * k * (self.length - far)))
            / (1 - r0 * r1 * np.exp(-2j * k * self.length))
        )
        electronics = _transducers(8 * taps, rate) * np.exp(-2j * np.pi * hertz * self.latency)
        return np.fft.irfft(air * electronics, axis=0)[:taps]


def anti_alias(frequencies: Array) -> Array:
    """The simulated converters' low-pass, at so many cycles a sample."""
    return frequency_response(butterworth_band(8, 0, 0.4), frequencies)


@lru_cache(maxsize=4)
def _transducers(size: int, rate: int) -> Array:
    """A loudspeaker's second-order roll-off at 60 Hz, and an anti-alias filter at 0.4 of the rate."""
    hertz = np.fft.rfftfreq(size, 1 / rate)[:, None, None]
    return np.asarray(
        frequency_response(butterworth_highpass(2, 60 / rate), hertz / rate) * anti_alias(hertz / rate)
    )
