"""A run's control filter as one FIR filter, and all else that a machine needs to play it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array, convolve, decibels
from ..control.structure import references_of
from ..errors import InputError
from ..experiment.past_run import PastRun, StoredFilter
from ..identification.causality import arrival
from ..records.layout import Signals
from ..wording import counted

_EXACT_DB = 70  # cutting the filter's tail changes its output by less than this
_UNLIKE_DB = 10


def _inputs(run: PastRun, signals: Signals) -> Array:
    sensing = run.count("estimated_virtual")
    heard = signals["estimated_virtual" if sensing else "error"]
    if run.structure != "feedforward" and run.model:
        path = run.model.virtual if sensing and run.model.virtual is not None else run.model.secondary
        heard = heard - heard.mean(axis=0) - convolve(path, signals["control"])
    return references_of(run.structure, signals["reference"], heard)


def _shortest(response: Array, inputs: Array) -> Array:
    """That plays the same on these signals, whose infrasound decides how much of the tail counts."""
    whole = convolve(response, inputs)
    for exponent in range(7, 16):
        cut = trimmed(response, 10.0**-exponent)
        settled = slice(min(len(response), len(whole) // 2), None)
        error = (convolve(cut, inputs) - whole)[settled]
        if decibels(np.sum(whole[settled] ** 2), np.sum(error**2)) > _EXACT_DB:
            return cut
    return response


def _verdict(match_db: float) -> str:
    text = f"it reproduces the run's last half second of control to {match_db:.0f} dB"
    if match_db < _UNLIKE_DB:
        return f"{text}, so the run did not play one steady FIR filter, and this one may not work"
    return text + "; adaptation, dither and the output limit add to a control signal" * (match_db < 50)


@dataclass(frozen=True, eq=False)
class ExportedFilter:
    run: PastRun
    stored: StoredFilter
    response: Array  # (taps, loudspeakers, inputs)
    match_db: float | None  # with what the run played at its end

    @classmethod
    def of(cls, run: PastRun) -> Self:
        stored = run.stored_filter()
        if stored.own_output:
            raise InputError(
                f"{run.folder}: its algorithm has an `output` of its own, so no FIR filter stands for it; "
                "export the whole run as .npz or .mat"
            )
        response = stored.whole.impulse_response()
        signals = run.read(max(run.frames - 2 * len(response) - 2 * run.rate, 0), run.frames)
        inputs = _inputs(run, signals)
        if len(inputs) < 2 or inputs.shape[1] != response.shape[2]:
            return cls(run, stored, response, None)
        response = _shortest(response, inputs)
        last = slice(-(run.rate // 2), None)
        played = signals["control"][last]
        error = convolve(response, inputs)[last] - played
        was_off = (
            any(end > run.summary["seconds"] - 1 for _, end in run.pauses) or not played.any(axis=1).all()
        )
        was_played = not (was_off or run.summary.get("weights_are_last_good"))
        is_known = was_played and run.frames > len(response) + run.rate // 2
        match_db = float(decibels(np.sum(played**2), np.sum(error**2)))
        return cls(run, stored, response, match_db if is_known else None)

    @property
    def rate(self) -> int:
        return self.run.rate

    @property
    def paths(self) -> dict[str, Array]:
        """Those that the target has to run too."""
        model, structure = self.run.model, self.stored.structure
        needed = {
            "feedback": structure != "feedback",
            "secondary": structure != "feedforward" and not self.run.count("estimated_virtual"),
        }
        return (
            {name: path for name, path in model.paths.items() if needed.get(name) and path.any()}
            if model
            else {}
        )

    def _reference(self, where: Callable[[str], str]) -> dict[str, str]:
        lead, facts = self.stored.noise_lead, {}
        if self.stored.structure == "feedback":
            return {}
        if lead is not None:
            facts["Reference"] = f"the generated noise itself, {counted(lead, 'sample')} before it is played"
            facts["Feedback path"] = "none"
        elif "feedback" in self.paths:
            facts["Feedback path"] = (
                f"pass the loudspeakers' signals through {where('feedback')}, and subtract the result from "
                "the reference microphones; its first tap is not used"
            )
        else:
            facts["Feedback path"] = "none was subtracted from the reference microphones"
        if shift := sum(
            event.get("samples") or 0 for event in self.run.events if event.get("do") == "shift-reference"
        ):
            facts["Shift"] = f"the schedule had made the reference {counted(shift, 'sample')} later"
        return facts

    def _disturbance(self, where: Callable[[str], str]) -> dict[str, str]:
        if self.stored.structure == "feedforward":
            return {}
        if "secondary" not in self.paths:
            return {
                "Disturbance": "the virtual sensor's estimate, one sample old; the sensor is not exported"
            }
        return {
            "Disturbance": f"pass the loudspeakers' signals through {where('secondary')}, subtract "
            "the result from the error microphones, and use it one sample later"
        }

    def facts(self, where: Callable[[str], str]) -> dict[str, str]:
        """`where` gives the name under which one of `paths` is written."""
        run, (taps, speakers, count) = self.run, self.response.shape
        given = run.count("reference") * (self.stored.structure != "feedback")
        inputs = [f"reference_{i + 1}" if i < given else f"disturbance_{i - given + 1}" for i in range(count)]
        pairs = (f"{name} to control_{speaker + 1}" for speaker in range(speakers) for name in inputs)
        facts = {
            "Filter": f"{counted(taps, 'tap')}, from {', '.join(pairs)}",
            "Rate": f"{run.rate} Hz",
            "Loop delay": "not known, as this run measured no paths",
        }
        if run.model:
            secondary = run.model.secondary
            delay = float(arrival(secondary).flat[np.argmax(np.sum(secondary**2, axis=0))])
            facts["Loop delay"] = (
                "the way from the filter's output to the error microphone takes "
                f"{1000 * delay / run.rate:.2f} ms, or {delay:.1f} samples; the target has to match that, "
                "and the gains"
            )
        if run.summary.get("weights_are_last_good"):
            facts["Weights"] = "the last good ones, as control was taking less off when the run ended"
        if self.stored.corrections:
            facts["Distortion"] = "the run corrected the loudspeakers for it, and this filter leaves that out"
        if run.summary.get("output_rms"):
            facts["Limit"] = (
                "`safety.output_rms` is no part of this filter; the target needs a limit of its own"
            )
        facts |= self._reference(where) | self._disturbance(where)
        return facts | ({} if self.match_db is None else {"Check": _verdict(self.match_db)})
