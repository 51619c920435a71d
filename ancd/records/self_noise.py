"""A simulated microphone's own noise, which it would pick up without control too."""

import numpy as np

from ..arrays import Array
from .layout import Layout

_SECONDS = 8
_KINDS = (
    ("error", "disturbance", "turbulence"),
    ("virtual", "virtual_disturbance", "virtual_turbulence"),
    ("monitor", "monitor_disturbance", "monitor_turbulence"),
)


class SelfNoise:
    """It is white and steady, so its power in the first seconds describes it."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._pieces: list[Array] = []
        self._wanted = _SECONDS * layout.rate * layout.simulated
        self.powers: dict[str, float] = {}  # by channel

    def take(self, rows: Array) -> None:
        if self._wanted <= 0 or not len(rows):
            return
        layout, self._wanted = self._layout, self._wanted - len(rows)
        heard, noise, wind = (layout.take(rows, *kinds) for kinds in zip(*_KINDS, strict=True))
        rest = (
            heard
            - noise
            - layout.take(rows, "true_anti_noise", "monitor_anti_noise")
            - (wind if layout.windy else 0)
        )
        self._pieces.append(np.mean(rest**2, axis=0))
        names = [f"{kind}_{i + 1}" for kind, _, _ in _KINDS for i in range(layout.counts[kind])]
        # The median passes over a cable that is pulled for a while.
        self.powers = dict(zip(names, np.median(self._pieces, axis=0).tolist(), strict=True))
