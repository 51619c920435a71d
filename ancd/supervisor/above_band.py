"""Notices when most of what is left at a card's error microphones is too high for the controller's rate."""

from collections import deque

import numpy as np

from ..arrays import decibels
from ..records.readings import Readings
from ..rigs.session import Session
from ..wording import above_band_text

_SECONDS = 8  # of control, over which a noise that revs or cycles shows its mix


class AboveBand:
    def __init__(self, session: Session, readings: Readings) -> None:
        self._session, self._readings = session, readings
        self._powers: deque[tuple[float, float]] = deque(maxlen=_SECONDS)  # above the band; the noise in it
        self._clock, self._energy, self._has_warned = session.clock, 0.0, False
        self.figures: dict[str, float] = {}

    def take_second(self) -> None:
        session, estimate = self._session, self._readings.last_estimate
        config, total = session.experiment.config, session.counters.above_band
        samples, energy = session.clock - self._clock, total - self._energy
        self._clock, self._energy = session.clock, total
        # A user who has narrowed the band, or who generates the noise, has chosen what is left out.
        if not config.audio or config.noise_is_ours or config.band.high < config.rate / 2:
            self.figures = {}
            return
        if not (estimate and 0 < samples < 2 * config.rate):
            return
        self._powers.append((energy / samples, estimate[1]))
        self.figures = {"estimated_above_band_db": round(float(decibels(*np.sum(self._powers, axis=0))), 1)}
        if len(self._powers) < _SECONDS or self._has_warned:
            return
        if text := above_band_text(
            self._readings.by_the_model(_SECONDS) | self.figures | {"rate": config.rate}
        ):
            session.log.warning("sound_above_band", t=self._readings.seconds, note=text)
            self._has_warned = True
