"""The engine on a simulated rig."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..acoustics.noise import wind
from ..arrays import convolve
from ..experiment.experiment import Experiment
from ..experiment.plant import TruePaths, stack_outputs
from ..native import ffi, lib, owned
from ..native.designs import Loan
from .engine import Command, Engine, Report

SET_TEMPERATURE = -1  # a command for the simulator itself; the value is in Celsius
_FINEST_CELSIUS = 0.02  # a smaller step of a ramp changes the paths by less than -55 dB


class Simulator:
    def __init__(self, experiment: Experiment) -> None:
        simulation, paths = experiment.config.simulation, experiment.true_paths
        assert simulation and paths
        self._duct = simulation.duct
        self._rate = experiment.config.rate
        self._engine = Engine(experiment.layout, experiment.seed("probe"))
        self._clock = 0
        self._due = time.monotonic() if experiment.source.real_time else None
        self._temperatures: list[Command] = []
        self._celsius = self._duct.celsius if self._duct else 0.0  # that the paths are made for
        self._ramp = [0, 0], [self._celsius] * 2  # the clock and the temperature at its two ends

        noise = experiment.noise.render(experiment.typical_noise_samples)
        heard = np.sqrt(np.mean(convolve(paths.from_noise, noise[:, None]) ** 2, axis=0))
        self._loan = Loan()
        self._extras: dict[str, Any] = {
            "mic_noise": list(heard * 10 ** (-simulation.snr_db / 20)),
            "seed": experiment.seed("mics"),
        }
        if simulation.turbulence_db is not None:
            self._extras["wind"] = self._loan.sections(wind(self._rate))
            self._extras["turbulence"] = list(heard * 10 ** (simulation.turbulence_db / 20))
        if stray := simulation.stray_tone:
            downstream = np.arange(len(heard)) >= experiment.layout.reference_mics
            self._extras["stray_frequency"] = stray.frequency / self._rate
            self._extras["stray"] = list(downstream * heard * np.sqrt(2) * 10 ** (stray.level_db / 20))
        loan = Loan()
        plant = lib.ancd_plant_create(self._engine.native, self._spec(paths, loan))
        self._plant = owned(plant, lib.ancd_plant_destroy)

    def _spec(self, paths: TruePaths, loan: Loan) -> Any:
        filters = {
            "primary": loan.filter(paths.from_noise),
            "secondary": loan.filter(stack_outputs([paths.secondary, paths.virtual])),
            "feedback": loan.filter(paths.feedback),
        }
        return ffi.new("ancd_plant_spec *", filters | self._extras)

    def send(self, commands: Iterable[Command]) -> None:
        for command in commands:
            if command.kind == lib.ANCD_NEW_SCHEDULE:
                self._temperatures.clear()
            if command.kind == SET_TEMPERATURE:
                self._temperatures.append(command)
            else:
                self._engine.send([command])

    def set_paths(self, paths: TruePaths) -> None:
        """Of the same sizes as before."""
        loan = Loan()
        lib.ancd_plant_change(self._plant, self._spec(paths, loan))

    def _warm(self) -> None:
        while self._temperatures and self._temperatures[0].at <= self._clock:
            step = self._temperatures.pop(0)
            self._ramp = [step.at, step.at + step.over], [float(np.interp(step.at, *self._ramp)), step.value]
        over = self._clock >= self._ramp[0][1]
        celsius = self._ramp[1][1] if over else float(np.interp(self._clock, *self._ramp))
        if self._duct and abs(celsius - self._celsius) > (0 if over else _FINEST_CELSIUS):
            self._celsius = celsius
            self.set_paths(TruePaths.of_duct(self._duct.model_copy(update={"celsius": celsius}), self._rate))

    def poll(self, samples: int) -> Report:
        self._warm()
        if self._temperatures:
            samples = min(samples, self._temperatures[0].at - self._clock)
        # A quarter of a second at a time, so that the supervisor answers about as late as on a card.
        samples = min(samples, self._rate // 4)
        lib.ancd_plant_run(self._plant, samples)
        self._clock += samples
        if self._due is not None:
            # Time that went on fitting is not made up for.
            self._due = max(self._due, time.monotonic() - 0.25) + samples / self._rate
            time.sleep(max(self._due - time.monotonic(), 0))
        return self._engine.report()

    def close(self) -> None:
        pass
