"""The engine on a simulated rig."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..acoustics.duct import Duct
from ..arrays import convolve
from ..experiment.experiment import Experiment
from ..experiment.plant import TruePaths, stack_outputs
from ..native import ffi, lib, owned
from ..native.designs import Loan
from .engine import Command, Engine, Report

SET_TEMPERATURE = -1  # a command for the simulator itself; the value is in Celsius


class Simulator:
    def __init__(self, experiment: Experiment) -> None:
        simulation, paths = experiment.config.simulation, experiment.true_paths
        assert simulation and paths
        self._duct: Duct | None = simulation.duct
        self._rate = experiment.config.rate
        self._engine = Engine(experiment.layout, experiment.seed("probe"))
        self._clock = 0
        self._temperatures: list[Command] = []

        noise = experiment.noise.render(experiment.typical_noise_samples)
        heard = np.sqrt(np.mean(convolve(paths.from_noise, noise[:, None]) ** 2, axis=0))
        self._extras = {
            "mic_noise": list(heard * 10 ** (-simulation.snr_db / 20)),
            "seed": experiment.seed("mics"),
        }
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

    def poll(self, samples: int) -> Report:
        while self._duct and self._temperatures and self._temperatures[0].at <= self._clock:
            duct = self._duct.model_copy(update={"celsius": self._temperatures.pop(0).value})
            loan = Loan()
            lib.ancd_plant_change(self._plant, self._spec(TruePaths.of_duct(duct, self._rate), loan))
        if self._temperatures:
            samples = min(samples, self._temperatures[0].at - self._clock)
        # A quarter of a second at a time, so that the supervisor answers about as late as on a card.
        samples = min(samples, self._rate // 4)
        lib.ancd_plant_run(self._plant, samples)
        self._clock += samples
        return self._engine.report()

    def close(self) -> None:
        pass
