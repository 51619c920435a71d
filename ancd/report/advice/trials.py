"""Tries other settings, or another rig, on the end of a run's own signals.

A trial is the engine itself, with its limiter and its guard. An adaptive filter meets each sample before it
learns from it, so its result is always on data that it was not fitted to.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...acoustics import noise as noises
from ...arrays import Array, convolve, decibels
from ...config.files import ConfigSource
from ...control.algorithms import ALGORITHMS
from ...control.band import meter_filter
from ...control.design import design_controller
from ...control.distortion import Corrections, for_engine
from ...control.long_filter import Regression, most_to_try
from ...dsp.iir import filtered
from ...dsp.spectra import power_spectrum
from ...errors import InputError
from ...experiment.experiment import Experiment
from ...experiment.past_run import PastRun
from ...experiment.plant import RecordedNoise, TruePaths
from ...experiment.replay import model_of, trusted_frames
from ...identification.model import RigModel
from ...native import lib
from ...native.designs import PathsDesign
from ...records.layout import Layout, Signals
from ...records.log import Log
from ...rigs.engine import Command
from ...rigs.session import Session

_MOST_SAMPLES = 40_000
_MOST_WORK = 1e9  # multiply-adds in one trial: about a second on a plain PC
_SETTLE_SECONDS = 0.5  # before control, for the guard to learn the noise
PATH_CHANGES = ("temperature", "amplifier", "delay")
_CHANGES = (*PATH_CHANGES, "shift-reference", "noise-level", "fan-speed", "talk", "unplug", "plug")
_MOVING_DB = 3  # taken off a gain on a noise that moves, where the result turns on when control began
_STEADY_SECONDS = 5  # after a change, for a run to show what its settings can do
Settings = dict[str, Any]  # by keys such as controller.taps; None removes one


def _changes(run: PastRun) -> list[tuple[int, dict[str, Any]]]:
    """Those that were scheduled for the rig or the noise, each with the frame at which it was over."""
    steps = [event for event in run.events if event.get("do") in _CHANGES and event.get("t") is not None]
    return [(round((step["t"] + (step.get("over") or 0) - run.start_s) * run.rate), step) for step in steps]


def _steady_from(run: PastRun) -> int:
    """The frame after the last change, if enough follows it."""
    ends = (end + run.rate // 2 for end, _ in _changes(run) if end < run.frames - _STEADY_SECONDS * run.rate)
    return max(ends, default=0)


def _playing_from(run: PastRun) -> int:
    """The frame after the last mute or reset. The uncancelled noise of one would outweigh all the rest."""
    resets = [event["t"] for event in run.events if event.get("do") == "reset" and event.get("t")]
    ends = [end for end in resets + [last for _, last in run.mutes] if run.frame_at(end) < run.frames]
    return run.frame_at(max(ends) + _SETTLE_SECONDS) if ends else 0


def late_changes(run: PastRun, seconds: float = _STEADY_SECONDS) -> list[dict[str, Any]]:
    """Those that came during control, and so near the end that a new run would be decided by them."""
    since = max(run.frames - seconds * run.rate, (run.summary["baseline_s"] - run.start_s) * run.rate)
    return [step for end, step in _changes(run) if end >= since]


@dataclass(frozen=True, eq=False)
class Scene:
    """What a trial is run on. Signals are (samples, channels)."""

    reference: Array
    played: Array
    heard: Array  # at the error microphones, then the virtual ones; without any wind that is known
    wind: Array  # at the same, if it is known
    truth: Array  # the true disturbance at the same, in a simulation
    model: RigModel
    end: int  # the run's frame
    believed: RigModel | None = None  # the controller's model, where it is known to be another
    corrections: Corrections = ()  # of the loudspeakers' distortion, as the run left them

    @classmethod
    def of(cls, run: PastRun, *, before_pauses: bool = False) -> Self | None:
        """Of the run's end, or else its beginning. None if too little of that can be trusted."""
        try:
            model = model_of(run)
        except InputError:
            return None
        frames = [range(0), *trusted_frames(run, len(model.secondary))][-1]
        if not before_pauses:
            frames = range(max(frames.start, _playing_from(run)), frames.stop)
        elif run.pauses:
            frames = range(run.frame_at(run.pauses[0][0]))
        # The guard may pause control as soon as the baseline's second is over.
        shortest = run.rate * (1 if before_pauses else 1.25)
        if len(frames) < shortest or not (before_pauses or frames.stop >= run.frames - run.frames // 8):
            return None
        start = max(
            frames.start,
            frames.stop - max(_MOST_SAMPLES, 3 * run.rate),
            _steady_from(run) * (not before_pauses),
        )
        signals = run.read(start, frames.stop)
        virtual = bool(run.count("estimated_virtual") and run.count("virtual"))

        def both(error: str, at_virtual: str) -> Array:
            return np.hstack([signals[error], signals[at_virtual]][: 1 + virtual])

        heard, wind = both("error", "virtual"), both("turbulence", "virtual_turbulence")
        heard = heard - wind if wind.size else heard
        truth = both("disturbance", "virtual_disturbance")
        if not virtual:
            if run.count("estimated_virtual") and model.virtual is not None:
                # With no microphone there, the estimate stands in for one.
                heard, wind, truth = signals["estimated_virtual"], wind[:, :0], truth[:, :0]
                is_weighted = run.setting("virtual_sensing.method") == "lms-weights" and model.calibration
                path = is_weighted.array_weights[0] @ model.secondary if is_weighted else model.virtual
                model = replace(model, secondary=path)
            model = replace(model, virtual=None, calibration=None)
        return cls(
            signals["reference"],
            signals["control"],
            heard - heard.mean(axis=0),
            wind,
            truth,
            model,
            frames.stop,
            corrections=run.corrections,
        )

    @property
    def target(self) -> slice:
        """The columns of `heard` where quiet is wanted."""
        return slice(0 if self.model.virtual is None else self.model.secondary.shape[1], None)

    @property
    def target_path(self) -> Array:
        return self.model.secondary if self.model.virtual is None else self.model.virtual

    @cached_property
    def disturbance(self) -> Array:
        paths = [path for path in (self.model.secondary, self.model.virtual) if path is not None]
        return np.asarray(self.heard - np.hstack([convolve(path, self.played) for path in paths]))

    @property
    def unknown(self) -> int:
        """Samples at the start of `disturbance` that still hold sound which was played before it."""
        return min(len(self.target_path), len(self.heard) // 4) * bool(self.played[0].any())

    @property
    def scored(self) -> int:
        """The last so many samples are."""
        return (len(self.heard) - self.unknown) // 4

    def is_moving(self, rate: int) -> bool:
        """Whether the noise ends at other frequencies than it began, as a sweep does."""
        noise = self.disturbance[self.unknown :, self.target]
        parts = noise[: self.scored], noise[-self.scored :]
        then, now = (
            power_spectrum(each, min(rate // 16, self.scored // 2) * 2).sum(axis=1) for each in parts
        )
        return bool(np.minimum(then * now.sum(), now * then.sum()).sum() < 0.4 * then.sum() * now.sum())

    def with_reference_earlier(self, samples: int) -> Self:
        end = len(self.heard) - samples
        others = {name: getattr(self, name)[:end] for name in ("played", "heard", "wind", "truth")}
        return replace(self, reference=self.reference[samples:], **others)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last part of a run or a trial, where quiet is wanted."""

    disturbance: Array
    heard: Array
    peak: float  # of the control signal
    rate: int

    def attenuation_db(self, band: tuple[float, float] | None) -> float:
        meter, settled = meter_filter(band, self.rate), len(self.heard) // 5
        before, after = (
            filtered(meter, each - each.mean(axis=0))[settled:].var(axis=0).sum()
            for each in (self.disturbance, self.heard)
        )
        return float(decibels(before, after))


def _end_of(scene: Scene, disturbance: Array, heard: Array, played: Array, rate: int) -> Outcome:
    last = slice(-(scene.scored * 5 // 4), None)  # with room for the meter to settle
    return Outcome(
        disturbance[last, scene.target], heard[last, scene.target], np.abs(played[last]).max(), rate
    )


class Trials:
    def __init__(self, run: PastRun, scene: Scene, result_db: float = 0) -> None:
        self.run, self.scene = run, scene
        self.actual = _end_of(scene, scene.disturbance, scene.heard, scene.played, run.rate)
        # No gain is counted from under the figure that the user has read, or from what muting would give.
        self.actual_db = max(self.actual.attenuation_db(run.band), result_db, 0)
        algorithm = run.summary["algorithm"]
        # A user's own algorithm is not run by a report, and a fixed filter would only repeat itself.
        self.can_repeat = algorithm in ALGORITHMS and algorithm != "fixed"
        self.grows = run.setting("controller.taps") == "auto"
        given = (run.setting("controller") or {}) if self.can_repeat else {}
        self._controller = {key: value for key, value in given.items() if key != "start_from"} | {
            "algorithm": algorithm if self.can_repeat else "mixed-rls",
            "taps": run.summary["taps"],
            "structure": run.structure,
            "band": list(run.band) if run.band else "full",
        }

    @cached_property
    def unchanged_db(self) -> float | None:
        """What the run's own settings give in a trial."""
        outcome = self.attempt({})
        return None if outcome is None else outcome.attenuation_db(self.run.band)

    @property
    def was_frozen(self) -> bool:
        told = [event["do"] for event in self.run.events if event.get("do") in ("freeze", "resume")]
        return self.can_repeat and told[-1:] == ["freeze"]

    @property
    def as_hybrid(self) -> Settings:
        hybrid: Settings = {"controller.structure": "hybrid"}
        if self.grows and self.run.summary["algorithm"] == "fxlms":
            # As it is tried: a longer loop may not stay stable.
            hybrid["controller.taps"] = self.run.summary["taps"]
        return hybrid

    def gain_db(self, settings: Settings, scene: Scene | None = None) -> float:
        """Over the run itself, and over a trial with no change, so that nothing else passes for the cure."""
        outcome = self.attempt(settings, scene)
        gain = -np.inf if outcome is None else outcome.attenuation_db(self.run.band) - self.actual_db
        gain -= _MOVING_DB * self.scene.is_moving(self.run.rate)
        if gain <= 0 or ("controller.algorithm" in settings and not self.can_repeat):
            return gain
        return gain - max((self.unchanged_db or 0) - self.actual_db, 0)

    def attempt(self, settings: Settings, scene: Scene | None = None) -> Outcome | None:
        """None if these settings cannot be run on this rig, or would take too long to try."""
        scene = scene or self.scene
        try:
            experiment = self._experiment(settings, scene)
            signals, taps = _play(experiment, scene), experiment.config.controller.length
            # What a shorter filter reaches, `taps: auto` will too.
            while (
                signals is None and self.grows and "controller.taps" not in settings and (taps := taps // 2)
            ):
                signals = _play(self._experiment(settings | {"controller.taps": taps}, scene), scene)
        except InputError:
            return None
        if signals is None:
            return None
        heard = np.hstack([signals["error"], signals["virtual"]])
        if scene.wind.size:
            heard -= np.hstack([signals["turbulence"], signals["virtual_turbulence"]])
        return _end_of(scene, scene.disturbance, heard, signals["control"], self.run.rate)

    def _experiment(self, settings: Settings, scene: Scene) -> Experiment:
        run, model, start = self.run, scene.model, scene.unknown
        data = {
            "rate": run.rate,
            "duration": (len(scene.heard) - start) / run.rate,
            "baseline": _SETTLE_SECONDS,
            # A cure that plays louder meets more distortion than the signals hold.
            "simulation": {"replay": str(run.folder), "loudspeaker": run.setting("simulation.loudspeaker")},
            "controller": self._controller,
            "virtual_sensing": None if model.virtual is None else run.setting("virtual_sensing") or {},
            "safety": {
                "output_limit": run.summary.get("output_limit", 0.9),
                "output_rms": run.summary.get("output_rms"),
            },
        }
        source = ConfigSource(run.folder / "trial", settings, data=data)
        config, references, mics = source.load()[0], scene.reference.shape[1], scene.heard.shape[1]
        _, errors, speakers = model.secondary.shape
        values = np.hstack([scene.reference, scene.disturbance, scene.wind])[start:]
        feedback = np.zeros((1, references, speakers))  # the recorded reference is already free of it
        virtual = np.zeros((1, 0, speakers)) if model.virtual is None else model.virtual
        recorded = RecordedNoise([values], references, mics, run.rate)
        paths = TruePaths.with_recording(recorded, feedback, model.secondary, virtual)
        layout = Layout(
            run.rate,
            references,
            speakers,
            errors,
            mics - errors,
            mics - errors,
            True,
            recorded.is_windy,
            references > 0,
        )
        steady = noises.recording(1, np.ones(1))
        believed = replace(scene.believed or model, feedback=None)
        return Experiment(source, config, layout, steady, paths, believed, [])


def _least_squares(experiment: Experiment, scene: Scene) -> Array | None:
    """Fitted to all but the samples that are scored."""
    controller, end = experiment.config.controller, -(scene.scored * 5 // 4)
    signals = scene.reference[scene.unknown : end], scene.disturbance[scene.unknown : end, scene.target]
    path = (scene.believed or scene.model).secondary
    regression = Regression.of(*signals, path, experiment.band, controller.structure)
    if controller.length > 1.5 * most_to_try(regression):
        return None
    weights = regression.solve(np.zeros((controller.length, regression.rows.shape[2])))
    return weights.reshape(controller.length, experiment.layout.speakers, -1)


def _play(experiment: Experiment, scene: Scene) -> Signals | None:
    """A least-squares algorithm that is too costly to run is stood in for by the filter that it comes to."""
    config, plant = experiment.config, experiment.plant
    chain = experiment.design_chain(experiment.model, config.controller.length)
    design, blocks = chain.controller, plant.references * plant.speakers
    is_recursive = design.kind in ("mixed", "rls", "kalman", "sliding")
    work = design.taps * blocks * plant.mics * (2 * blocks + plant.mics if is_recursive else 1)
    if design.kind not in ("fxlms", "meckf", "dslms") and not (
        is_recursive and work * len(scene.heard) < _MOST_WORK
    ):
        if scene.model.virtual is not None or (weights := _least_squares(experiment, scene)) is None:
            return None
        believed = (scene.believed or scene.model).secondary
        fixed = ALGORITHMS["fixed"](
            algorithm="fixed", taps=design.taps, structure=config.controller.structure
        )
        design = experiment.band.applied_to(design_controller(fixed, replace(plant, secondary=believed)))
        chain = replace(chain, controller=replace(design, weights=weights))
    session = Session(experiment, Log(to_stderr=False))
    session.open()
    session.set_noise(True)
    session.send(
        Command(lib.ANCD_INSTALL_CHAIN, design=chain),
        Command(lib.ANCD_ENGAGE, at=config.samples(config.baseline)),
    )
    if scene.corrections and config.simulation and config.simulation.loudspeaker:
        correction = PathsDesign(correction=for_engine(scene.corrections, config.rate))
        session.send(Command(lib.ANCD_COMPENSATE, design=correction))
    pieces, end = [], config.samples(config.duration or 0)
    while session.clock < end:
        pieces.append(session.pump(min(end - session.clock, config.rate // 4)).rows)
        # As a run does, once its pilot signal has shown that no cable is pulled.
        if session.held:
            session.release(blame_controller=True)
    return experiment.layout.signals(np.concatenate(pieces))
