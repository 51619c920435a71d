"""Remembers the last model and weights that worked, and goes back to them when they beat the running ones."""

from dataclasses import replace

import numpy as np

from ..arrays import decibels, fit_length
from ..native import lib
from ..records.health import FRAMES_A_SECOND, Health
from ..rigs.engine import Command
from .judge import judge
from .owner import LastGood, Setup
from .run import LiveRun

WORKING_DB = 6  # of attenuation, below which the weights say too little of the noise
_AS_GOOD_DB, _WORSE_DB = 2, 3
# Of the last good attenuation, each second: always; and while the running weights score better.
_FORGOTTEN_DB, _OUTDONE_DB = 1 / 600, 0.1
_CALM_SECONDS = 2  # after which a foreign sound is over
_LULL_SECONDS = 2.5  # within which a voice pauses, and good weights show what they can do


class Fallback:
    def __init__(self, run: LiveRun) -> None:
        self._run, self._owner = run, run.owner
        self._samples = run.session.experiment.config.samples
        self.calm_since = run.session.clock  # when attenuation was last far under the last good one
        self.is_keeping = False  # the last good weights frozen, against a sound that would spoil them
        self._kept_at = self._lull_at = 0
        self._recent_db = self._best_db = 0.0  # of attenuation
        self._second: list[Health] = []
        self._next_good: LastGood | None = None  # it counts once the second after it has passed as well

    @property
    def shortfall_db(self) -> float:
        return self._best_db - self._recent_db

    def take(self, health: Health) -> None:
        if health.muted:  # the weights are not why it cancels less
            self._second, self._next_good = [], None
            return
        good = self._owner.last_good
        if health.held_back:  # a limit on the output is why it cancels less
            self._best_db = self._recent_db
        elif (
            good
            and health.residual > 2 * good.residual
            and health.attenuation_db < good.attenuation_db - _WORSE_DB
        ):
            self.calm_since = health.end
        if good and health.attenuation_db > good.attenuation_db / 2:
            self._lull_at = health.end
        if self.is_keeping and not self._is_foreign_sound(health):
            self.let_go()
        if not (health.trusted and health.adapting):
            self._second, self._next_good = [], None
            return
        self._second.append(health)
        if len(self._second) == FRAMES_A_SECOND:
            noise, residual = np.mean([(each.noise, each.residual) for each in self._second], axis=0)
            self._second = []
            self._take_second(noise, residual)

    def _is_foreign_sound(self, health: Health) -> bool:
        """A voice comes and goes. A residual that only stays or grows, or never lets up, is the noise's."""
        residuals = np.array(
            [each.residual for each in self._run.readings.health if each.end > self._kept_at]
        )
        residuals = residuals[-FRAMES_A_SECOND:]
        has_fallen = np.any(2 * residuals < np.maximum.accumulate(residuals))
        return bool(
            health.end < self.calm_since + self._samples(_CALM_SECONDS)
            and health.end < self._lull_at + self._samples(_LULL_SECONDS)
            and (has_fallen or len(residuals) < FRAMES_A_SECOND or health.end > self.calm_since)
        )

    def _take_second(self, noise: float, residual: float) -> None:
        owner, good, running = self._owner, self._owner.last_good, self._owner.running
        if owner.model is None and (baseline := self._run.readings.baseline_power):
            noise = baseline
        attenuation_db = float(decibels(noise, residual))
        wanted = good.attenuation_db if good else attenuation_db
        self._recent_db += 0.25 * (attenuation_db - self._recent_db)
        self._best_db = max(self._best_db - _FORGOTTEN_DB, self._recent_db)
        if attenuation_db < WORKING_DB or running is None:
            self._next_good = None
            return
        if good and attenuation_db < wanted - _AS_GOOD_DB:
            score = judge(self._run, good.setup, self._samples(0.5)) if owner.model else None
            forgotten = _OUTDONE_DB if score is None or score.gain_db < -1 else _FORGOTTEN_DB
            owner.last_good, self._next_good = replace(good, attenuation_db=wanted - forgotten), None
            return
        if self._next_good and (not good or len(self._next_good.setup.weights) == len(running.weights)):
            best = max(
                min(self._next_good.attenuation_db, attenuation_db), wanted * bool(good) - _FORGOTTEN_DB
            )
            owner.last_good = replace(self._next_good, attenuation_db=best)
        self._next_good = LastGood(running, attenuation_db, residual)

    def consider(self, health: Health) -> None:
        """If attenuation has fallen and the last good weights score better, they return and are kept."""
        good = self._owner.last_good
        if not (good and health.adapting and health.end == self.calm_since):
            return
        # Only a refinement is undone. A step of the tracker costs a moment too, and would be undone for ever.
        candidates = [Setup(self._owner.model, good.setup.weights, self._run.readings.moved)]
        candidates += [good.setup] * (self._owner.model is self._owner.refined is not good.setup.model)
        scores = [judge(self._run, each, self._samples(1 / FRAMES_A_SECOND)) for each in candidates]
        gains = [score.gain_db if score and score.candidate > 0 else 0 for score in scores]
        best = -1 if gains[-1] > gains[0] + _AS_GOOD_DB else 0
        if gains[best] > _AS_GOOD_DB:
            self.go_back(candidates[best])
            self._run.session.send(Command(lib.ANCD_KEEP_WEIGHTS, 1))
            self.is_keeping, self._kept_at = True, health.end

    def go_back(self, setup: Setup) -> None:
        run, owner = self._run, self._owner
        if owner.model is owner.refined is not setup.model:
            run.log.info("refinement_undone", t=run.now)
        weights = fit_length(setup.weights, run.state.taps)
        owner.change(model=setup.model, weights=weights, moved=setup.moved, gently=True)

    def let_go(self) -> None:
        """Adaptation goes on."""
        self._run.session.send(Command(lib.ANCD_KEEP_WEIGHTS, 0))
        self.is_keeping, self._next_good = False, None
