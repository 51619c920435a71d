"""`taps: auto` during a run: now and then a longer filter is fitted, and put to the judge."""

from ..arrays import convolve, decibels
from ..control.long_filter import Regression, Trial, choose_length, useful_samples
from ..control.whitening import before_output_filter
from ..rigs.session import Script, computing
from .judge import judge, loop_of
from .owner import Setup
from .run import LiveRun

_SOONEST, _LATEST = 2, 128  # seconds between two trials, which double while they find nothing
_SECONDS_TRIED = 16
_NEARLY_DB = 6  # a filter that is further from its own best, as a slow LMS is, would only get slower


class Lengthening:
    def __init__(self, run: LiveRun) -> None:
        experiment, plant = run.session.experiment, run.session.experiment.plant
        self._run, self._pause = run, _SOONEST
        self._due = run.timeline.seconds + _SOONEST + experiment.config.baseline * run.timeline.in_baseline
        self._noise, self._since = 0.0, 0  # at the last trial; when it last grew far past that
        wanted = max(experiment.config.samples(_SECONDS_TRIED), 8 * experiment.most_taps)
        self.samples = min(wanted, useful_samples(plant.references, plant.speakers, plant.mics))

    def step(self, calm_since: int) -> Script[None]:
        """Signals from before `calm_since` are no evidence."""
        run, experiment, taps = self._run, self._run.session.experiment, self._run.state.taps
        model, design = run.owner.model, run.owner.design
        if taps >= experiment.most_taps or not (model and design and run.readings.health):
            return
        health = run.readings.health[-1]
        if health.noise > 30 * self._noise > 0:  # a fan has come on
            self._noise, self._since, self._pause, self._due = health.noise, health.end, _SOONEST, 0
        usable = min(len(run.recent), run.session.clock - max(calm_since, self._since), self.samples)
        if run.timeline.seconds < self._due or not health.adapting or usable < min(8 * taps, self.samples):
            return
        signals = experiment.layout.signals(run.recent.last(usable))
        path, structure = experiment.target_path(model), experiment.config.controller.structure

        def fit() -> tuple[Trial, Trial] | None:
            heard = signals["estimated_virtual" if experiment.layout.estimates else "error"]
            noise = heard - convolve(path, signals["control"])
            regression = Regression.of(
                signals["reference"],
                noise,
                path,
                experiment.band,
                structure,
                reference_filter=design.reference_filter,
            )
            return choose_length(regression, taps, experiment.most_taps)

        trials = yield from computing(fit)
        self._noise, self._pause = health.noise, min(2 * self._pause, _LATEST)
        if trials and trials[1] is not trials[0]:
            present, longer = trials
            weights = before_output_filter(longer.weights.reshape(longer.taps, design.speakers, -1), design)
            candidate, gain_db = (
                Setup(model, weights, run.readings.moved),
                longer.attenuation_db - present.attenuation_db,
            )
            score, running = judge(run, candidate, usable // 5), run.owner.running
            # Where the noise keeps changing, a short filter that follows it beats a long one that does not.
            if (
                score
                and running
                and score.candidate > max(score.running, 3)
                and score.running > present.unseen_db - _NEARLY_DB
                and decibels(*(loop_of(run, each).feedback_gain for each in (candidate, running)))
                < gain_db + 6
            ):
                run.owner.change(weights=weights)
                run.owner.vouch_for_running()
                self._pause = _SOONEST
                run.log.info(
                    "taps_changed",
                    t=run.now,
                    taps=longer.taps,
                    before=taps,
                    estimated_gain_db=round(gain_db, 1),
                    reason="a longer filter does better on data that it was not fitted to",
                )
        self._due = run.timeline.seconds + self._pause
