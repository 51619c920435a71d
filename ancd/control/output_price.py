"""The price on each loudspeaker's power that keeps block RLS within `safety.output_rms`.

csrc/controllers/output_price.h does the same for the fast arrays. Here a new price holds for all the data at
once, so it can change at every solve.
"""

import numpy as np

from ..arrays import Array

# Of the limit's power. The engine trims the rest, and so knows that the output is held back.
_AIM = 1.04
_LEAST_STEP_SHARE = 1 / 16


class OutputPrice:
    def __init__(self, rms: float, speakers: int, rate: float) -> None:
        self._aim, self._least_samples = _AIM * rms**2, rate / 4
        self.prices, self._last_steps, self._output = np.zeros((3, speakers))
        self._step_shares = np.ones(speakers)  # they shrink while the steps overshoot
        self._heard, self._samples = 0.0, 0

    @property
    def binds(self) -> bool:
        return bool(self.prices.any())

    @property
    def is_due(self) -> bool:
        """Whether enough has been heard to show that the prices may be wrong."""
        is_over = (self._output > self._aim * self._samples).any()
        return self._samples >= self._least_samples and bool(self.binds or is_over)

    def hear(self, output: Array, anti_noise: Array) -> None:
        """What the fit's weights would have played, and what the microphones would have heard of it."""
        self._output += np.sum(output**2, axis=0)
        self._heard += float(np.sum(anti_noise**2))
        self._samples += len(output)

    def step(self) -> None:
        """Call at each solve. It is exact on a tone, whose rms falls as 1 / (path's power gain + price)."""
        if self._samples < self._least_samples:
            return
        if self.is_due:
            path_gain = self._heard / (self._output.sum() + 1e-200)
            steps = (self.prices + path_gain) * (np.sqrt(self._output / (self._aim * self._samples)) - 1)
            steps *= (self.prices > 0) | (steps > 0)
            factors = np.where(steps * self._last_steps < 0, 0.5, 2)
            self._step_shares = np.clip(factors * self._step_shares, _LEAST_STEP_SHARE, 1)
            self.prices, self._last_steps = np.maximum(self.prices + self._step_shares * steps, 0), steps
        self._output, self._heard, self._samples = np.zeros_like(self._output), 0.0, 0
