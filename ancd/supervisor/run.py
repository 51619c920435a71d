"""The parts of one run, which its phases and its reloads work on."""

from dataclasses import dataclass
from pathlib import Path

from ..arrays import Array
from ..experiment.experiment import Experiment
from ..identification.model import RigModel
from ..native import lib
from ..native.designs import ControllerDesign
from ..records.folder import create_folder
from ..records.history import Moved
from ..records.recorder import Recorder
from ..rigs.engine import Command
from ..rigs.session import Session
from .models import Doubt, ModelKeeper
from .states import Phase, RunState
from .status import Status
from .timeline import Timeline


@dataclass(frozen=True)
class Start:
    """How a run is to begin."""

    out: Path | None = None
    or_next: bool = False  # takes the next free folder if `out` is in use
    wait: bool = False  # for a rig that is not ready, instead of failing
    failures: int = 0  # of earlier processes, in a row


class Run:
    def __init__(self, session: Session, start: Start) -> None:
        config, layout = session.experiment.config, session.experiment.layout
        self.session, self.log = session, session.log
        self.state = RunState(
            Phase.IDENTIFYING if session.rig else Phase.WAITING, session.experiment.first_taps, start.failures
        )
        self.patient = start.wait and config.audio is not None
        self.timeline = Timeline(config)
        self.models = ModelKeeper(session, self.timeline)
        self.recorder = Recorder(
            create_folder(start.out, config.name, or_next=start.or_next), config, layout, self.log
        )
        self.readings = self.recorder.readings
        self.status = Status(session, self.timeline, self.state, self.recorder)
        self.fallback: Experiment | None = None  # to go back to if a reloaded card does not open
        self.baseline_is_stale = False
        self.controller: ControllerDesign | None = None  # as installed

    @property
    def now(self) -> float | None:
        return self.timeline.seconds_at(self.session.clock)

    def adopt(self, experiment: Experiment) -> None:
        self.session.experiment = experiment
        self.state.taps = min(max(self.state.taps, experiment.first_taps), experiment.most_taps)
        self.timeline.configure(experiment.config)
        self.recorder.configure(experiment.config)

    def install_chain(self, *, keep_weights: bool, weights: Array | None = None) -> None:
        """`weights` take the place of those that are kept."""
        experiment = self.session.experiment
        chain = experiment.design_chain(
            self.models.model if experiment.needs_model else None, self.state.taps
        )
        self.session.send(Command(lib.ANCD_INSTALL_CHAIN, keep_weights, design=chain.starting_from(weights)))
        self.controller = chain.controller

    def keep_model(self, model: RigModel, moved: Moved) -> None:
        self.models.keep(model)
        self.recorder.take_model(model)
        self.readings.moved = moved

    def let_go_of_card(self) -> None:
        self.timeline.halt()
        self.session.close()
        self.models.distrust(Doubt.CHECK)
