"""The band in which it should get quiet, as the filters that keep control, guard and figures to it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ..arrays import Array
from ..dsp.iir import NO_FILTER, butterworth_band, butterworth_highpass, shelf
from ..native.designs import ControllerDesign

# Hz. Turbulence at a microphone is strongest far below this, where no loudspeaker can play.
SOUND_EDGE = 40
_LOWEST_SOUND = 18  # Hz. Wind from below it would make the guard slack, whatever the band
# As shares of the band's lower edge.
_INFRASOUND, _WEIGHTING, _GENTLE, _STEEP = 0.75, 0.875, 0.1, 0.625
_PRICE = 0.005  # of infrasound at a loudspeaker, over that of sound that it leaves at the microphone
# The weight of the error outside a given band. With none, control would be free to make that louder.
_OUTSIDE = 0.1
# The same for the anti-noise above a cut-on. Less lets it get louder there; 1 costs up to 6 dB below.
_ABOVE_CUT_ON = 0.25
# As shares of a duct's cut-on: up to where control is whole; and where it is halved.
_BELOW_CUT_ON, _HALVED = 0.92, 0.97
_CROSSOVER_ORDER = 16
_METER_ORDER = 32  # at the upper edge, just past which a duct's cut-on may ring
_HIGHEST = 0.45  # of the rate: the converters pass next to nothing above it


@dataclass(frozen=True, eq=False)
class Band:
    """The filters are second-order sections."""

    edges: tuple[float, float] | None  # Hz; None filters nothing
    rate: int
    ceiling: float | None = None  # Hz above which control plays nothing

    @classmethod
    def of(
        cls, band: Literal["auto", "full"] | list[float], rate: int, cut_on: float | None = None
    ) -> "Band":
        """Above `cut_on`, in Hz, the duct has more modes than the rig can control."""
        if band == "full":
            return cls(None, rate)
        highest = math.floor(_BELOW_CUT_ON * cut_on) if cut_on else math.inf
        low, high = band if isinstance(band, list) else (SOUND_EDGE, highest)
        ceiling = max(high, highest) * _HALVED / _BELOW_CUT_ON
        if ceiling < _HIGHEST * rate:
            return cls((low, high), rate, ceiling)
        return cls((low, high if isinstance(band, list) else rate / 2), rate)

    @property
    def low(self) -> float:
        return self.edges[0] if self.edges else 0

    @property
    def high(self) -> float:
        return self.edges[1] if self.edges else self.rate / 2

    @cached_property
    def reference(self) -> Array:
        return _highpass(2, _GENTLE * self.low, self.rate)

    @cached_property
    def weighting(self) -> Array:
        """On the error that is minimised."""
        poles = self._crossover[:, 3:]
        return np.vstack([self._shape, np.hstack([poles[:, ::-1], poles])])

    @cached_property
    def higher_modes(self) -> Array:
        """From the disturbance to its share of the weighted error that control is to leave alone.

        A Butterworth high-pass, applied twice, has the phase of the all-pass with the same poles, as in a
        Linkwitz-Riley crossover. The weighting holds that all-pass, so against it this filter has no phase.
        """
        return np.vstack([self._shape, self._crossover, self._crossover]) if self.ceiling else NO_FILTER

    @property
    def _crossover(self) -> Array:
        return _highpass(_CROSSOVER_ORDER, self.ceiling or 0, self.rate)

    @property
    def _shape(self) -> Array:
        filters = [_highpass(4, _WEIGHTING * min(self.low, SOUND_EDGE), self.rate)]
        if self.low > SOUND_EDGE:
            filters.append(shelf(8, self.low / self.rate, _OUTSIDE, passes="high"))
        if self.edges and self.edges[1] < self.rate / 2:
            floor = _ABOVE_CUT_ON if self.ceiling else _OUTSIDE
            filters.append(shelf(8, self.edges[1] / self.rate, floor, passes="low"))
        return np.vstack(filters)

    @cached_property
    def infrasound(self) -> Array:
        edge = _INFRASOUND * self.low
        return butterworth_band(8, 0, edge / self.rate) if edge >= 1 else NO_FILTER

    @cached_property
    def hearing(self) -> Array:
        """The guard's. It takes in all sound, in the band or not, so that no howl escapes it."""
        return _highpass(8, min(max(self.low, _LOWEST_SOUND), SOUND_EDGE), self.rate)

    def infrasound_price(self, secondary: Array) -> float:
        """As csrc/controllers/effort_penalty.h takes it."""
        share = max(2 * _INFRASOUND * self.low, 1) / self.rate
        return _PRICE * float(np.sum(secondary**2)) / secondary.shape[2] / share

    def applied_to(self, design: ControllerDesign) -> ControllerDesign:
        design = replace(
            design, weighting=self.weighting, higher_modes=self.higher_modes if self.ceiling else None
        )
        if design.kind == "fixed":  # it plays the default algorithm's weights as they are
            return replace(design, reference_filter=self.reference)
        # Only least squares on the modelled disturbance takes a penalty.
        if design.kind not in ("mixed", "rls", "sliding", "block") or design.settings.get("unmodified"):
            return replace(design, reference_filter=_highpass(4, _STEEP * self.low, self.rate))
        assert design.secondary is not None
        penalty = {
            "infrasound_price": self.infrasound_price(design.secondary),
            "infrasound_rate": 1 / self.rate,
        }
        return replace(
            design,
            reference_filter=self.reference,
            infrasound=self.infrasound,
            settings=design.settings | penalty,
        )


def _highpass(order: int, hertz: float, rate: int) -> Array:
    return butterworth_highpass(order, hertz / rate) if hertz >= 1 else NO_FILTER


def meter_filter(edges: tuple[float, float] | None, rate: int) -> Array:
    """What figures are measured through."""
    if edges is None:
        return NO_FILTER
    low, high = edges
    lowpass = butterworth_band(_METER_ORDER, 0, high / rate) if high < rate / 2 else NO_FILTER
    return np.vstack([_highpass(8, low, rate), lowpass])


def without_wind(signals: Array, rate: int) -> Array:
    """Of a whole recording, with no shift in time."""
    # The ends are mirrored, as a jump between them would spread the wind over all frequencies.
    spectrum = np.fft.rfft(np.concatenate([signals, signals[::-1]]), axis=0)
    ratio = (np.fft.rfftfreq(2 * len(signals), 1 / rate)[:, None] / SOUND_EDGE) ** 12
    return np.fft.irfft(spectrum * ratio / (1 + ratio), axis=0)[: len(signals)]
