"""One record for each quarter of a second of signals. Figures, status, dither and recovery all read it."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, decibels
from ..control.band import SOUND_EDGE, meter_filter
from ..dsp.iir import Cascade
from ..native import lib
from .doubts import Doubts
from .layout import Layout, flagged

STRETCHES_A_SECOND = 4
_SPOILT_SHARE = 0.005  # of samples that were clipped, or cut by the limiter


@dataclass(frozen=True, eq=False)
class Health:
    end: int  # the engine's clock
    # Powers in the band.
    error: float
    noise: float  # at the error microphones without control, by the model
    residual: float  # of what is minimised
    levels: Array  # powers of all sound at each reference and error microphone
    correlation: float  # of error and modelled anti-noise: near -1 if a loudspeaker is not heard
    adapting: bool  # throughout
    limited: bool
    in_doubt: Array  # each microphone: whether it has fallen so quiet that it may not hear
    is_sound: bool  # neither clipped, nor from a measurement or a faulty channel
    trusted: bool  # and no doubt weighs on it

    @property
    def attenuation_db(self) -> float:
        return float(decibels(self.noise, self.residual))


class HealthMeter:
    """Takes a stretch after another."""

    def __init__(self, layout: Layout, band: tuple[float, float] | None, *, is_wary: bool) -> None:
        self._layout, self._is_wary = layout, is_wary
        self._needed = layout.reference_mics + layout.error_mics
        self._in_band = Cascade(meter_filter(band, layout.rate), 2 * layout.error_mics + layout.estimates)
        self._as_sound = Cascade(meter_filter((SOUND_EDGE, layout.rate), layout.rate), self._needed)
        self._attenuations: deque[float] = deque(maxlen=3)
        self._offset: Array | None = None
        self.uses_references = True  # which feedback alone does not
        self.doubts = Doubts(self._needed, is_wary=self._is_wary)

    def __call__(self, rows: Array, *, paused: bool, faulty: bool) -> Health:
        """`paused`: the rig is being measured. `faulty`: a channel is known to be out of order."""
        layout, mics = self._layout, self._layout.error_mics
        heard = layout.take(rows, "raw_reference", "error")
        if self._offset is None:
            self._offset = heard.mean(axis=0)  # its step would ring in the filters
        heard -= self._offset
        in_band = self._in_band(
            np.hstack([heard[:, -mics:], layout.take(rows, "anti_noise", "estimated_virtual")])
        )
        error, anti_noise, estimates = np.split(in_band - in_band.mean(axis=0), [mics, 2 * mics], axis=1)
        error_power, anti_power, noise, residual = (
            float(np.vdot(each, each)) / len(rows)
            for each in (error, anti_noise, error - anti_noise, estimates if layout.estimates else error)
        )
        sound = self._as_sound(heard)
        flags = np.bitwise_and.reduce(rows[:, 1].astype(int))
        was_doubted = self.doubts.spoil_figures  # a cable may have gone back in partway through
        attenuation_db = float(decibels(noise, residual))
        self._attenuations.append(attenuation_db)
        if paused:
            self.doubts = Doubts(self._needed, is_wary=self._is_wary)
        else:
            playing = bool(flags & lib.ANCD_PLAYING)
            has_leapt = abs(attenuation_db - self._attenuations[0]) > 2
            unused = 0 if self.uses_references else layout.reference_mics
            source = layout.take(rows, "reference")[:, layout.reference_mics :]
            self.doubts.take(
                heard, sound, anti_noise, source, playing=playing, has_leapt=has_leapt, unused=unused
            )
        clipped = flagged(rows, ((1 << self._needed) - 1) * lib.ANCD_CLIPPED).mean() > _SPOILT_SHARE
        is_sound = not (paused or faulty or clipped)
        return Health(
            int(rows[-1, 0]) + 1,
            error_power,
            noise,
            residual,
            np.mean(sound**2, axis=0),
            (error_power + anti_power - noise) / (2 * np.sqrt(error_power * anti_power) + 1e-300),
            bool(flags & lib.ANCD_ADAPTING),
            bool(flagged(rows, lib.ANCD_LIMITED).mean() > _SPOILT_SHARE),
            self.doubts.microphones,
            is_sound,
            is_sound and not (was_doubted or self.doubts.spoil_figures),
        )
