"""The parts of one run, which its phases and its reloads work on."""

from pathlib import Path

from ..experiment.experiment import Experiment
from ..records.folder import create_folder
from ..records.recorder import Recorder
from ..rigs.session import Session
from .models import Doubt, ModelKeeper
from .states import RunState
from .status import Status
from .timeline import Timeline


class Run:
    def __init__(self, session: Session, out: Path | None, *, or_next: bool) -> None:
        config, layout = session.experiment.config, session.experiment.layout
        self.session, self.log = session, session.log
        self.state = RunState()
        self.timeline = Timeline(config)
        self.models = ModelKeeper(session, self.timeline)
        self.recorder = Recorder(create_folder(out, config.name, or_next=or_next), config, layout, self.log)
        self.status = Status(session, self.timeline, self.state, self.recorder)
        self.fallback: Experiment | None = None  # to go back to if a reloaded card does not open
        self.baseline_is_stale = False

    @property
    def now(self) -> float | None:
        return self.timeline.seconds_at(self.session.clock)

    def adopt(self, experiment: Experiment) -> None:
        self.session.experiment = experiment
        self.timeline.configure(experiment.config)
        self.recorder.configure(experiment.config)

    def let_go_of_card(self) -> None:
        self.timeline.halt()
        self.session.close()
        self.models.distrust(Doubt.CHECK)
