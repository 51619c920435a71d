"""The dither: white noise far under the residual, by which the monitor and the tracker see the loop."""

from statistics import fmean, median

import numpy as np

from ..control.band import meter_filter
from ..dsp.iir import frequency_response
from ..identification.model import RigModel
from ..native import lib
from ..records.health import FRAMES_A_SECOND, Health
from ..rigs.engine import Command
from .last_good import WORKING_DB
from .pilot import QUIETEST_RMS
from .run import LiveRun

_AT_REST, _IN_DOUBT = 0.03, 0.12  # over the residual at the error microphones, in power
_UNTOUCHED_SECONDS = 4  # of hiss, for which a filter that does not adapt plays exactly as it is
_BINS = 4096


class Dither:
    """It plays while the rig is followed, and otherwise only if nothing else shows that the loop works."""

    def __init__(self, run: LiveRun) -> None:
        self._run, experiment = run, run.session.experiment
        band = meter_filter(experiment.band.edges, experiment.config.rate)
        self._in_band = frequency_response(band, np.fft.rfftfreq(_BINS))
        self._model: RigModel | None = None
        self._gain = 0.0  # that model's, in power and in the band

    def step(self, *, is_moving: bool) -> None:
        """After each frame. It falls with the residual at once, and does not rise with a door."""
        run, healths = self._run, list(self._run.readings.health)
        model = run.owner.model
        if model is None or not healths[-1].is_sound:
            return
        rms = 0.0
        if healths[-1].verdict.playing and self._is_wanted(healths):
            residuals = [each.residual for each in healths if each.verdict.playing]
            residual = min(fmean(residuals[-2:]), 2 * residuals[-1], median(residuals))
            share = _IN_DOUBT if is_moving or not healths[-1].trusted else _AT_REST
            rms = self._is_audible() * float(np.sqrt(share * residual / self._gain_of(model)))
        run.session.send(Command(lib.ANCD_DITHER, rms))

    def _is_wanted(self, healths: list[Health]) -> bool:
        """Hiss may be a pulled microphone, and a noise that is barely touched a silent loudspeaker."""
        experiment, second = self._run.session.experiment, healths[-FRAMES_A_SECOND:]
        is_guarded = experiment.config.safety.on_divergence != "ignore"
        if self._run.state.frozen or not experiment.config.controller.learns:
            latest = healths[-_UNTOUCHED_SECONDS * FRAMES_A_SECOND :]
            return is_guarded and all(each.verdict.hisses for each in latest)
        if is_guarded and any(each.verdict.hisses for each in second):
            return True
        has_converged = all(each.verdict.playing for each in second)  # or the dither would soon be too loud
        is_idle = is_guarded and all(each.attenuation_db < WORKING_DB for each in second)
        return has_converged and (experiment.follows or is_idle)

    def _gain_of(self, model: RigModel) -> float:
        if model is not self._model:
            spectrum = np.fft.rfft(model.secondary, _BINS, axis=0) * self._in_band[:, None, None]
            self._model, self._gain = model, float(np.sum(np.abs(spectrum) ** 2)) / len(spectrum) + 1e-300
        return self._gain

    def _is_audible(self) -> bool:
        """On a card, a loudspeaker that has nothing to cancel stays silent."""
        layout, recent = self._run.session.experiment.layout, self._run.recent
        if layout.simulated:
            return True
        return len(recent) > 0 and bool(layout.take(recent.last(layout.rate), "control").std() > QUIETEST_RMS)
