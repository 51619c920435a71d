"""One record for each frame, a quarter of a second long. Figures, dither and recovery all read it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, convolve, decibels
from ..control.band import meter_filter
from ..dsp.iir import Cascade
from ..monitor.monitor import Frame, Verdict, observe
from ..native import lib
from .layout import Layout, flagged

FRAMES_A_SECOND = 4
_SPOILT_SHARE = 0.005  # of samples that were clipped, or cut by the limiter
_FADE_IN_FRAMES = 2  # after a mute, in which control comes back and the noise rings out


@dataclass(frozen=True, eq=False)
class Health:
    end: int  # the engine's clock
    # Powers in the band.
    error: float
    noise: float  # at the error microphones without control, by the model
    residual: float  # of what is minimised
    adapting: bool  # throughout
    muted: bool  # on request, or not yet back from that
    limited: bool  # by `output_limit`
    held_back: bool  # by `output_rms`
    is_sound: bool  # neither clipped, nor from a measurement or a faulty channel
    verdict: Verdict  # the monitor's
    trusted: bool  # sound, and the monitor suspects no error microphone

    @property
    def attenuation_db(self) -> float:
        return float(decibels(self.noise, self.residual))


class HealthMeter:
    """Takes one frame after another."""

    def __init__(self, layout: Layout, band: tuple[float, float] | None) -> None:
        self._layout, self._needed = layout, layout.reference_mics + layout.error_mics
        self._in_band = Cascade(meter_filter(band, layout.rate), 2 * layout.error_mics + layout.estimates)
        self._offset: Array | None = None
        self._dither = np.zeros((0, layout.speakers))  # as far back as it still sounds
        self._muted_frames = 0  # still to come
        self.restart_monitor()

    def restart_monitor(self) -> None:
        self._verdict = Verdict.at_first(self._layout.reference_mics, self._layout.error_mics)

    def __call__(self, rows: Array, paths: Array | None, *, paused: bool, faulty: bool) -> Health:
        """`paths` lead to the reference and error microphones, by the model. `paused`: the rig is being
        measured. `faulty`: a channel is known to be out of order."""
        layout, mics = self._layout, self._layout.error_mics
        heard, modelled = layout.take(rows, "raw_reference", "error"), layout.take(rows, "anti_noise")
        if self._offset is None:
            self._offset = heard.mean(axis=0)  # its step would ring in the filters
        heard -= self._offset
        in_band = self._in_band(
            np.hstack([heard[:, -mics:], modelled, layout.take(rows, "estimated_virtual")])
        )
        error, anti_noise, estimates = np.split(in_band - in_band.mean(axis=0), [mics, 2 * mics], axis=1)
        error_power, noise, residual = (
            float(np.vdot(each, each)) / len(rows)
            for each in (error, error - anti_noise, estimates if layout.estimates else error)
        )
        flags = np.bitwise_and.reduce(rows[:, 1].astype(int))
        held_back = bool(flagged(rows, lib.ANCD_HELD_BACK).any())
        is_muted = flagged(rows, lib.ANCD_MUTED).any()
        self._muted_frames = 1 + _FADE_IN_FRAMES if is_muted else max(self._muted_frames - 1, 0)
        was_trusted = self._verdict.is_trusted  # a cable may have gone back in partway through
        dither = self._heard_of(layout.take(rows, "dither"), paths)
        if paused:
            self.restart_monitor()
        else:
            # Weights that a limit holds back rightly leave some of their anti-noise in the error.
            frame = Frame(
                heard,
                dither,
                (modelled - dither[:, -mics:]) * (not held_back),
                bool(flags & lib.ANCD_PLAYING),
            )
            self._verdict = observe(self._verdict, frame, layout.rate)
        clipped = flagged(rows, ((1 << self._needed) - 1) * lib.ANCD_CLIPPED).mean() > _SPOILT_SHARE
        is_sound = not (paused or faulty or clipped)
        return Health(
            int(rows[-1, 0]) + 1,
            error_power,
            noise,
            residual,
            bool(flags & lib.ANCD_ADAPTING),
            self._muted_frames > 0,
            bool(flagged(rows, lib.ANCD_LIMITED).mean() > _SPOILT_SHARE),
            held_back,
            is_sound,
            self._verdict,
            is_sound and was_trusted and self._verdict.is_trusted,
        )

    def _heard_of(self, dither: Array, paths: Array | None) -> Array:
        if paths is None:
            return np.zeros((len(dither), self._needed))
        self._dither = np.vstack([self._dither[-len(paths) :], dither])
        return convolve(paths, self._dither)[-len(dither) :]
