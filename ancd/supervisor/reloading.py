"""What a changed config asks for, and how a run takes it up."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, blaming
from ..experiment.experiment import Experiment
from ..experiment.loading import load_experiment
from ..identification.model import RigModel
from ..native import lib
from ..rigs.card.devices import choose
from ..rigs.card.proxy import list_devices, wishes_of
from ..rigs.cost import preflight
from ..rigs.engine import Command
from ..rigs.session import Script, Session
from .phases import SETTLE_SECONDS, renew_baseline
from .run import Run
from .states import Happening, Phase


def _same_model(old: RigModel | None, new: RigModel | None) -> bool:
    if old is None or new is None:
        return old is new
    first, second = (
        model.paths | (vars(model.calibration) if model.calibration else {}) for model in (old, new)
    )
    return first.keys() == second.keys() and all(np.array_equal(first[name], second[name]) for name in first)


@dataclass(frozen=True)
class Change:
    old: Experiment
    new: Experiment

    def differs(self, *sections: str) -> bool:
        return any(getattr(self.old.config, name) != getattr(self.new.config, name) for name in sections)

    @property
    def new_run(self) -> bool:
        """signals.wav has one rate and one set of channels."""
        return self.old.layout != self.new.layout or self.differs("simulation")

    @property
    def card(self) -> bool:
        """A calibration needs no new stream."""
        old, new = (
            audio and audio.model_dump(exclude={"full_scale_db_spl"})
            for audio in (self.old.config.audio, self.new.config.audio)
        )
        return old != new

    @property
    def model(self) -> bool:
        # A model that was measured stays good for another algorithm.
        return self.differs("model") or not _same_model(self.old.model, self.new.model)

    @property
    def noise(self) -> bool:
        return self.differs("noise") or not np.array_equal(self.old.noise.values, self.new.noise.values)


def prepare_change(session: Session) -> Change:
    """Raises InputError, with nothing touched, if the config as it now is cannot run."""
    old = session.experiment
    new = load_experiment(old.source)
    if Change(old, new).differs("controller", "audio", "rate"):
        new = preflight(new)
    else:
        new = replace(new, affordable_taps=old.affordable_taps)
    change = Change(old, new)
    with blaming(old.source.file):
        if (old.config.audio is None) != (new.config.audio is None):
            raise InputError("a reload cannot go between a card and a simulation; start a new run")
        if change.card:
            # ALSA does not list a card that we hold.
            held = {device.identity: device for device in session.devices}
            devices = list(({device.identity: device for device in list_devices()} | held).values())
            for wish in wishes_of(new):
                choose(devices, wish)
    return change


def apply_change(run: Run, change: Change) -> Script[Happening]:
    """Takes the place of whatever the run was doing."""
    session, experiment = run.session, change.new
    run.state.failures = 0
    run.baseline_is_stale |= change.noise or change.old.band.edges != experiment.band.edges
    rewired = experiment.config.audio and (change.card or session.rig is None)
    if change.model or change.card:
        run.models.start_over()
    if rewired:
        run.fallback = change.old if session.rig else None
        session.forget_card()
        return Happening.CARD_LOST
    session.apply_safety()
    if change.noise:
        session.send(Command(lib.ANCD_DISENGAGE))
        session.set_noise(False)
        yield from session.wait(0.1)
        session.send(Command(lib.ANCD_INSTALL_NOISE, design=experiment.noise))
        run.timeline.forget_noise_level()
    if run.state.phase is not Phase.CONTROLLING:
        return Happening.RELOADED
    if change.model or session.tripped or (experiment.needs_model and run.models.model is None):
        return Happening.MODEL_CHANGED
    if change.differs("controller", "virtual_sensing"):
        run.install_chain(keep_weights=True)
    if run.baseline_is_stale:
        session.send(Command(lib.ANCD_DISENGAGE))
        session.set_noise(True)
        yield from session.wait(SETTLE_SECONDS)
    yield from renew_baseline(run)
    return Happening.RELOADED
