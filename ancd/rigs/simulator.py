"""The engine on a simulated rig."""

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..acoustics.noise import wind, with_finite_power
from ..arrays import Array, convolve, fit_length
from ..experiment.experiment import Experiment
from ..experiment.plant import TruePaths
from ..native import ffi, lib, owned
from ..native.designs import Loan
from .engine import Command, Engine, Report
from .upsets import Upsets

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
        self._celsius = self._duct.celsius if self._duct else 0.0  # that the paths are made for

        noise = with_finite_power(experiment.noise).render(experiment.typical_noise_samples)
        heard = np.sqrt(np.mean(convolve(paths.from_noise, noise[:, None]) ** 2, axis=0))
        heard = paths.recorded.levels if paths.recorded else heard
        self.upsets = Upsets(experiment, heard)
        self._loan = Loan()
        self._extras: dict[str, Any] = {
            "mic_noise": list(heard * 10 ** (-simulation.snr_db / 20)),
            "seed": experiment.seed("mics"),
            "monitor_mics": experiment.layout.monitor_mics,
        }
        if simulation.turbulence_db is not None:
            self._extras["wind"] = self._loan.sections(wind(self._rate))
            self._extras["turbulence"] = list(heard * 10 ** (simulation.turbulence_db / 20))
        if stray := simulation.stray_tone:
            downstream = np.arange(len(heard)) >= experiment.layout.reference_mics
            self._extras["stray_frequency"] = stray.frequency / self._rate
            self._extras["stray"] = list(downstream * heard * np.sqrt(2) * 10 ** (stray.level_db / 20))
        if cone := simulation.loudspeaker:
            self._extras["resonance"] = 2 * np.pi * cone.resonance / self._rate
            self._extras["rated_drive"] = cone.rated_drive
        loan = Loan()
        # With room for the longest paths that the schedule will bring.
        self._paths, self._replaced = paths, dict[str, Array]()
        self._taps = max(map(len, paths.scheduled.values()), default=0)
        self._taps = self._taps and max(self._taps, len(paths.primary), len(paths.secondary))
        plant = lib.ancd_plant_create(self._engine.native, self._spec(paths, loan))
        self._plant = owned(plant, lib.ancd_plant_destroy)
        self._recording: Any = None  # until it has been rewound for the baseline
        if paths.recorded:
            values, repeat_from = paths.recorded.lasting((experiment.config.duration or 0) * self._rate)
            spec = [len(values), repeat_from, values.shape[1], self._loan.doubles(values)]
            self._recording = ffi.new("ancd_recording_spec *", spec)
            lib.ancd_plant_play(self._plant, self._recording)

    def _spec(self, paths: TruePaths, loan: Loan) -> Any:
        if self._taps:
            now = {"primary": paths.primary, "secondary": paths.secondary} | self._replaced
            primary, secondary = (fit_length(path, self._taps) for path in now.values())
            paths = replace(paths, primary=primary, secondary=secondary)
        filters = {
            "primary": loan.filter(paths.from_noise),
            "secondary": loan.filter(paths.from_speakers),
            "feedback": loan.filter(paths.feedback),
        }
        if paths.outlet is not None:
            filters["outlet_primary"] = loan.filter(paths.outlet[:, :, :1])
            filters["outlet_secondary"] = loan.filter(paths.outlet[:, :, 1:])
        return ffi.new("ancd_plant_spec *", filters | self._extras)

    def send(self, commands: Iterable[Command]) -> None:
        commands = list(commands)
        if self._recording and any(command.kind == lib.ANCD_NEW_SCHEDULE for command in commands):
            lib.ancd_plant_play(self._plant, self._recording)
            self._recording = None
        self._engine.send(commands)

    def set_paths(self, paths: TruePaths) -> None:
        """Of the same sizes as before."""
        loan, self._paths = Loan(), replace(paths, scheduled=self._paths.scheduled)
        lib.ancd_plant_change(self._plant, self._spec(paths, loan))

    def _upset(self) -> None:
        upsets = self.upsets
        for step in (step for at, step in upsets.pending if at <= self._clock and step.paths):
            self._replaced |= {
                name: self._paths.scheduled[f"{name} {spec!r}"] for name, spec in step.paths.items()
            }
            self.set_paths(self._paths)
        upsets.take_due(self._clock)
        lib.ancd_plant_upset(self._plant, ffi.new("ancd_upsets *", upsets.wiring(self._clock)))
        celsius, over = upsets.celsius.at(self._clock), self._clock >= upsets.celsius.clocks[1]
        if self._duct and abs(celsius - self._celsius) > (0 if over else _FINEST_CELSIUS):
            self._celsius = celsius
            self.set_paths(TruePaths.of_duct(self._duct.model_copy(update={"celsius": celsius}), self._rate))

    def poll(self, samples: int) -> Report:
        self._upset()
        if self.upsets.pending:
            samples = min(samples, self.upsets.pending[0][0] - self._clock)
        # A quarter of a second at a time, so that the supervisor answers about as late as on a card.
        samples = min(samples, self._rate // 4)
        sound = self.upsets.sound(self._clock, samples)
        lib.ancd_plant_run(
            self._plant, samples, ffi.NULL if sound is None else ffi.from_buffer("double[]", sound)
        )
        self._clock += samples
        if self._due is not None:
            # Time that went on fitting is not made up for.
            self._due = max(self._due, time.monotonic() - 0.25) + samples / self._rate
            time.sleep(max(self._due - time.monotonic(), 0))
        return self._engine.report()

    def close(self) -> None:
        pass
