"""A card's inputs at its own rate, with no engine and no output."""

import time
from typing import Any

import numpy as np

from ...arrays import Array
from ...config.sections import Audio
from ...errors import RigError
from .devices import Device, Wish
from .proxy import AudioProcess
from .wiring import CardLost


class Listener:
    def __init__(self, audio: Audio) -> None:
        self.rate, self._process = audio.sample_rate, AudioProcess()
        try:
            highest = max(audio.channels.roles)
            key = f"audio.channels.{audio.channels.roles[highest].partition('_')[0]}"
            wish = Wish("input", audio.names[0], highest, key)
            self.device: Device = self._call("listen", wish, self.rate)
            self._kept = self._call("frames")
            self.latest(0.3, fresh=0.3)  # a converter settles
        except BaseException:
            self.close()
            raise

    def _call(self, name: str, *arguments: object) -> Any:
        try:
            return self._process.call(name, *arguments, seconds=12)
        except CardLost as error:
            raise RigError(f"{error}; check the card and its sound server") from None

    def latest(self, seconds: float, *, fresh: float) -> Array:
        """Up to so many seconds of every input, once `fresh` more have come."""
        missing, empty = round(fresh * self.rate), 0
        while missing > 0:
            time.sleep(0.1)
            frames = self._call("frames")
            if (empty := 0 if len(frames) else empty + 1) > 30:
                raise RigError("the card has stalled or gone; check it and its sound server")
            self._kept = np.concatenate([self._kept, frames])[-round(seconds * self.rate) :]
            missing -= len(frames)
        return np.asarray(self._kept, dtype=float)

    def close(self) -> None:
        self._process.close()
