"""Loads and checks every file that a config names."""

import math
import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..acoustics import noise as noises
from ..acoustics.phase import turned, worst_miss_deg
from ..arrays import Array
from ..config.files import ConfigSource
from ..config.schema import Config
from ..config.sections import ModelFiles, Noise, PathFile, Recording, SimulatedPaths
from ..errors import InputError, blaming
from ..identification.model import RigModel, read_rig_model
from ..native.designs import NoiseDesign
from ..records.folder import MODEL
from ..records.layout import Layout
from ..records.signals import MAX_BYTES, SLACK
from .data_files import DataFiles
from .experiment import Experiment, seed_for
from .past_run import open_run
from .plant import RecordedNoise, TruePaths
from .replay import Replay, replay_of
from .start import FAITHFUL_DB, USABLE_DB, Start, read_start

_PHASE_MISS_DEG = 2


class _Loader:
    def __init__(self, source: ConfigSource, config: Config) -> None:
        self._source, self._config = source, config
        self.notes: list[str] = []
        self._files = DataFiles(config.rate, self.notes)
        self._path = self._files.path
        self.replay: Replay | None = None

    def noise(self, paths: TruePaths | None) -> NoiseDesign:
        noise, rate = self._config.noise, self._config.rate
        if paths and paths.recorded:
            if noise.model_copy(update={"level": Noise().level}) != Noise():
                self.notes.append("noise: is passed over, as the recorded signals take its place")
            # A steady 1, by which the simulator fades and scales the recorded signals.
            return noises.recording(1, np.ones(1))
        if noise.kind == "file":
            assert noise.file
            first, *others = noise.file.mics or [1]
            if others:
                self.notes.append(
                    f"noise.file: only channel {first} is used, and every microphone hears that one, so the "
                    "result may be far too good; for a recorded reference and disturbance, use "
                    "simulation.recording"
                )
            signal = self._files.channel("noise.file", noise.file, first)
            return noises.recording(noise.level, np.roll(signal, -int(noise.start_share * len(signal))))
        if noise.kind == "alpha-stable":
            return noises.alpha_stable(noise.level, noise.alpha, noise.band, rate)
        if noise.kind == "tones":
            return noises.tones(noise.level, noise.frequencies, rate)
        if noise.kind == "fan":
            return noises.fan(noise.level, noise.edges(rate), noise.blade(rate), rate)
        if noise.kind == "sweep":
            return noises.sweep(noise.level, noise.edges(rate), noise.period, rate)
        return (
            noises.white(noise.level)
            if noise.kind == "white"
            else noises.band(noise.level, noise.edges(rate), rate)
        )

    def _recorded(self, recording: Recording) -> RecordedNoise:
        key, rate = "simulation.recording", self._config.rate
        references = (
            self._files.recording(f"{key}.reference", recording.reference) if recording.reference else []
        )
        signals = references + self._files.recording(f"{key}.disturbance", recording.disturbance)
        shortest, longest = min(map(len, signals)), max(map(len, signals))
        if longest > shortest + 1:
            self.notes.append(
                f"{key}: the signals last from {shortest / rate:g} to {longest / rate:g} s; they are taken "
                "to begin together, and cut to the shortest"
            )
        values = np.stack([signal[:shortest] for signal in signals], axis=1)
        return RecordedNoise([values], len(references), len(signals) - len(references), rate)

    def _paths_from_files(self, files: SimulatedPaths, recording: Recording | None) -> TruePaths:
        def optional(name: str, mics: int | None, sources: int) -> Array:
            if spec := getattr(files, name):
                return self._path(f"simulation.paths.{name}", spec, (mics, sources))
            return np.zeros((1, mics or 0, sources))

        recorded = self._recorded(recording) if recording else None
        primary = optional("primary", recorded.mics if recorded else None, 1)
        secondary = self._path("simulation.paths.secondary", files.secondary, (primary.shape[1], None))
        reference = optional("reference", recorded.references if recorded else None, 1)
        virtual_primary, speakers = optional("virtual_primary", None, 1), secondary.shape[2]
        feedback = optional("feedback", reference.shape[1], speakers)
        virtual = optional("virtual_secondary", virtual_primary.shape[1], speakers)
        return TruePaths(reference, primary, virtual_primary, feedback, secondary, virtual, recorded)

    def true_paths(self) -> TruePaths | None:
        simulation = self._config.simulation
        if simulation is None:
            return None
        if simulation.replay:
            with blaming("simulation.replay"):
                self.replay = replay_of(open_run(Path(simulation.replay)), self._config.rate)
            self.notes += [f"simulation.replay: {note}" for note in self.replay.notes]
            return self.replay.paths
        if simulation.paths:
            return self._paths_from_files(simulation.paths, simulation.recording)
        assert simulation.duct
        return TruePaths.of_duct(simulation.duct, self._config.rate)

    def with_scheduled_paths(self, paths: TruePaths) -> TruePaths:
        scheduled = {}
        for index, step in enumerate(self._config.schedule):
            for name, spec in step.paths.items():
                key = f"schedule[{index}].{name}"
                if name == "primary" and paths.recorded:
                    raise InputError(f"{key}: recorded signals come by no primary path; remove it")
                scheduled[f"{name} {spec!r}"] = self._path(key, spec, getattr(paths, name).shape[1:])
        return replace(paths, scheduled=scheduled)

    def with_duration(self, recorded: RecordedNoise) -> Config:
        config = self._config
        if not recorded.references and config.controller.structure != "feedback":
            raise InputError("controller.structure: the recorded signals have no reference; write `feedback`")
        if config.duration is None and recorded.seconds <= config.baseline:
            raise InputError(
                f"baseline: the recorded signals last only {recorded.seconds:g} s; make it shorter than that"
            )
        if (config.duration or 0) > recorded.seconds + 0.01:
            self.notes.append(
                f"duration: the recorded signals last {recorded.seconds:g} s and then repeat, which flatters "
                "a long filter"
            )
        self._config = config.model_copy(update={"duration": config.duration or recorded.seconds})
        return self._config

    def layout(self, paths: TruePaths | None) -> Layout:
        if paths and self._config.simulation:
            windy = self._config.simulation.turbulence_db is not None
            references, errors, virtual = (
                path.shape[1] for path in (paths.reference, paths.primary, paths.virtual)
            )
            return Layout(
                self._config.rate,
                references,
                paths.secondary.shape[2],
                errors,
                virtual,
                simulated=True,
                windy=windy or bool(paths.recorded and paths.recorded.is_windy),
                generates=paths.recorded is None or references > 0,
                monitor_mics=0 if paths.monitors is None else paths.monitors.shape[1],
                outlet_modes=0 if paths.outlet is None else paths.outlet.shape[1],
            )
        assert self._config.audio
        wiring = self._config.audio.channels
        return Layout(
            self._config.rate,
            len(wiring.reference),
            len(wiring.control),
            len(wiring.error),
            len(wiring.virtual),
            generates=wiring.noise is not None,
            monitor_mics=len(wiring.monitor),
        )

    def _exact_model(self, paths: TruePaths) -> RigModel:
        assert self._config.simulation
        late = [(self._config.simulation.model_delay, 0), (0, 0), (0, 0)]
        model = self.replay.model if self.replay else paths.as_model(self._config.rate)
        if degrees := self._config.simulation.model_phase_deg:
            model = self._turned(model, degrees)
        return model.with_paths({name: np.pad(path, late) for name, path in model.paths.items()})

    def _turned(self, model: RigModel, degrees: float) -> RigModel:
        """The feedback path stays true, as it takes no part in the gradient."""
        paths = {name: path for name, path in model.paths.items() if name != "feedback"}
        others = {name: turned(path, degrees, model.rate) for name, path in paths.items()}
        miss = max(worst_miss_deg(paths[name], others[name], degrees, model.rate) for name in paths)
        if miss > _PHASE_MISS_DEG:
            self.notes.append(
                f"simulation.model_phase_deg: at some frequencies the turn is {miss:.0f} degrees off, as a "
                "causal model can only come near it; a secondary path with more delay turns better"
            )
        return model.with_paths(model.paths | others)

    def _imported_model(self, files: ModelFiles, layout: Layout) -> RigModel:
        secondary = self._path("model.secondary", files.secondary, (layout.error_mics, layout.speakers))
        feedback = None
        if files.feedback and layout.reference_mics:
            feedback = self._path("model.feedback", files.feedback, (layout.reference_mics, layout.speakers))
        return RigModel(layout.rate, secondary, feedback)

    def cure(self, file: str = "MODEL.npz") -> str:
        return f"run `ancd identify {shlex.quote(str(self._source.file))} -o {shlex.quote(file)}`"

    def model(self, layout: Layout, paths: TruePaths | None) -> RigModel | None:
        choice = self._config.model
        if isinstance(choice, ModelFiles):
            return self._imported_model(choice, layout)
        if choice in ("identify", "exact"):
            return self._exact_model(paths) if choice == "exact" and paths else None
        with blaming("model"):
            if not Path(choice).exists():
                raise InputError(f"{choice} does not exist; write `identify`, or {self.cure(choice)}")
            choice = str(Path(choice) / MODEL) if (Path(choice) / MODEL).exists() else choice
            stored = read_rig_model(Path(choice))
            if stored is None:
                return self._imported_model(ModelFiles(secondary=PathFile(file=choice)), layout)
            references = layout.reference_mics if stored.feedback is None else stored.feedback.shape[1]
            made_for = (*stored.secondary.shape[1:], layout.reference_mics and references)
            if made_for != (layout.error_mics, layout.speakers, layout.reference_mics):
                raise InputError(
                    f"{choice} is for other channels: {made_for[0]} error microphones, {made_for[1]} "
                    f"loudspeakers and {made_for[2]} reference microphones; {self.cure(choice)}"
                )
            return replace(stored, feedback=stored.feedback if layout.reference_mics else None).at_rate(
                layout.rate
            )

    def estimates(self, layout: Layout, model: RigModel | None) -> int:
        """How many virtual points there are."""
        choice = self._config.model
        if self._config.virtual_sensing is None:
            return 0
        if model is None or (choice == "exact" and not model.calibration):
            if not layout.virtual_mics:
                simulation, key = self._config.simulation, "audio.channels.virtual"
                if simulation and (simulation.replay or simulation.recording):
                    raise InputError(
                        "virtual_sensing: no virtual microphone was recorded; remove this section"
                    )
                if simulation:
                    key = f"simulation.{'duct.virtual_mics' if simulation.duct else 'paths.virtual_primary'}"
                raise InputError(
                    f"virtual_sensing: calibrating needs a microphone at the virtual point; add `{key}` and "
                    f"{self.cure()}, then give that file as `model`"
                )
            return layout.virtual_mics
        if (
            model.calibration
            and model.virtual is not None
            and layout.virtual_mics in (0, model.virtual.shape[1])
        ):
            return int(model.virtual.shape[1])
        file = choice if isinstance(choice, str) else "MODEL.npz"
        raise InputError(
            f"model: holds no calibration for these virtual microphones at {layout.rate} Hz; "
            f"put a microphone at each virtual point and {self.cure(file)}"
        )


def _check_recording(config: Config, layout: Layout) -> None:
    most = MAX_BYTES / (SLACK * 4 * len(layout.channels) * config.rate)
    if min(config.record.keep, config.duration or np.inf) > most:
        raise InputError(f"record.keep: a WAV file holds at most {int(most)} s of these signals; lower it")


def with_start(experiment: Experiment, start: Start) -> Experiment:
    """Finds the length at which the stored weights are still the same filter."""
    config, notes = experiment.config, experiment.notes
    controller = config.controller
    lengths = [controller.length]
    if controller.taps == "auto":
        shortest = math.ceil(start.shortest * config.rate / start.stored.rate)
        most = controller.longest(experiment.plant)
        lengths = sorted({min(shortest + config.samples(more), most) for more in (0, 0.05, 0.15, 0.5)})
    trials: list[tuple[float, Experiment]] = []
    for taps in lengths:
        trial = replace(experiment, start=replace(start, taps=taps))
        trials.append((trial.start_weights(trial.stand_in_chain(taps).controller)[1], trial))
        if trials[-1][0] >= FAITHFUL_DB:
            break
    best = min(max(under_db for under_db, _ in trials) - 1, FAITHFUL_DB)
    under_db, experiment = next(trial for trial in trials if trial[0] >= best)
    converted = (
        f"{start.shortest} weights at {start.stored.rate:g} Hz become {experiment.first_taps} "
        f"at {config.rate} Hz"
    )
    if under_db < USABLE_DB:
        raise InputError(
            f"if its {converted} behind this algorithm's filters, they are "
            f"{100 * 10 ** (-under_db / 20):.0f} % wrong; use that run's `rate` and `band`, and at least "
            "its `taps`"
        )
    if math.isfinite(under_db):
        notes.append(
            f"controller.start_from: its {converted}, with an error {under_db:.0f} dB under their output"
        )
    return experiment


def _cautions(config: Config) -> Iterator[str]:
    controller = config.controller
    if config.simulation and config.model != "exact":
        wrong = (key for key in ("model_delay", "model_phase_deg") if getattr(config.simulation, key))
        yield from (f"simulation.{key}: is passed over, as it goes only with `model: exact`" for key in wrong)
    if (rms := config.safety.output_rms) and rms >= config.safety.output_limit:
        yield (
            f"safety.output_rms: {rms:g} protects nothing, since no sample exceeds the output_limit of "
            f"{config.safety.output_limit:g}; give it as a share of full scale, not in volts or watts"
        )
    if not (controller.learns or controller.start_from):
        yield (
            "controller.algorithm: `fixed` cancels nothing until it has weights; give controller.start_from, "
            "or call `set_weights` from Python"
        )


def load_experiment(source: ConfigSource, *, to_measure: bool = False) -> Experiment:
    """`to_measure` passes over the config's model, which may be the file that is about to be made."""
    config, unused = source.load()
    if to_measure:
        config = config.model_copy(update={"model": "identify"})
    loader = _Loader(source, config)
    loader.notes += [f"controller.{key}: {config.controller.algorithm} does not use it" for key in unused]
    with blaming(source.file):
        paths = loader.true_paths()
        paths = paths and loader.with_scheduled_paths(paths)
        if paths and paths.recorded:
            config = loader.with_duration(paths.recorded)
        layout = loader.layout(paths)
        needs_model = config.controller.uses_model or config.virtual_sensing
        model = loader.model(layout, paths) if needs_model else None
        layout = replace(layout, estimates=loader.estimates(layout, model))
        if model and layout.reference_mics and model.feedback is None:
            loader.notes.append("model: holds no feedback path, so the loudspeakers stay in the reference")
        _check_recording(config, layout)
        noise = replace(loader.noise(paths), seed=seed_for(config, "noise"))
        experiment = Experiment(
            source, config, layout, noise, paths, model, loader.notes, replay=loader.replay
        )
        if config.controller.start_from and not to_measure:
            with blaming("controller.start_from"):
                start = read_start(config, layout, experiment.reference_lead, experiment.notes)
                experiment = with_start(experiment, start)
        experiment.stand_in_chain(experiment.first_taps)
    if not to_measure:
        experiment.notes.extend(_cautions(experiment.config))
    return experiment
