"""The parts of one run, which its phases and its reloads work on."""

from dataclasses import dataclass
from pathlib import Path

from ..arrays import Array, fit_length
from ..experiment import start as stored_start
from ..experiment.experiment import Experiment
from ..native import lib
from ..records.folder import create_folder
from ..records.history import Moved
from ..records.recorder import Recorder
from ..rigs.engine import Command
from ..rigs.session import Session
from .models import ModelKeeper, Needs
from .owner import Owner
from .recent import Recent
from .states import Phase, RunState
from .status import Status
from .stored_weights import StoredWeights
from .timeline import Timeline


@dataclass(frozen=True)
class Start:
    """How a run is to begin."""

    out: Path | None = None
    or_next: bool = False  # takes the next free folder if `out` is in use
    wait: bool = False  # for a rig that is not ready, instead of failing
    failures: int = 0  # of earlier processes, in a row
    muted: bool = False  # as the run that it follows was


class LiveRun:
    def __init__(self, session: Session, start: Start) -> None:
        config, layout = session.experiment.config, session.experiment.layout
        self.session, self.log = session, session.log
        self.state = RunState(
            Phase.IDENTIFYING if session.rig else Phase.WAITING, session.experiment.first_taps, start.failures
        )
        self.state.muted = session.muted = start.muted
        if start.muted and session.rig:
            session.send(Command(lib.ANCD_MUTE))
        self.patient = start.wait and config.audio is not None
        self.timeline = Timeline(config)
        self.models = ModelKeeper(session, self.timeline, self.state.note_progress)
        self.recorder = Recorder(
            create_folder(start.out, config.name, or_next=start.or_next), config, layout, self.log
        )
        self.readings = self.recorder.readings
        self.status = Status(session, self.timeline, self.state, self.recorder)
        self.fallback: Experiment | None = None  # to go back to if a reloaded card does not open
        self.baseline_is_stale = False
        self.recent = Recent(0)
        self.owner = Owner(session, self.state, self.recorder)
        self.stored = StoredWeights(session, self.state, self.owner, self.readings)

    @property
    def now(self) -> float | None:
        return self.timeline.seconds_at(self.session.clock)

    def take_up(self, start: stored_start.Start, moved: Moved) -> None:
        """A warm start, before the first step."""
        assert start.model
        self.stored.take_up(start, moved)
        if self.session.experiment.config.model != "exact":
            self.models.take_up(start.model)

    def adopt(self, experiment: Experiment) -> None:
        self.session.experiment = experiment
        controller = experiment.config.controller
        if controller.learns or controller.taps != "auto" or experiment.start:  # or it holds what has grown
            self.state.taps = min(max(self.state.taps, experiment.first_taps), experiment.most_taps)
        self.timeline.configure(experiment.config)
        self.recorder.configure(experiment.config)

    @property
    def weights(self) -> Array | None:
        """As long as the taps in use, which a reload may have changed ahead of the chain."""
        return None if self.session.weights is None else fit_length(self.session.weights, self.state.taps)

    def send_schedule(self, *, engage: bool) -> None:
        if self.timeline.running:
            self.session.schedule(*self.timeline.to_come(engage=engage))

    def pause_control(self) -> None:
        """A guard that has tripped stays so, and so does the hold for a channel that is out of order."""
        session, unheard = self.session, self.session.unheard
        if not session.tripped:
            session.disengage()
        if unheard:
            session.hold()
            session.unheard = unheard

    def start_over(self) -> None:
        """With the model that the config gives. One that is known has not moved yet."""
        self.models.start_over()
        self.owner.model = None
        if self.session.experiment.model:
            self.readings.moved = Moved()

    def let_go_of_card(self) -> None:
        self.timeline.halt()
        self.session.close()
        self.readings.note_gap()
        self.models.require(Needs.CHECK)
