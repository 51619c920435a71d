"""The rows of the table of promises in docs/safety.md, and which of them a scenario falls under."""

import itertools
import math

NO_FAULT, ONE_FAULT, OVERLAPPING = ROWS = ("no fault", "one fault at a time", "faults that overlap")
BACK_SECONDS = {NO_FAULT: 5, ONE_FAULT: 5, OVERLAPPING: 30}
JUDGED_SECONDS = 2  # after those, over which attenuation is measured
_ENDED_BY = {"unplug": "plug", "mute": "resume", "freeze": "resume"}


def _steps(scenario):
    """The schedule's steps, with the user's commands and reloads among them."""
    typed = [{"at": at, "do": keys if isinstance(keys, str) else "reload"} for at, keys in scenario.commands]
    wrong_model = [{"at": 1, "do": "model"}] * ("model_delay" in scenario.config.get("simulation", {}))
    return sorted(scenario.config.get("schedule", []) + typed + wrong_model, key=lambda step: step["at"])


def _span(step, later):
    if step["do"] not in _ENDED_BY:
        return step["at"], step["at"] + step.get("over", 0)
    ends = (
        each["at"]
        for each in later
        if (each["do"], each.get("channel")) == (_ENDED_BY[step["do"]], step.get("channel"))
    )
    return step["at"], next(ends, math.inf)


def disturbances(scenario, ignoring=()):
    """From when until when each lasts. A cable that is never plugged in again lasts for ever."""
    steps = _steps(scenario)
    return [
        _span(step, steps[i:])
        for i, step in enumerate(steps)
        if step["do"] not in ("plug", "resume", *ignoring) and "monitor" not in step.get("channel", "")
    ]


def row_of(scenario):
    """A noise that changes is no fault. Faults overlap if one comes before control is due back."""
    faults = disturbances(scenario, ignoring=["noise-level", "fan-speed"])
    if not faults:
        return NO_FAULT
    spans = disturbances(scenario)
    overlap = any(then[0] < first[1] + BACK_SECONDS[ONE_FAULT] for first, then in itertools.pairwise(spans))
    return OVERLAPPING if overlap else ONE_FAULT
