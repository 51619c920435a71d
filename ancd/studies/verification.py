"""`ancd verify`: an ordinary run, whose schedule mutes and resumes control."""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from ..config.files import ConfigSource
from ..config.schema import Config
from ..errors import InputError, RigError
from ..experiment.experiment import Experiment
from ..experiment.loading import load_experiment
from ..records.cycles import Plan
from ..records.layout import Signals
from ..records.log import Log
from ..rigs.card.wiring import CardLost
from ..rigs.session import Session

_SILENCE_SECONDS = 2
_LONGEST_SECONDS = 7200


@dataclass(frozen=True)
class Trial:
    experiment: Experiment
    plan: Plan


def _schedule(config: Config, plan: Plan, notes: list[str]) -> list[dict[str, Any]]:
    """The config's own steps, and the switching."""
    steps, frozen_at = [], None
    for step in config.steps:
        if step.do == "mute" or (step.do == "resume" and step.at > plan.start_s):
            notes.append(
                f"schedule: `{step.do}` at {step.at:g} s is passed over, as verify does the switching"
            )
            continue
        steps.append(step.model_dump(exclude_none=True))
        if step.do == "resume" or (step.do == "freeze" and frozen_at is None):
            frozen_at = step.at if step.do == "freeze" else None
    for at, is_on in plan.switches:
        steps.append({"at": at, "do": "resume" if is_on else "mute"})
        if is_on and frozen_at is not None and frozen_at <= at:  # `resume` has ended that too
            steps.append({"at": at, "do": "freeze"})
    return steps


def prepare(source: ConfigSource, cycles: int, seconds: float, settle_seconds: float) -> Trial:
    config, notes = source.load()[0], list[str]()
    plan = Plan(cycles, seconds, config.baseline + settle_seconds)
    if not (end := plan.cycles[-1].whole[1]) <= _LONGEST_SECONDS:
        raise InputError(
            f"--cycles, --seconds and --settle add up to {end:.0f} s; keep them within {_LONGEST_SECONDS} s"
        )
    changes = {"duration": end, "schedule": _schedule(config, plan, notes), "record.keep": end + 1}
    experiment = load_experiment(replace(source, overrides={**source.overrides, **changes}))
    experiment.notes.extend(notes)
    return Trial(experiment, plan)


def hear_silence(experiment: Experiment) -> Signals | None:
    """The microphones' own noise, on a card whose noise we can leave off. It plays nothing."""
    if not (experiment.config.audio and experiment.config.noise_is_ours):
        return None
    with closing(Session(experiment, Log(to_stderr=False))) as session:
        session.open_first()
        try:
            session.perform(session.wait(0.5))
            return session.perform(session.capture(_SILENCE_SECONDS))[0]
        except CardLost as error:
            raise RigError(f"{error}; check the card, and try again") from None
