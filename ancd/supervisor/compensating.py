"""`controller.compensate_distortion` during a run: a fit is tried on later signals, and then played."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..control.distortion import Corrections, Listening, spectrum_size
from ..control.whitening import after_output_filter
from ..dsp.iir import frequency_response
from ..native import lib
from ..records.layout import flagged
from ..rigs.session import Script, computing
from .run import LiveRun

WINDOW_SECONDS = 3
_LONGEST_PAUSE = 32  # seconds between two looks, which double while there is nothing to gain
_GLIDE_SECONDS, _RETREAT_SECONDS = 2, 0.25  # the first lets the control filter keep up
# On signals that a correction was not fitted to: the gain that lets it start, or replace another; the gain
# over none under which it has stopped paying; and the loss for which it goes at once.
_START_DB, _BETTER_DB, _USELESS_DB, _HARMFUL_DB = 1.0, 0.15, 0.2, 0.5
_CUT_SHARE = 0.005  # of the samples. A clipped output passes for distortion


@dataclass(frozen=True)
class _Finding:
    gain_db: float  # of what plays, over no correction
    better: Corrections  # a candidate that beats it
    better_db: float  # by so much
    fitted: Corrections


class Compensating:
    def __init__(self, run: LiveRun) -> None:
        self._run, config = run, run.session.experiment.config
        self._samples = spectrum_size(config.samples(WINDOW_SECONDS), run.session.experiment.layout.speakers)
        self._pause = WINDOW_SECONDS
        self._due = run.session.clock + config.samples(config.baseline * run.timeline.in_baseline + 1)
        self._due += self._samples
        self._fitted: Corrections = ()
        self._shelved: Corrections = ()  # taken back, and tried again whenever the noise might be as it was
        self._was_useless = False
        self._logged_db = 0.0

    def step(self) -> Script[None]:
        run, experiment = self._run, self._run.session.experiment
        playing, controller = run.owner.corrections, experiment.config.controller
        if not run.owner.compensates or run.session.clock < self._due or len(run.recent) < self._samples:
            return
        rows = run.recent.last(self._samples)
        if not flagged(rows, lib.ANCD_PLAYING).all() or (run.weights is None or not run.owner.model):
            return
        adapts = controller.learns and bool(flagged(rows, lib.ANCD_ADAPTING).all())
        learns = adapts and flagged(rows, lib.ANCD_LIMITED).mean() < _CUT_SHARE
        if not (learns or playing):
            return
        candidates = [each for each in (self._fitted, self._shelved) if each and learns]
        frequencies = np.fft.rfftfreq(len(rows))
        signals = [experiment.layout.take(rows, kind) for kind in ("control", "correction", "error")]
        path = self._path_in_closed_loop(len(rows))

        def examine() -> _Finding:
            weighting = frequency_response(experiment.band.weighting, frequencies)
            drive, added, error = signals
            heard = Listening(drive, added, error, path, weighting, experiment.config.rate, adapts=adapts)
            now = heard.left_db(playing)
            gains = {each: now - heard.left_db(each) for each in candidates}
            best = max(gains, key=gains.__getitem__, default=())
            fitted = heard.fit(playing or self._fitted) if learns else ()
            return _Finding(heard.left_db(()) - now, best, gains.get(best, 0), fitted)

        self._act_on((yield from computing(examine)))
        self._due = int(rows[-1, 0]) + experiment.config.samples(self._pause)

    def _path_in_closed_loop(self, size: int) -> Array:
        """Distortion also reaches the references, and control then plays an answer to it."""
        owner, experiment, weights = self._run.owner, self._run.session.experiment, self._run.weights
        model, design = owner.model, owner.design
        assert model and design and design.reference_filter is not None and weights is not None

        def response(taps: Array) -> Array:
            return np.fft.rfft(taps, size, axis=0)

        path, frequencies = response(model.secondary), np.fft.rfftfreq(size)
        returns = []
        if model.feedback is not None and design.given:
            returns.append((slice(design.given), response(model.feedback)))
        if design.internal_model is not None:
            late = np.exp(-2j * np.pi * frequencies)[:, None, None]
            returns.append((slice(design.given, None), late * response(experiment.target_path(model))))
        if not returns or experiment.config.controller.has_own_output:
            return path
        control = response(after_output_filter(weights, design))
        control *= frequency_response(design.reference_filter, frequencies)[:, None, None]
        return np.asarray(path + path @ sum(control[:, :, columns] @ back for columns, back in returns))

    def _act_on(self, finding: _Finding) -> None:
        run, playing = self._run, self._run.owner.corrections
        was_fitted, self._fitted = self._fitted, finding.fitted
        gain_db = finding.gain_db + finding.better_db
        is_useless = bool(playing) and finding.gain_db < _USELESS_DB
        if finding.better_db > _BETTER_DB and gain_db > _START_DB:
            run.owner.compensate(finding.better, _GLIDE_SECONDS)
            run.state.distortion_gain_db, self._shelved, is_useless = gain_db, (), False
            if gain_db > self._logged_db + 3 or not playing:
                self._logged_db = gain_db
                run.log.info("distortion_compensated", t=run.now, estimated_gain_db=round(gain_db, 1))
        elif is_useless and (self._was_useless or finding.gain_db < -_HARMFUL_DB):
            run.owner.compensate((), _RETREAT_SECONDS if finding.gain_db < -_HARMFUL_DB else _GLIDE_SECONDS)
            self._shelved, is_useless = playing, False
            run.log.info("compensation_withdrawn", t=run.now, reason="it has stopped gaining")
        elif playing:
            run.state.distortion_gain_db = finding.gain_db
        self._was_useless = is_useless
        is_busy = playing or run.owner.corrections or (finding.fitted and not was_fitted)
        self._pause = WINDOW_SECONDS if is_busy else min(2 * self._pause, _LONGEST_PAUSE)
