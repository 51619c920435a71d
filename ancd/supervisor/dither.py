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
_BINS = 4096


def _proves_nothing(second: list[Health]) -> bool:
    """Whether a pulled cable would explain these frames: they are hiss, or noise that is barely touched."""
    falls_short = all(each.verdict.playing and each.attenuation_db < WORKING_DB for each in second)
    return falls_short or any(each.verdict.hisses for each in second)


class Dither:
    """It plays while the rig is followed, and otherwise only if nothing else shows that the loop works."""

    def __init__(self, run: LiveRun) -> None:
        self._run, experiment = run, run.session.experiment
        self._is_guarded = experiment.config.safety.on_divergence != "ignore"
        band = meter_filter(experiment.band.edges, experiment.config.rate)
        self._in_band = frequency_response(band, np.fft.rfftfreq(_BINS))
        self._model: RigModel | None = None
        self._gain = self._rms = 0.0  # the model's, in power and in the band; the dither's
        self._follows_from = run.session.clock + experiment.config.rate  # once control has converged

    def step(self, *, is_moving: bool) -> None:
        """After each frame. It falls with the residual at once, and does not rise with a door, or a mute."""
        run, healths = self._run, list(self._run.readings.health)
        second, model = healths[-FRAMES_A_SECOND:], run.owner.model
        if model is None or healths[-1].muted or not healths[-1].is_sound:
            return
        follows = run.session.experiment.follows and not run.state.frozen
        follows &= run.session.clock >= self._follows_from
        rms = 0.0
        if follows or (self._is_guarded and _proves_nothing(second)):
            residuals = [each.residual for each in healths if not each.muted]
            residual = min(fmean(residuals[-2:]), 2 * residuals[-1], median(residuals))
            share = _IN_DOUBT if is_moving or not healths[-1].trusted else _AT_REST
            rms = self._is_audible() * float(np.sqrt(share * residual / self._gain_of(model)))
        if rms != self._rms:
            self._rms = rms
            run.session.send(Command(lib.ANCD_DITHER, rms))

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
