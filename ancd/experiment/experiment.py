"""A config with every file loaded and checked. Making one makes no sound."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..acoustics.duct import anti_alias
from ..acoustics.iir import both_resamplers
from ..arrays import Array, fit_length
from ..config.files import ConfigSource
from ..config.schema import Config
from ..control.algorithms import Plant
from ..control.band import Band
from ..control.virtual_sensing import design_sensor
from ..control.whitening import after_output_filter
from ..errors import blaming
from ..identification.model import RigModel
from ..native.designs import ChainDesign, ControllerDesign, NoiseDesign, PathsDesign, SensorDesign
from ..records.layout import Layout
from .plant import TruePaths

# A simulation may not ask the clock, so it takes a quarter of real time on a plain PC to be so much work.
_WORK_A_SECOND = 2.5e8
_SPARE_TAPS = 16  # for a path that is followed to grow into
_LONGEST_SECONDS = 2  # of a filter that grows: no duct rings for longer


@dataclass(frozen=True, eq=False)
class Experiment:
    source: ConfigSource
    config: Config
    layout: Layout
    noise: NoiseDesign
    true_paths: TruePaths | None
    model: RigModel | None  # None if it is to be measured, or not needed
    notes: list[str]  # what was assumed or passed over
    affordable_taps: int | None = None  # as timed on this machine, for a card

    @property
    def needs_model(self) -> bool:
        return self.config.controller.uses_model or self.config.virtual_sensing is not None

    @property
    def follows(self) -> bool:
        return self.needs_model and self.config.identification.follow

    @property
    def can_measure(self) -> bool:
        """The paths to a virtual point cannot be measured once its microphone is gone."""
        return self.layout.virtual_mics == self.layout.estimates or not self.layout.estimates

    @property
    def noise_lead(self) -> int:
        """Samples by which a card's generated noise comes after its reference: as many as the taps
        can spare."""
        config = self.config
        if not config.audio or config.reference_mics:
            return 0
        taps = max(config.controller.length, config.rate // 8 * config.controller.grows)
        return min(taps // 8, config.samples(0.016), 256)

    @property
    def typical_noise_samples(self) -> int:
        """Enough of the noise to tell its level."""
        noise = self.config.noise
        whole = {"file": len(self.noise.values), "sweep": self.config.samples(noise.period)}
        return min(max(whole.get(noise.kind, 0), 30000), 1 << 20)

    def converters(self, frequencies: Array) -> Array:
        """The low-passes that are in every path, as far as they are known, at so many cycles a sample."""
        config = self.config
        if config.audio:
            return both_resamplers(frequencies, config.rate, config.audio.sample_rate)
        return (
            anti_alias(frequencies)
            if config.simulation and config.simulation.duct
            else np.ones_like(frequencies)
        )

    def seed(self, purpose: str) -> int:
        return seed_for(self.config, purpose)

    @cached_property
    def band(self) -> Band:
        return Band.of(self.config.controller.band, self.config.rate)

    @property
    def plant(self) -> Plant:
        layout = self.layout
        return self.config.controller.plant(
            layout.references, layout.speakers, layout.estimates or layout.error_mics
        )

    @property
    def first_taps(self) -> int:
        controller = self.config.controller
        return min(controller.length, self.affordable_taps or controller.length)

    @property
    def most_taps(self) -> int:
        controller, plant, rate = self.config.controller, self.plant, self.config.rate
        if not controller.grows:
            return self.first_taps
        blocks = plant.references * plant.speakers
        reckoned = int(_WORK_A_SECOND / (rate * blocks * plant.mics * (2 * blocks + plant.mics)))
        most = min(controller.longest(plant), _LONGEST_SECONDS * rate, self.affordable_taps or reckoned)
        return max(most, self.first_taps)

    def target_path(self, model: RigModel) -> Array:
        """From the loudspeakers to what is minimised."""
        return self._sensing(model)[1]

    def _sensing(self, model: RigModel) -> tuple[SensorDesign | None, Array]:
        if (sensing := self.config.virtual_sensing) is None:
            return None, model.secondary
        assert model.calibration and model.virtual is not None
        return design_sensor(sensing.method, model.calibration, model.secondary, model.virtual)

    def _design(self, plant: Plant, taps: int) -> ChainDesign:
        with blaming("controller"):
            design = self.config.controller.model_copy(update={"taps": taps}).design(plant)
        return ChainDesign(self.band.applied_to(design), hearing=self.band.hearing)

    def design_chain(self, model: RigModel | None, taps: int) -> ChainDesign:
        if model is None:
            return self._design(self.plant, taps)
        if self.follows:
            room = {name: fit_length(path, len(path) + _SPARE_TAPS) for name, path in model.paths.items()}
            model = model.with_paths(room)
        sensor, secondary = self._sensing(model)
        chain = self._design(
            replace(self.plant, secondary=secondary, noise_estimate=model.noise_estimate), taps
        )
        allowance = max(model.calibration.physical_rise, 1.0) if sensor and model.calibration else 1.0
        return replace(chain, feedback=model.feedback, sensor=sensor, allowance=allowance)

    def design_paths(self, model: RigModel, running: ControllerDesign) -> PathsDesign:
        sensor, secondary = self._sensing(model)
        sensed = (sensor.to_physical, sensor.to_virtual) if sensor else (None, None)
        return PathsDesign(after_output_filter(secondary, running), model.feedback, *sensed, secondary)

    def stand_in_chain(self, taps: int) -> ChainDesign:
        """As costly as the real one, for when the model is still to be measured."""
        if self.model and (self.model.calibration or not self.layout.estimates):
            return self.design_chain(self.model, taps)
        plant, length = self.plant, self.config.rate // 4
        decay = np.exp(-8 * np.arange(length) / length)[:, None, None]
        secondary = (
            0.05 * decay * np.random.default_rng(0).standard_normal((length, plant.mics, plant.speakers))
        )
        return self._design(replace(plant, secondary=secondary), taps)


def seed_for(config: Config, purpose: str) -> int:
    entropy = [config.simulation.seed, *purpose.encode()] if config.simulation else None
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])
