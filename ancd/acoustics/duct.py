"""A simulated duct, with reflections at both ends, and perhaps a cross-section and a flow."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from ..arrays import Array
from ..dsp.iir import butterworth_band, butterworth_highpass, frequency_response
from ..limits import MAX_MICS
from ..native import lib
from ..validation import NUMBER, ONE_OR_MORE, Number, refusal
from .cross_section import CrossSection, in_metres, speed_of_sound
from .waves import Waves, damping

Place = float | list[float]  # metres along the duct; or along, across and up
_Place = Annotated[
    Annotated[Number, Tag("<along>")] | Annotated[list[Number], Tag("<point>")],
    Discriminator(lambda value: "<point>" if isinstance(value, list) else "<along>"),
]
Positions = Annotated[list[_Place], Field(max_length=8), ONE_OR_MORE]
_Reflection = Annotated[float, Field(ge=-0.99, le=0.99), NUMBER]
Celsius = Annotated[float, Field(ge=-50, le=500), NUMBER]
_MAX_TAPS = 16384
_MOST_WORK = 2.5e9  # modes x taps x rate: beyond it, a short run takes minutes
_RINGING_NEPERS = 4  # at a mode's cut-on. Its response then leaves out less than -50 dB


class Duct(CrossSection):
    length: Annotated[float, Field(gt=0, le=100), in_metres(100), NUMBER] = 3.4
    """Metres."""
    source: Number = 0.05
    """Where the noise enters, in metres from the first end. In a cross-section, it is in a corner."""
    speakers: Positions = [2.9]
    """The control loudspeakers: each at metres along the duct, on its wall, or at [along, across, up]."""
    error_mics: Positions = [3.35]
    """The microphones that control listens to."""
    reference_mics: Positions = []
    """With none, the generated noise is the reference."""
    virtual_mics: Positions = []
    """Temporary microphones where quiet is wanted."""
    monitor_mics: Positions = []
    """Microphones that are scored, and never controlled or guarded."""
    reflection: Annotated[list[_Reflection], Field(min_length=2, max_length=2)] = [0.7, -0.6]
    """Pressure reflection at the first and the far end."""
    celsius: Celsius = 20
    """The air's temperature."""
    flow: Annotated[float, Field(ge=-100, le=100), NUMBER] = 0
    """The air's speed in m/s, away from the first end."""
    latency: Annotated[float, Field(ge=0, le=0.5), NUMBER] = 0.001
    """Seconds of converters and buffers in every path."""

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        self._check_place("source", self.source)
        mics = ("error_mics", "reference_mics", "virtual_mics", "monitor_mics")
        if sum(len(getattr(self, key)) for key in mics) > MAX_MICS:
            raise refusal("monitor_mics", f"makes more than {MAX_MICS} microphones in all; remove some")
        for key in ("speakers", *mics):
            if key in ("speakers", "error_mics") and not getattr(self, key):
                raise refusal(key, "is empty; give at least one position")
            for place in getattr(self, key):
                self._check_place(key, place)
        return self

    def _check_place(self, key: str, place: Place) -> None:
        if isinstance(place, list):
            if len(place) != 3:
                raise refusal(key, f"{place!s:.60} is no place; give metres along, or [along, across, up]")
            if not self.has_section:
                raise refusal(key, f"{place} needs a cross-section; add `width` and `height`, or `diameter`")
            if not self.contains(*place[1:]):
                origin = "the square around it" if self.diameter else "the section"
                raise refusal(
                    key,
                    f"{place} is outside a duct of {self.section_text}; measure across and up in metres "
                    f"from a corner of {origin}",
                )
            place = place[0]
        if not 0 <= place <= self.length:
            raise refusal(key, f"{place:g} m is outside the duct; give 0 to {self.length:g}")

    def check_size(self, rate: int) -> None:
        most = min(lib.ANCD_MAX_MODES, int(_MOST_WORK / (self.taps(rate) * rate)))
        if self.modes(rate) > most:
            raise refusal(
                "simulation.duct",
                f"{self.section_text} has more than {most} modes below {rate / 2:g} Hz, which would take "
                "minutes to simulate; lower `rate`, or give a smaller section",
            )

    @property
    def noise_source(self) -> Place:
        return [self.source, *self.corner]

    @property
    def outlet(self) -> float:
        """The end that is farther from the noise's source."""
        return self.length * (self.source < self.length / 2)

    def points(self, places: Sequence[Place]) -> Array:
        """(places, 3)"""
        return np.reshape([at if isinstance(at, list) else [at, *self.wall] for at in places], (-1, 3))

    def modes(self, rate: int) -> int:
        """How many travel below Nyquist, the plane wave among them. The same at every temperature."""
        return int(np.count_nonzero(self.cut_ons() < rate / 2))

    def taps(self, rate: int) -> int:
        """Enough for the lowest resonance to fall by 60 dB. The same at every temperature."""
        round_trip = 2 * self.length / 343 / (1 - (self.flow / 343) ** 2)
        kept = abs(self.reflection[0] * self.reflection[1]) * math.exp(-0.02 * self.length)
        seconds = self.latency + round_trip * max(math.log(1e-3) / math.log(max(kept, 1e-3)), 1.5)
        if self.modes(rate) > 1:
            # At its cut-on a mode stays where it is, and only the damping ends it.
            seconds = max(seconds, self.latency + _RINGING_NEPERS / (343 * damping(self.cut_ons()[1])))
        return min(1 << math.ceil(math.log2(max(seconds, 0.2) * rate)), _MAX_TAPS)

    def waves(self, hertz: Array) -> Waves:
        speed = speed_of_sound(self.celsius)
        hertz = np.maximum(hertz, 1e-9)  # at 0 Hz, which no loudspeaker plays, the plane wave is 0 / 0
        k = 2 * np.pi * hertz / speed - 1j * damping(hertz)
        return Waves(self, self.length, (self.reflection[0], self.reflection[1]), self.flow / speed, k)

    def _frequencies(self, rate: int) -> Array:
        """Fine enough for a response to have died away before it wraps round."""
        return np.fft.rfftfreq((2 if self.modes(rate) > 1 else 8) * self.taps(rate), 1 / rate)

    def _through_electronics(self, air: Array, rate: int) -> Array:
        delay = np.exp(-2j * np.pi * self._frequencies(rate)[:, None, None] * self.latency)
        return np.fft.irfft(air * _transducers(2 * len(air) - 2, rate) * delay, axis=0)[: self.taps(rate)]

    def response(self, rate: int, sources: Sequence[Place], mics: Sequence[Place]) -> Array:
        """(taps, mics, sources)"""
        if not mics:
            return np.zeros((self.taps(rate), 0, len(sources)))
        air = self.waves(self._frequencies(rate)).pressure(self.points(sources), self.points(mics))
        return self._through_electronics(air, rate)

    def outlet_response(self, rate: int, sources: Sequence[Place]) -> Array:
        """(taps, modes, sources), of signals whose powers add up to the power that leaves the outlet."""
        waves, power = self.waves(self._frequencies(rate)).leaving(
            self.points(sources), self.modes(rate), far_end=self.outlet > 0
        )
        return self._through_electronics(waves * _causal_root(power)[:, :, None], rate)


def _causal_root(power: Array) -> Array:
    """The minimum-phase spectrum with this power, by folding its cepstrum."""
    cepstrum = np.fft.irfft(np.log(np.maximum(power, 1e-6)), axis=0)
    cepstrum[[0, len(power) - 1]] /= 2
    return np.asarray(np.exp(np.fft.rfft(cepstrum[: len(power)], len(cepstrum), axis=0)))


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
