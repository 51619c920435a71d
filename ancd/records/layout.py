"""Which signals a rig has, and where they stand in the engine's rows."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Layout:
    rate: int
    reference_mics: int
    speakers: int
    error_mics: int
    virtual_mics: int = 0
    estimates: int = 0  # outputs of the virtual sensor
    simulated: bool = False
    windy: bool = False  # simulated, with turbulence
    generates: bool = True  # its noise, which is then the reference where no microphone is
    monitor_mics: int = 0
    outlet_modes: int = 0  # that leave a simulated duct with a cross-section

    @property
    def references(self) -> int:
        return self.reference_mics or int(self.generates)

    @cached_property
    def counts(self) -> dict[str, int]:
        return {
            "reference": self.references,
            "control": self.speakers,
            "error": self.error_mics,
            "virtual": self.virtual_mics,
            "monitor": self.monitor_mics,
            "estimated_virtual": self.estimates,
            "disturbance": self.error_mics * self.simulated,
            "virtual_disturbance": self.virtual_mics * self.simulated,
            "monitor_disturbance": self.monitor_mics * self.simulated,
            "turbulence": self.error_mics * self.simulated * self.windy,
            "virtual_turbulence": self.virtual_mics * self.simulated * self.windy,
            "monitor_turbulence": self.monitor_mics * self.simulated * self.windy,
            "outlet": self.outlet_modes * self.simulated,
            "outlet_disturbance": self.outlet_modes * self.simulated,
        }

    @cached_property
    def channels(self) -> list[str]:
        return [f"{kind}_{i + 1}" for kind, count in self.counts.items() for i in range(count)]

    @property
    def microphones(self) -> list[str]:
        """Those that control and its models rest on, in the engine's order."""
        kinds = ("reference", "error", "virtual") if self.reference_mics else ("error", "virtual")
        return [name for name in self.channels if name.rpartition("_")[0] in kinds]

    @property
    def inputs(self) -> list[str]:
        """The same, and then the monitor microphones, which are only recorded and scored."""
        return self.microphones + [f"monitor_{i + 1}" for i in range(self.monitor_mics)]

    @cached_property
    def _places(self) -> dict[str, slice]:
        """After the clock and the flags come the channels, and then signals that are not recorded."""
        counts = self.counts | {
            "true_anti_noise": (self.error_mics + self.virtual_mics) * self.simulated,
            "monitor_anti_noise": self.monitor_mics * self.simulated,
            "dither": self.speakers,  # it is part of the control signals too
            "correction": self.speakers,  # of distortion; the loudspeakers get it on top of them
            "raw_reference": self.reference_mics,
            "anti_noise": self.error_mics,  # by the model
        }
        edges = list(itertools.accumulate(counts.values(), initial=2))
        return {kind: slice(*pair) for kind, pair in zip(counts, itertools.pairwise(edges), strict=True)}

    @property
    def row_width(self) -> int:
        return int(self._places["anti_noise"].stop)

    @property
    def truths(self) -> int:
        """How many signals only a simulation knows."""
        return int(self._places["dither"].start - self._places["disturbance"].start)

    def signals(self, rows: Array) -> "Signals":
        return Signals(rows[:, 2 : 2 + len(self.channels)], self.channels)

    def take(self, rows: Array, *kinds: str) -> Array:
        """Signals of these kinds, recorded or not, side by side."""
        return np.hstack([rows[:, self._places[kind]] for kind in kinds])


def flagged(rows: Array, bits: int) -> Array:
    return np.asarray(rows[:, 1].astype(int) & bits != 0)


def columns(channels: list[str], kind: str) -> list[int]:
    return [i for i, name in enumerate(channels) if name.rpartition("_")[0] == kind]


@dataclass(frozen=True, eq=False)
class Signals:
    """Columns of samples with their names."""

    values: Array
    channels: list[str]

    def __getitem__(self, kind: str) -> Array:
        return self.values[:, columns(self.channels, kind)]

    def named(self, names: list[str]) -> Array:
        return self.values[:, [self.channels.index(name) for name in names]]

    def __len__(self) -> int:
        return len(self.values)
