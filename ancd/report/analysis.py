"""What the pages need to know of one stored run."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..experiment.past_run import PastRun
from ..records.folder import StoredRun
from ..records.layout import Signals, columns
from ..records.meter import Meter
from ..records.scoring import (
    learning_curve,
    pauses_recur,
    score,
    scored_frames,
    scorer_of,
    total_spectrum,
    unpaused,
)
from ..wording import result_db
from .advice.cause import CUT_ON, MODEL, Cause
from .advice.verdict import held_back_by, stated_fault, without_trials
from .limit import BestFixed, Recording, best_fixed
from .third_octaves import attenuation_by_third

_SPECTRUM_SAMPLES = 1 << 17


def whole_summary(run: StoredRun) -> dict[str, Any]:
    """A run that was killed or is still going has not been scored. Earlier releases scored some pauses."""
    is_scored = "converge_s" in run.summary and run.pauses == run.summary.get("pauses_s", [])
    return run.summary if is_scored else run.summary | score(run)


def _self_noise_power(run: StoredRun, kind: str) -> float:
    """Of all simulated microphones of this kind. An earlier release's run shows it in its baseline."""
    if (powers := run.summary.get("self_noise_powers")) is not None:
        return float(sum(powers.get(run.channels[i], 0) for i in columns(run.channels, kind)))
    end = run.frame_at(run.summary["baseline_s"])
    baseline = Meter(run.channels, run.rate, None)(run.read(end // 2, end).values)
    rest = baseline[kind] - baseline[scorer_of(run).truth(kind) or kind]
    return float(np.sum(rest**2) / max(len(rest), 1))


class Analysis:
    def __init__(self, run: StoredRun) -> None:
        self.summary = whole_summary(run)
        self.run = run = PastRun(run.folder, self.summary).scored_part()
        self.curve = learning_curve(run)
        frames = scored_frames(run)
        self._scored = frames if isinstance(frames, range) and result_db(self.summary) is not None else None

    @cached_property
    def _recording(self) -> Recording | None:
        """All that is scored, and what control went before it with the same model."""
        run, model = self.run, self.run.model
        path = (
            None
            if model is None
            else (model.secondary if scorer_of(run).target == "error" else model.virtual)
        )
        if path is None or self._scored is None or pauses_recur(run):
            return None
        began = max([run.summary["baseline_s"], *(end for _, end in run.pauses)]) - run.start_s
        filling = len(path) + run.rate // 4 + run.summary["taps"]
        start = min(
            self._scored.start - filling, max(round((began + 1) * run.rate), run.frames - 12 * run.rate)
        )
        return Recording.of(run, start, path)

    @cached_property
    def _best(self) -> BestFixed | None:
        if self._recording is None or self._scored is None:
            return None
        return best_fixed(self._recording, self.summary["taps"], len(self._scored))

    @cached_property
    def held_back_by(self) -> Cause | None:
        if fault := stated_fault(self.run):
            return fault
        if self._recording is None or self._scored is None:
            return without_trials(self.run, has_figure=self._scored is not None)
        result = result_db(self.summary) or 0
        cause = held_back_by(self.run, self._recording, self._best, self._scored, result)
        # Where control made it louder, a cure's gain is counted from no control.
        return replace(cause, has_figure=False) if cause and result < 0 else cause

    @property
    def limit_db(self) -> float | None:
        """None where it would be no bound: the run did better by adapting, the model is wrong, or the best
        filter would play above the cut-on."""
        best, result = self._best, result_db(self.summary)
        if (
            best is None
            or result is None
            or best.gain_db < 0
            or (self.held_back_by and self.held_back_by.name in (MODEL, CUT_ON))
        ):
            return None
        return result + best.gain_db

    @cached_property
    def _scored_signals(self) -> Signals:
        assert self._scored is not None
        start = max(self._scored.start, self.run.frames - _SPECTRUM_SAMPLES)
        values = unpaused(self.run, start, self.run.read(start, self.run.frames).values)
        return Meter(self.run.channels, self.run.rate, None)(values)

    @cached_property
    def _self_noise(self) -> float:
        """What the true disturbance lacks of the sound without control, as a power."""
        scorer = scorer_of(self.run)
        return _self_noise_power(self.run, scorer.target) if scorer.truth(scorer.target) else 0

    @cached_property
    def spectra(self) -> tuple[Array, Array] | None:
        """Without and with control, where it is scored."""
        run, scorer = self.run, scorer_of(self.run)
        if self._scored is None:
            return None
        signals, truth = self._scored_signals, scorer.truth(scorer.target)
        before = total_spectrum(signals[truth], run.rate) if truth else run.summary.get("baseline_spectrum")
        after = total_spectrum(signals[scorer.target], run.rate)
        if before is None or after is None:
            return None
        return np.array(before, dtype=float) + self._self_noise / (len(after) - 1), after

    def band_attenuation(self) -> tuple[Array, Array]:
        """The third octaves' centres, and each one's in dB."""
        assert self.spectra
        return attenuation_by_third(self.run, self._scored_signals, self.spectra, self._self_noise)
