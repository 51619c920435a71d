"""A config with every file loaded and checked. Making one makes no sound."""

from dataclasses import dataclass, replace

import numpy as np

from ..config.files import ConfigSource
from ..config.schema import Config
from ..control.algorithms import Plant
from ..control.virtual_sensing import design_sensor
from ..errors import blaming
from ..identification.model import RigModel
from ..native.designs import ChainDesign, NoiseDesign
from ..records.layout import Layout
from .plant import TruePaths


@dataclass(frozen=True, eq=False)
class Experiment:
    source: ConfigSource
    config: Config
    layout: Layout
    noise: NoiseDesign
    true_paths: TruePaths | None
    model: RigModel | None  # None if it is to be measured, or not needed
    notes: list[str]  # what was assumed or passed over

    @property
    def needs_model(self) -> bool:
        return self.config.controller.needs_model or self.config.virtual_sensing is not None

    @property
    def can_measure(self) -> bool:
        """The paths to a virtual point cannot be measured once its microphone is gone."""
        return self.layout.virtual_mics == self.layout.estimates or not self.layout.estimates

    @property
    def typical_noise_samples(self) -> int:
        """Enough of the noise to tell its level."""
        noise = self.config.noise
        whole = {"file": len(self.noise.values), "sweep": self.config.samples(noise.period)}
        return min(max(whole.get(noise.kind, 0), 30000), 1 << 20)

    def seed(self, purpose: str) -> int:
        return seed_for(self.config, purpose)

    def design_chain(self, model: RigModel | None) -> ChainDesign:
        layout, sensing = self.layout, self.config.virtual_sensing
        plant = Plant(layout.references, layout.speakers, layout.estimates or layout.error_mics)
        with blaming("controller"):
            if model is None:
                return ChainDesign(self.config.controller.design(plant))
            sensor, secondary, allowance = None, model.secondary, 1.0
            if sensing:
                assert model.calibration and model.virtual is not None
                sensor, secondary = design_sensor(
                    sensing.method, model.calibration, model.secondary, model.virtual
                )
                allowance = max(model.calibration.physical_rise, 1.0)
            plant = replace(plant, secondary=secondary, noise_estimate=model.noise_estimate)
            return ChainDesign(self.config.controller.design(plant), model.feedback, sensor, allowance)

    def stand_in_chain(self) -> ChainDesign:
        """As costly as the real one, for when the model is still to be measured."""
        layout = self.layout
        if self.model and (self.model.calibration or not layout.estimates):
            return self.design_chain(self.model)
        taps, mics = layout.rate // 4, layout.estimates or layout.error_mics
        decay = np.exp(-8 * np.arange(taps) / taps)[:, None, None]
        secondary = 0.05 * decay * np.random.default_rng(0).standard_normal((taps, mics, layout.speakers))
        with blaming("controller"):
            return ChainDesign(
                self.config.controller.design(Plant(layout.references, layout.speakers, mics, secondary))
            )


def seed_for(config: Config, purpose: str) -> int:
    entropy = [config.simulation.seed, *purpose.encode()] if config.simulation else None
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])
