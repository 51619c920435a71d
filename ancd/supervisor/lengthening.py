"""`taps: auto` during a run: when to ask the adviser, and what to do with its answer."""

from ..control.long_filter import useful_samples
from ..rigs.session import Script, computing
from .advisers.length import advise_length
from .recent import Recent
from .run import Run

_SOONEST, _LATEST = 2, 128  # seconds between two trials, which double while they find nothing
_SECONDS_TRIED = 16


class Lengthening:
    def __init__(self, run: Run) -> None:
        experiment, plant = run.session.experiment, run.session.experiment.plant
        self._run, self._pause = run, _SOONEST
        self._due = run.timeline.seconds + _SOONEST + experiment.config.baseline * run.timeline.in_baseline
        self._since = 0
        wanted = max(experiment.config.samples(_SECONDS_TRIED), 8 * experiment.most_taps)
        self.samples = min(wanted, useful_samples(plant.references, plant.speakers, plant.mics))

    def start_afresh(self) -> None:
        """Signals from a rig on the move are no evidence."""
        self._since = self._run.timeline.samples

    def step(self, recent: Recent) -> Script[None]:
        run, experiment, model = self._run, self._run.session.experiment, self._run.models.model
        taps, most = run.state.taps, experiment.most_taps
        if (
            run.timeline.seconds < self._due
            or taps >= most
            or model is None
            or run.status.state != "adapting"
        ):
            return
        usable = min(len(recent), run.timeline.samples - self._since, self.samples)
        if usable < min(8 * taps, self.samples):
            return
        signals = experiment.layout.signals(recent.last(usable))
        error = signals["estimated_virtual" if experiment.layout.estimates else "error"]
        path = experiment.target_path(model)
        longer = yield from computing(
            lambda: advise_length(
                signals["reference"],
                signals["control"],
                error,
                path,
                experiment.band,
                taps,
                most,
                experiment.config.controller.structure,
            )
        )
        self._pause = _SOONEST if longer else min(2 * self._pause, _LATEST)
        self._due = run.timeline.seconds + self._pause
        if longer:
            run.state.taps = longer.taps
            run.install_chain(
                keep_weights=True,
                weights=None if experiment.config.controller.filters_output else longer.weights,
            )
            run.log.info(
                "taps_changed",
                t=run.now,
                taps=longer.taps,
                before=taps,
                estimated_gain_db=round(longer.gain_db, 1),
                reason="a longer filter does better on data that it was not fitted to",
            )
