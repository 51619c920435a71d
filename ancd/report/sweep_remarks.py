"""What a reader has to know before trusting a sweep's means."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..plugins.advice import guard_advice
from ..records.interventions import happenings
from ..records.sweep import StoredSweep, cell
from ..wording import counted, result_db
from .ensembles import Ensemble, describe


def supervision_text(group: Ensemble) -> str:
    """What was done to the runs beyond what their algorithm does, and to how many."""
    counts = Counter(name for result in group.results for name in happenings(result))
    alike: dict[int, list[str]] = {}
    for name, count in counts.items():
        alike.setdefault(count, []).append(name)
    return "; ".join(f"{', '.join(names)} in {counted(count, 'run')}" for count, names in alike.items())


def unsteady_text(group: Ensemble) -> str:
    times = [when for result in group.scored if (when := result.get("scored_change_s")) is not None]
    return f"the time that is scored includes the change at {max(times):g} s" if times else ""


def _warnings(group: Ensemble) -> Iterator[str]:
    if group.diverged:
        fault = next(filter(None, (result.get("algorithm_fault") for result in group.finished)), None)
        apart = ", and the means leave them out" * (group.diverged < len(group.finished))
        yield f"{group.diverged} of {counted(len(group.finished), 'run')} diverged{apart}" + (
            f" ({fault})" * bool(fault)
        )
    unscored = [each for each in group.finished if result_db(each) is None and not each.get("diverged")]
    for reason, count in Counter(result.get("no_figure") for result in unscored).items():
        yield f"{counted(count, 'run')} gave no figure" + f", as {reason}" * bool(reason)
    tripped = [result for result in group.results if result.get("guard_trips")]
    if tripped and (advice := guard_advice(tripped[0].get("algorithm"))):
        yield f"the guard stopped control; {advice}"
    if text := unsteady_text(group):
        yield f"{text}; for a steady result, lengthen `duration`"
    if text := supervision_text(group):
        yield f"not the algorithm alone: {text}"


def warnings_of(group: Ensemble) -> list[str]:
    return [f"{group.label}: {line}." for line in _warnings(group)]


def _end_reached(value: Any, values: list[Any]) -> str | None:
    """Which way the list should go on. Nothing lies below zero."""
    numbers = {each for each in values if type(each) in (int, float)}
    if type(value) not in (int, float) or len(numbers) < 2 or value == 0:
        return None
    return {min(numbers): "smaller", max(numbers): "larger"}.get(value)


def tuning_warnings(sweep: StoredSweep, groups: list[Ensemble]) -> list[str]:
    lines = []
    for group in groups:
        choice = sweep.choice(group.members[0].combination)
        if not choice.get("usable", True):
            chosen = describe(group.tuned)
            lines.append(
                f"{group.label}: no value of --tune gave a result, so it ran with {chosen}; try others."
            )
            continue
        for name, value in group.tuned.items():
            if name in choice.get("without_effect", ()):
                lines.append(f"{group.label}: every {name} gave the very same result; check that it is used.")
            elif way := _end_reached(value, sweep.tune[name]):
                lines.append(
                    f"{group.label}: its best {name}, {cell(value)}, is at the end of the list, so it may "
                    f"not be at its best; add {way} values, and name another folder."
                )
    return lines
