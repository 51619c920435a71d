"""What the schedule does to a simulated rig: warmth, the amplifier's knob, latency, talk and cables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..acoustics.voice import voice
from ..arrays import Array, convolve
from ..config.schedule import Step
from ..experiment.experiment import Experiment

_VOICE_SECONDS = 23  # after which it repeats


@dataclass(frozen=True)
class _Ramp:
    """A straight line between two samples, and level outside them."""

    clocks: tuple[int, int] = (0, 0)
    values: tuple[float, float] = (0, 0)

    def at(self, clock: int) -> float:
        return (
            self.values[1] if clock >= self.clocks[1] else float(np.interp(clock, self.clocks, self.values))
        )

    def towards(self, value: float, start: int, samples: int) -> "_Ramp":
        return _Ramp((start, start + samples), (self.at(start), value))


class Upsets:
    """`noise_rms` is the noise at each microphone."""

    def __init__(self, experiment: Experiment, noise_rms: Array) -> None:
        assert experiment.config.simulation
        self._experiment, self._noise_rms = experiment, noise_rms
        self._duct = duct = experiment.config.simulation.duct
        self.pending: list[tuple[int, Step]] = []  # by the engine's clock, in order
        self.celsius = _Ramp(values=(0, duct.celsius if duct else 0))
        self._gain_db, self._delay = _Ramp(), 0
        self._unplugged: set[str | None] = set()
        self._talks: list[tuple[int, int, float]] = []  # from, to, and the voice's gain

    def take_due(self, clock: int) -> None:
        while self.pending and self.pending[0][0] <= clock:
            at, step = self.pending.pop(0)
            samples = self._experiment.config.samples(step.over or 0)
            if step.celsius is not None:
                self.celsius = self.celsius.towards(step.celsius, at, samples)
            if step.gain_db is not None:
                self._gain_db = self._gain_db.towards(step.gain_db, at, samples)
            if step.level_db is not None:
                self._talks.append((clock, at + samples, 10 ** (step.level_db / 20)))
            self._delay = int(np.clip(self._delay + (step.samples or 0), 0, 256))  # a reload may add to it
            (self._unplugged.add if step.do == "unplug" else self._unplugged.discard)(step.channel)

    def wiring(self, clock: int) -> dict[str, Any]:
        """An ancd_upsets."""
        layout, gain = self._experiment.layout, 10 ** (self._gain_db.at(clock) / 20)
        amplifiers = [f"control_{i + 1}" not in self._unplugged for i in range(layout.speakers)]
        return {
            "extra_gain": [gain * is_on - 1 for is_on in amplifiers],
            "delay": self._delay,
            "unplugged": [name in self._unplugged for name in layout.inputs],
        }

    def sound(self, clock: int, samples: int) -> Array | None:
        """At each microphone, beside the noise."""
        self._talks = [talk for talk in self._talks if talk[1] > clock]
        if not self._talks:
            return None
        clocks = clock + np.arange(samples)
        gain = np.max([gain * (clocks < end) for _, end, gain in self._talks], axis=0)
        return np.asarray(gain[:, None] * self._voice.take(clocks - self._talks[0][0], axis=0, mode="wrap"))

    @cached_property
    def _voice(self) -> Array:
        """As loud as the noise at the first error microphone. Paths from files take it to no reference."""
        layout, duct = self._experiment.layout, self._duct
        first = layout.reference_mics
        path = (np.arange(len(self._noise_rms)) >= first).reshape(1, -1, 1)
        if duct:
            mics = [*duct.reference_mics, *duct.error_mics, *duct.virtual_mics, *duct.monitor_mics]
            path = duct.response(layout.rate, [duct.outlet], mics)
        heard = convolve(path, voice(_VOICE_SECONDS, layout.rate, self._experiment.seed("voice"))[:, None])
        return np.asarray(heard * self._noise_rms[first] / heard[:, first].std())
