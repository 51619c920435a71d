"""Loads and checks every file that a config names."""

import shlex
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..acoustics import noise as noises
from ..acoustics.path import response_of, trimmed
from ..arrays import Array
from ..config.files import ConfigSource
from ..config.schema import Config
from ..config.sections import ModelFiles, PathFile, SimulatedPaths
from ..control.algorithms import MAX_PATH_TAPS
from ..errors import InputError, InputWarning, blaming
from ..formats.path_files import at_rate, load_path, load_recording
from ..identification.model import RigModel, read_rig_model
from ..native import lib
from ..native.designs import NoiseDesign
from ..records.layout import Layout
from ..records.signals import MAX_BYTES, SLACK
from .experiment import Experiment, seed_for
from .plant import TruePaths


class _Loader:
    def __init__(self, source: ConfigSource, config: Config) -> None:
        self._source, self._config = source, config
        self.notes: list[str] = []

    def _note_rate(self, key: str, file: str, stated: float | None) -> None:
        if stated is None:
            self.notes.append(
                f"{key}: {Path(file).name} states no rate, so it is taken to be at {self._config.rate} Hz"
            )

    def _path(self, key: str, spec: PathFile, shape: tuple[int | None, int | None]) -> Array:
        with blaming(key):
            with warnings.catch_warnings(record=True, action="always", category=InputWarning) as doubts:
                path = load_path(**spec.model_dump())
            self.notes += [f"{key}: {Path(spec.file).name}: {doubt.message}" for doubt in doubts or []]
            self._note_rate(key, spec.file, path.rate)
            response = response_of(at_rate(path, self._config.rate))
            # One row of paths reads the same from either side.
            if 1 in response.shape[1:] and spec.axes is None and shape[0] == 1:
                response = response.reshape(len(response), 1, -1)
            response = trimmed(response, 1e-16)
            found = response.shape[1:]
            if any(wanted not in (None, count) for wanted, count in zip(shape, found, strict=True)):
                raise InputError(
                    f"{spec.file} reads as {found[0]} microphones by {found[1]} sources, but the rig has "
                    f"{shape[0] or found[0]} by {shape[1] or found[1]}; check `variable` and `axes`, "
                    "or pick `mics` and `speakers`"
                )
            if len(response) > MAX_PATH_TAPS or max(found) > lib.ANCD_MAX_CHANNELS:
                raise InputError(
                    f"{spec.file} has shape {response.shape}; the limits are {MAX_PATH_TAPS} taps "
                    f"and {lib.ANCD_MAX_CHANNELS} channels, so cut it, or pick `mics` and `speakers`"
                )
            return response

    def noise(self) -> NoiseDesign:
        noise, rate = self._config.noise, self._config.rate
        if noise.kind == "file":
            assert noise.file
            with blaming("noise.file"):
                signal, stated = load_recording(
                    Path(noise.file.file),
                    rate,
                    noise.file.variable,
                    noise.file.file_rate,
                    *(noise.file.mics or [])[:1],
                )
            if not np.mean(signal**2) > 0:
                raise InputError(
                    f"noise.file: {noise.file.file} is silent at this rate; give a recording of noise"
                )
            self._note_rate("noise.file", noise.file.file, stated)
            return noises.recording(noise.level, signal)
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

    def _paths_from_files(self, files: SimulatedPaths) -> TruePaths:
        primary = self._path("simulation.paths.primary", files.primary, (None, 1))
        secondary = self._path("simulation.paths.secondary", files.secondary, (primary.shape[1], None))
        speakers = secondary.shape[2]
        reference = np.zeros((1, 0, 1))
        if files.reference:
            reference = self._path("simulation.paths.reference", files.reference, (None, 1))
        feedback = np.zeros((1, reference.shape[1], speakers))
        if files.feedback:
            feedback = self._path("simulation.paths.feedback", files.feedback, (reference.shape[1], speakers))
        return TruePaths(
            reference, primary, np.zeros((1, 0, 1)), feedback, secondary, np.zeros((1, 0, speakers))
        )

    def true_paths(self) -> TruePaths | None:
        simulation = self._config.simulation
        if simulation and simulation.duct:
            return TruePaths.of_duct(simulation.duct, self._config.rate)
        return self._paths_from_files(simulation.paths) if simulation and simulation.paths else None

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
                windy=windy,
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
        )

    def _exact_model(self, paths: TruePaths) -> RigModel:
        assert self._config.simulation
        late = [(self._config.simulation.model_delay, 0), (0, 0), (0, 0)]
        known = {"secondary": paths.secondary, "feedback": paths.feedback, "virtual": paths.virtual}
        model = RigModel(self._config.rate, paths.secondary)
        return model.with_paths({name: np.pad(path, late) for name, path in known.items() if path.size})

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
        if model is None or choice == "exact":
            if not layout.virtual_mics:
                key = "simulation.duct.virtual_mics" if layout.simulated else "audio.channels.virtual"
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


def load_experiment(source: ConfigSource, *, to_measure: bool = False) -> Experiment:
    """`to_measure` passes over the config's model, which may be the file that is about to be made."""
    config, unused = source.load()
    if to_measure:
        config = config.model_copy(update={"model": "identify"})
    loader = _Loader(source, config)
    loader.notes += [f"controller.{key}: {config.controller.algorithm} does not use it" for key in unused]
    with blaming(source.file):
        paths = loader.true_paths()
        layout = loader.layout(paths)
        needs_model = config.controller.uses_model or config.virtual_sensing
        model = loader.model(layout, paths) if needs_model else None
        layout = replace(layout, estimates=loader.estimates(layout, model))
        if model and layout.reference_mics and model.feedback is None:
            loader.notes.append("model: holds no feedback path, so the loudspeakers stay in the reference")
        _check_recording(config, layout)
        noise = replace(loader.noise(), seed=seed_for(config, "noise"))
        experiment = Experiment(source, config, layout, noise, paths, model, loader.notes)
        experiment.stand_in_chain(experiment.first_taps)
    return experiment
