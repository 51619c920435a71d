"""What a changed config asks for, as a table, and how a run takes it up."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, blaming
from ..experiment.experiment import Experiment
from ..experiment.loading import load_experiment
from ..experiment.start import Start
from ..identification.model import RigModel
from ..native import lib
from ..rigs.card.devices import choose
from ..rigs.card.proxy import list_devices, wishes_of
from ..rigs.cost import preflight
from ..rigs.engine import Command
from ..rigs.session import Script
from .phases import renew_baseline
from .run import LiveRun
from .states import Happening, Phase


class Action(Enum):
    NEW_RUN = auto()  # signals.wav has one rate and one set of channels
    REOPEN_CARD = auto()
    NEW_MODEL = auto()
    NEW_NOISE = auto()
    NEW_BASELINE = auto()
    NEW_CHAIN = auto()


# The longest key that fits counts. One with no action is read anew wherever it is used.
ACTIONS: dict[str, set[Action]] = {
    **{
        key: set()
        for key in ("version", "name", "duration", "safety", "record", "schedule", "identification")
    },
    "rate": {Action.NEW_RUN},
    "simulation": {Action.NEW_RUN},
    "supervise": {Action.NEW_RUN},
    "audio": {Action.REOPEN_CARD, Action.NEW_MODEL},
    "audio.full_scale_db_spl": set(),
    "model": {Action.NEW_MODEL},
    "noise": {Action.NEW_NOISE, Action.NEW_BASELINE},
    "baseline": {Action.NEW_BASELINE},
    "controller": {Action.NEW_CHAIN},
    "controller.band": {Action.NEW_CHAIN, Action.NEW_BASELINE},
    "safety.output_rms": {Action.NEW_CHAIN},
    "virtual_sensing": {Action.NEW_CHAIN},
    "identification.follow": {Action.NEW_CHAIN},
}


def _arrays(model: RigModel | None) -> dict[str, Any]:
    return {} if model is None else model.paths | (vars(model.calibration) if model.calibration else {})


def _scheduled_paths(experiment: Experiment) -> set[tuple[str, bytes]]:
    """A simulator makes room for them when it starts."""
    paths = experiment.true_paths.scheduled if experiment.true_paths else {}
    return {(name, path.tobytes()) for name, path in paths.items()}


@dataclass(frozen=True)
class Change:
    old: Experiment
    new: Experiment
    held: Start | None = None  # the running filter, where it has to be converted to stay the same

    @cached_property
    def keys(self) -> set[str]:
        """Those of the table whose values differ, or the files that they name."""
        old, new = (each.config.model_dump() for each in (self.old, self.new))
        for key in (key for key in ACTIONS if "." in key):
            section, inner = key.split(".")
            old[key], new[key] = ((data[section] or {}).pop(inner, None) for data in (old, new))
        keys = {key for key in ACTIONS if old[key] != new[key]}
        first, second = _arrays(self.old.model), _arrays(self.new.model)
        same_model = first.keys() == second.keys() and all(np.array_equal(first[k], second[k]) for k in first)
        contents = {
            "model": same_model,
            "noise": np.array_equal(self.old.noise.values, self.new.noise.values),
            "controller": self.old.config.controller.file == self.new.config.controller.file,
            # The card holds its generated noise back by as much as the stored filter expects.
            "audio": self.new.start is None or self.old.noise_lead == self.new.noise_lead,
            "simulation": _scheduled_paths(self.new) <= _scheduled_paths(self.old),
            "rate": self.old.layout == self.new.layout,
        }
        return keys | {key for key, is_same in contents.items() if not is_same}

    def needs(self, action: Action) -> bool:
        return any(action in ACTIONS[key] for key in self.keys)


def prepare_change(run: LiveRun) -> Change:
    """Raises InputError, with nothing touched, if the config as it now is cannot run."""
    session = run.session
    old = session.experiment
    change = Change(old, load_experiment(old.source))
    is_costlier = any(map(change.needs, (Action.NEW_CHAIN, Action.REOPEN_CARD, Action.NEW_RUN)))
    new = preflight(change.new) if is_costlier else replace(change.new, affordable_taps=old.affordable_taps)
    with blaming(old.source.file):
        if (old.config.audio is None) != (new.config.audio is None):
            raise InputError("a reload cannot go between a card and a simulation; start a new run")
        if change.needs(Action.REOPEN_CARD):
            # ALSA does not list a card that we hold.
            held = {device.identity: device for device in session.devices}
            devices = list(({device.identity: device for device in list_devices()} | held).values())
            for wish in wishes_of(new):
                choose(devices, wish)
        shapes = [
            each.config.controller.model_dump(include={"band", "structure", "taps"}) for each in (old, new)
        ]
        converts = shapes[0] != shapes[1] and not (
            change.needs(Action.NEW_RUN) or run.stored.from_config(new)
        )
        return Change(old, new, run.stored.held(new) if converts else None)


def apply_change(run: LiveRun, change: Change) -> Script[Happening]:
    """Takes the place of whatever the run was doing."""
    session, experiment = run.session, change.new
    run.state.failures = 0
    run.baseline_is_stale |= change.needs(Action.NEW_BASELINE)
    if change.needs(Action.NEW_MODEL):
        run.start_over()
    if experiment.config.audio and (change.needs(Action.REOPEN_CARD) or session.rig is None):
        run.fallback = change.old if session.rig else None
        session.forget_card()
        return Happening.CARD_LOST
    session.apply_safety()
    run.send_schedule(engage=False)
    if change.needs(Action.NEW_NOISE):
        run.pause_control()
        session.set_noise(False)
        yield from session.wait(0.1)
        session.send(Command(lib.ANCD_INSTALL_NOISE, design=experiment.noise))
        run.timeline.forget_noise_level()
    if run.state.phase is not Phase.CONTROLLING:
        return Happening.RELOADED
    if change.needs(Action.NEW_MODEL) or (experiment.needs_model and run.owner.model is None):
        return Happening.MODEL_CHANGED
    stored = run.stored.from_config(experiment) or change.held
    if change.needs(Action.NEW_CHAIN) or stored:
        run.owner.change(start=stored)
        if stored:
            yield from run.stored.aligned(stored)
        if session.tripped and change.needs(Action.NEW_CHAIN):  # another controller deserves a try
            session.disengage()
    yield from renew_baseline(run)
    return Happening.RELOADED
