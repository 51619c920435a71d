"""The pilot signal: white noise on each loudspeaker, at a level that goes by the sound in the duct."""

import numpy as np

from ..arrays import Array, fit_length
from ..control.band import without_wind
from ..dsp.spectra import is_hiss
from ..identification.drift import heard_paths
from ..identification.model import RigModel
from ..monitor.diagnosis import speaker_gains
from ..monitor.monitor import ALARM
from ..monitor.pilot_fit import PilotFit, clarity_with_no_model, fit_pilot, reach
from ..native import lib
from ..rigs.engine import Command
from .run import LiveRun

QUIETEST_RMS = 10 ** (lib.ANCD_FAINTEST_DB / 20)
# The pilot's power over the sound at the error microphones. It starts gently, since the amplifier may have
# been turned up, and doubles with each look that is unclear.
_GENTLE, _LOUDEST = 0.15, 0.6
_MOST_GROWTH = 10  # of the sound that it goes by, over the usual noise or the sound at its start
_LOOK_SECONDS, _SHORTEST_LOOK = 0.15, 150  # the second in samples
_SURE = 2  # standard errors
_QUIET = 0.1  # of the usual noise's power: a microphone under it may not hear


class Pilot:
    def __init__(self, run: LiveRun) -> None:
        self._run, self._session, self._layout = run, run.session, run.session.experiment.layout
        self.look = max(round(_LOOK_SECONDS * self._layout.rate), _SHORTEST_LOOK)  # samples between two fits
        self._share = _GENTLE
        self._last_sound = self._most_sound = np.inf  # powers: at the look before, and that it ever follows
        self._reference = "raw_reference" if self._layout.reference_mics else "reference"

    def start(self) -> None:
        self._share, self._last_sound, self._most_sound = _GENTLE, self._usual_noise() or np.inf, np.inf
        self._play(1)
        upstream = self._power(self.look // 2, self._reference)  # an error microphone may never have heard
        self._most_sound = _MOST_GROWTH * max(self._last_sound, self._usual_noise(), upstream)

    def go_on(self, fit: PilotFit, *, louder: bool) -> None:
        """The amplifier may be turned up meanwhile, and a pilot that went by its own echo would run away."""
        self._share = min(2 * self._share, _LOUDEST) if louder else self._share
        gains, errors = speaker_gains(fit)
        self._play(float(np.max(gains - _SURE * errors, initial=1)))

    def stop(self) -> None:
        self._session.send(Command(lib.ANCD_PILOT, 0))

    def _newest(self, samples: int, *kinds: str) -> Array:
        return self._layout.take(self._run.recent.last(samples), *kinds)

    def _power(self, samples: int, kind: str) -> float:
        return float(without_wind(self._newest(samples, kind), self._layout.rate).var(axis=0).sum())

    def _usual_noise(self) -> float:
        good = self._run.owner.last_good
        if good is None:
            return self._run.readings.baseline_power or 0
        return float(good.residual * 10 ** (good.attenuation_db / 10))

    def _share_of_baseline(self, samples: int) -> float:
        """Of the references' power, at most 1. In a lull, a working error microphone is quiet too."""
        now = self._power(samples, self._reference)
        before = self._run.readings.baseline_reference_power
        return float(min(now / before, 1)) if before else 1

    def _play(self, gain: float) -> None:
        """`gain` is the rig's over the model's."""
        layout, model = self._layout, self._run.owner.model
        assert model
        sound, *references = (
            self._power(self.look // 2, kind) for kind in ("error", self._reference, "reference")
        )
        usual = self._usual_noise()
        if not self._session.held:  # far under the noise, it can be as loud as the residual from the start
            power = min(sound, self._share * max(sound, usual))
        else:
            # A dead error microphone says nothing of the noise, so the references stand in for it: less the
            # pilot's own echo, unless they are dead too.
            sound = max(sound, min(*references, usual))
            # A rise must last: it may be the ringing of what the guard has muted, or the pilot itself.
            power = self._share * min(sound, self._last_sound, self._most_sound)
        self._last_sound = sound
        rms = np.sqrt(power / (np.sum(model.secondary**2) + 1e-300)) / gain
        self._session.send(Command(lib.ANCD_PILOT, max(rms, QUIETEST_RMS * (not layout.simulated))))

    def fit(self, model: RigModel, samples: int) -> PilotFit:
        """To the newest so many samples."""
        layout = self._layout
        paths = heard_paths(model, layout.reference_mics)
        if self._session.experiment.config.controller.structure == "feedback":  # it has no use for references
            paths = paths * (np.arange(paths.shape[1]) >= layout.reference_mics)[:, None]
        samples = min(samples + reach(layout.rate), len(self._run.recent))
        pilot = self._newest(samples + len(paths), "dither")
        size = 1 << (len(pilot) + len(paths)).bit_length()
        spectra = np.fft.rfft(paths, size, axis=0) * np.fft.rfft(pilot, size, axis=0)[:, None]
        expected = fit_length(np.fft.irfft(spectra, axis=0), len(pilot))[-samples:]
        return fit_pilot(self._newest(samples, "raw_reference", "error"), expected, layout.rate)

    def clarity_with_no_model(self, samples: int) -> Array:
        heard = self._newest(samples, "raw_reference", "error")
        return clarity_with_no_model(heard, self._newest(samples, "dither"), self._layout.rate)

    def quiet_microphones(self, samples: int) -> tuple[Array, Array]:
        """Those that heard nothing of the noise in the newest so many samples; and the references among
        them that the monitor gave up."""
        layout = self._layout
        # What control played may still ring at first.
        heard = self._newest(max(samples - self.look, self.look), "raw_reference", "error")
        is_error = np.arange(heard.shape[1]) >= layout.reference_mics
        faint = _QUIET * self._usual_noise() * self._share_of_baseline(len(heard)) / layout.error_mics
        quiet = is_hiss(heard) | (is_error & (heard.var(axis=0) < faint))
        given_up = self._run.readings.health[-1].verdict.deaf >= ALARM
        is_used = self._session.experiment.config.controller.structure != "feedback"
        return quiet, quiet & given_up & ~is_error & is_used & ~quiet[is_error].all()
