"""The one place where the running model or weights are replaced.

What survives a change: the signals' history, the weights as far as they fit, the filter on the references
that they were learnt behind, a step size that was lowered, and how far the rig has moved.
"""

from dataclasses import dataclass, replace

from ..arrays import Array, fit_length
from ..control.distortion import Corrections, for_engine
from ..control.whitening import after_output_filter, before_output_filter
from ..experiment.past_run import StoredFilter
from ..experiment.start import Start
from ..identification.model import RigModel
from ..native import lib
from ..native.designs import ControllerDesign, PathsDesign
from ..records.history import Moved
from ..records.recorder import Recorder
from ..rigs.engine import Command
from ..rigs.session import Session
from .solving import Solving
from .states import RunState


@dataclass(frozen=True, eq=False)
class Setup:
    """What runs, or might."""

    model: RigModel | None
    weights: Array  # (taps, loudspeakers, references), as the controller has them
    moved: Moved


@dataclass(frozen=True, eq=False)
class LastGood:
    setup: Setup
    attenuation_db: float  # the best that it, or one about as good, has achieved
    residual: float  # its power


class Owner:
    def __init__(self, session: Session, state: RunState, recorder: Recorder) -> None:
        self._session, self._state, self._recorder = session, state, recorder
        self.model: RigModel | None = None
        self.design: ControllerDesign | None = None  # as installed
        self.last_good: LastGood | None = None
        self.refined: RigModel | None = None  # the last model that was
        self._band = session.experiment.band
        self.solving: Solving | None = None  # for block RLS
        self.filter: StoredFilter | None = None  # what surrounds the weights of `design`
        self.latest_model: RigModel | None = None  # which outlasts a reload that drops `model`

    @property
    def running(self) -> Setup | None:
        weights = self._session.weights
        return None if weights is None else Setup(self.model, weights, self._recorder.readings.moved)

    def take(self, rows: Array, now: float | None) -> None:
        """Every row. A solver's weights come this way, and the engine turns them down if they are stale."""
        if self.solving and (offer := self.solving.take(rows, now)):
            design = PathsDesign(weights=offer.weights, tracks=offer.tracks)
            self._session.send(Command(lib.ANCD_OFFER_WEIGHTS, offer.last_row, design=design))

    def change(
        self,
        *,
        model: RigModel | None = None,
        weights: Array | None = None,
        moved: Moved | None = None,
        nudge: Array | None = None,
        gently: bool = False,
        afresh: bool = False,
        start: Start | None = None,
    ) -> None:
        """Whatever is not given stays. With nothing, the chain is built again for the config as it now is.

        `gently` is for a model that is nearly the running one: the algorithm goes on undisturbed, and
        `nudge` is added to its weights. `afresh` keeps nothing of the old chain. `start` holds stored
        weights, which are made to fit the new one.
        """
        session, readings = self._session, self._recorder.readings
        is_new = model is not None and model is not self.model
        if model and is_new:
            self.model, session.usual_gain = model, float((model.secondary**2).sum())
            self.latest_model = model
            self._recorder.take_model(model)
        readings.moved = moved or readings.moved
        fits = weights is not None and len(weights) == self._state.taps and self.design is not None
        if gently and is_new and self.model and self.design:
            paths = replace(
                session.experiment.design_paths(self.model, self.design), weight_change=nudge, weights=weights
            )
            session.send(Command(lib.ANCD_INSTALL_PATHS, design=paths))
            if self.solving:
                self.solving.take_paths(paths)
        elif fits and not (is_new or afresh):
            session.send(Command(lib.ANCD_INSTALL_WEIGHTS, design=PathsDesign(weights=weights)))
        else:
            if afresh or weights is None:
                self.last_good = None
            self._rebuild(weights, afresh, start)
            return
        if weights is not None:
            session.weights = weights

    @property
    def compensates(self) -> bool:
        """Distortion is learnt through the model."""
        experiment = self._session.experiment
        return experiment.needs_model and experiment.config.controller.compensate_distortion

    @property
    def corrections(self) -> Corrections:
        """Of the loudspeakers' distortion."""
        return self.filter.corrections if self.filter else ()

    def compensate(self, corrections: Corrections, seconds: float = 0) -> None:
        """The engine glides to these, or to none."""
        assert self.filter
        config = self._session.experiment.config
        design = PathsDesign(correction=for_engine(corrections, config.rate) if corrections else None)
        self._session.send(Command(lib.ANCD_COMPENSATE, design=design, over=config.samples(seconds)))
        self.filter = replace(self.filter, corrections=corrections)
        self._recorder.about_weights = self.filter.arrays()
        if not corrections:
            self._state.distortion_gain_db = None

    def vouch_for_running(self) -> None:
        """It was made from the last good, or has beaten it, and takes its place."""
        if self.last_good and (running := self.running):
            self.last_good = replace(self.last_good, setup=running)

    def _rebuild(self, weights: Array | None, afresh: bool, start: Start | None) -> None:
        session, experiment, old = self._session, self._session.experiment, None if afresh else self.design
        lead = experiment.reference_lead
        if start:
            experiment = replace(experiment, start=start)
            self._state.taps = experiment.first_taps
        elif weights is not None:
            self._state.taps = len(weights)
        chain = experiment.design_chain(self.model if experiment.needs_model else None, self._state.taps)
        new, kept = chain.controller, session.weights
        if start:
            weights = start.weights_for(new, experiment.band, lead or 0, experiment.converters)[0]
        elif old and kept is not None and (old.given, old.references) == (new.given, new.references):
            if self._band.edges == experiment.band.edges:
                new = replace(new, reference_filter=old.reference_filter)
            kept = fit_length(kept, new.taps)
            if weights is None and (old.filters_output or new.filters_output):
                weights = before_output_filter(after_output_filter(kept, old), new)[: new.taps]
                weights = fit_length(weights, new.taps)
        else:
            kept = None
        chain = replace(chain, controller=new)
        session.send(
            Command(
                lib.ANCD_INSTALL_CHAIN,
                not afresh,
                design=chain if weights is None else chain.starting_from(weights),
            )
        )
        self.design, self._band = new, experiment.band
        self.solving = Solving(session, new) if new.kind == "block" else None
        # A correction goes with its weights, which have made up for its linear part.
        corrections = start.stored.corrections if start else () if afresh else self.corrections
        self.filter = session.experiment.stored_filter(new)
        self.compensate(corrections if self.compensates else (), 0 if start or afresh else 1)
        session.weights = kept if weights is None else weights
