"""A config with every file loaded and checked. Making one makes no sound."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..acoustics.duct import anti_alias
from ..arrays import Array, fit_length
from ..config.files import ConfigSource
from ..config.schema import Config
from ..control.algorithms import Auto, BlockRls, ControllerSettings, MixedRls, Plant
from ..control.band import Band
from ..control.design import design_controller
from ..control.virtual_sensing import design_sensor
from ..control.whitening import after_output_filter
from ..control.whole_filter import WholeFilter
from ..dsp.iir import both_resamplers
from ..errors import InputError, blaming
from ..identification.model import RigModel
from ..native.designs import ChainDesign, ControllerDesign, NoiseDesign, PathsDesign, SensorDesign
from ..plugins.designing import Surroundings
from ..plugins.trial import Pace
from ..records.layout import Layout
from .past_run import StoredFilter
from .plant import TruePaths
from .replay import Replay
from .start import Start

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
    auto: Auto | None = None  # the controller as it was written, if the config's own was chosen for it
    start: Start | None = None
    replay: Replay | None = None

    def __post_init__(self) -> None:
        if isinstance(auto := self.config.controller, Auto):
            fits = self.wanted_taps(auto) <= self.reckoned_taps(auto)
            chosen = auto.as_one_of(MixedRls if fits else BlockRls)
            object.__setattr__(self, "auto", auto)
            object.__setattr__(self, "config", self.config.model_copy(update={"controller": chosen}))
        cables = [*self.layout.inputs, *(f"control_{i + 1}" for i in range(self.layout.speakers))]
        for index, step in enumerate(self.config.schedule):
            if step.channel and step.channel not in cables:
                raise InputError(
                    f"schedule[{index}].channel: this rig has no {step.channel!r}; "
                    f"choose from {', '.join(cables)}"
                )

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
        if self.start and self.start.stored.noise_lead and self.start.stored.rate == config.rate:
            return self.start.stored.noise_lead  # that its weights were made for
        taps = max(config.controller.length, config.rate // 8 * config.controller.grows)
        return min(taps // 8, config.samples(0.016), 256)

    @property
    def delay_step(self) -> float:
        """In samples. A card's delay moves by whole frames, and a simulation's is taken to do so too."""
        return self.config.rate / (self.config.audio.sample_rate if self.config.audio else 48000)

    @property
    def reference_lead(self) -> int | None:
        """As StoredFilter.noise_lead: None where the reference is a microphone."""
        if self.replay:
            return self.replay.noise_lead
        return None if self.config.reference_mics else self.noise_lead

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
        return self.config.band

    @property
    def plant(self) -> Plant:
        layout = self.layout
        plant = self.config.controller.plant(
            layout.references, layout.speakers, layout.estimates or layout.error_mics
        )
        return replace(plant, surroundings=Surroundings(output_rms=self.config.safety.output_rms))

    @property
    def first_taps(self) -> int:
        controller = self.config.controller
        taps = self.start.taps if self.start else controller.length
        return min(taps, self.affordable_taps or taps)

    @property
    def most_taps(self) -> int:
        controller, plant, rate = self.config.controller, self.plant, self.config.rate
        if not (controller.grows and self.config.supervise):
            return self.first_taps
        reckoned = self.reckoned_taps(controller)
        most = min(controller.longest(plant), _LONGEST_SECONDS * rate, self.affordable_taps or reckoned)
        return max(most, self.first_taps)

    def wanted_taps(self, auto: Auto) -> int:
        return auto.wanted_taps(self.plant, self.config.rate, sweeps=self.config.noise.kind == "sweep")

    def reckoned_taps(self, algorithm: ControllerSettings) -> int:
        """That a plain PC can afford."""
        return int(_WORK_A_SECOND / (self.config.rate * algorithm.work_a_tap(self.plant)))

    def target_path(self, model: RigModel) -> Array:
        """From the loudspeakers to what is minimised."""
        return self._sensing(model)[1]

    def _sensing(self, model: RigModel) -> tuple[SensorDesign | None, Array]:
        if (sensing := self.config.virtual_sensing) is None:
            return None, model.secondary
        assert model.calibration and model.virtual is not None
        return design_sensor(sensing.method, model.calibration, model.secondary, model.virtual)

    def _design(self, plant: Plant, taps: int) -> ChainDesign:
        config, audio = self.config, self.config.audio
        pace = Pace.of(config.rate, audio.sample_rate, audio.block) if audio else None
        around = Surroundings(
            config.rate, self.band.weighting, config.safety.output_limit, pace, config.safety.output_rms
        )
        plant = replace(plant, surroundings=around)
        with blaming("controller"):
            design = design_controller(self.config.controller.model_copy(update={"taps": taps}), plant)
        design = replace(
            design, settings=design.settings | {"history": self.most_taps, "unaided": not config.supervise}
        )
        design = self.band.applied_to(design)
        if self.start and not self.config.controller.learns:
            design = self.start.with_its_highpass(design, self.band)
        return ChainDesign(design, hearing=self.band.hearing)

    def start_weights(self, design: ControllerDesign) -> tuple[Array, float]:
        """From `start_from`; and by how many dB the error of their conversion is under them."""
        assert self.start
        return self.start.weights_for(design, self.band, self.reference_lead or 0, self.converters)

    def stored_filter(self, design: ControllerDesign) -> StoredFilter:
        """With weights of zero."""
        whole, structure = WholeFilter.of(design), self.config.controller.structure
        own_output = self.config.controller.has_own_output
        return StoredFilter(whole, self.config.rate, structure, self.reference_lead, own_output)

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
        return replace(
            chain, feedback=model.feedback, sensor=sensor, allowance=allowance, to_physical=model.secondary
        )

    def design_paths(self, model: RigModel, running: ControllerDesign) -> PathsDesign:
        sensor, secondary = self._sensing(model)
        seen, to_virtual = after_output_filter(secondary, running), sensor.to_virtual if sensor else None
        return PathsDesign(seen, model.feedback, model.secondary, to_virtual, secondary)

    def stand_in_chain(self, taps: int) -> ChainDesign:
        """As costly as the real one, for when the model is still to be measured."""
        if self.model and (self.model.calibration or not self.layout.estimates):
            return self.design_chain(self.model, taps)
        plant, length = self.plant, self.config.rate // 4
        decay = np.exp(-8 * np.arange(length) / length)[:, None, None]
        secondary = (
            0.05 * decay * np.random.default_rng(0).standard_normal((length, plant.mics, plant.speakers))
        )
        chain = self._design(replace(plant, secondary=secondary), taps)
        return chain if self.layout.estimates else replace(chain, to_physical=secondary)


def seed_for(config: Config, purpose: str) -> int:
    entropy = [config.simulation.seed, *purpose.encode()] if config.simulation else None
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])
