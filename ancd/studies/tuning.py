"""`--tune`: which key a name stands for in each algorithm, and which value did best."""

import inspect
from typing import Any

import numpy as np

from ..config.schema import Config
from ..records.sweep import Member, is_finished
from ..wording import result_db


def tunable_keys(config: Config) -> dict[str, str]:
    """By their bare names, in lower case. A user's setting comes before a key of ours."""
    controller = config.controller
    keys = {name: f"controller.{name}" for name in type(controller).model_fields}
    for kind in controller.file.load().__mro__ if controller.file else ():
        keys |= {name.lower(): f"controller.settings.{name}" for name in inspect.get_annotations(kind)}
    return keys


def key_for(name: str, keys: dict[str, str]) -> str | None:
    """None if the algorithm has no such key. A dotted key outside the controller is everyone's."""
    section, dot, rest = name.lower().partition(".")
    if not dot:
        return keys.get(section)
    if section != "controller":
        return name
    return next((key for key in keys.values() if key.lower() == f"controller.{rest}"), None)


def _merit(trials: list[Member]) -> tuple[int, float]:
    """A value that loses a run, by failing or diverging, ranks below every one that loses none."""
    kept = [each for each in map(Member.result, trials) if is_finished(each) and not each.get("diverged")]
    figures = [db for db in map(result_db, kept) if db is not None]
    return len(figures), float(np.mean(figures)) if figures else -np.inf


def best_of(candidates: list[dict[str, Any]], trials: list[list[Member]]) -> dict[str, Any]:
    """As the sweep's folder keeps it. `trials` has the runs of each candidate."""
    merits = list(map(_merit, trials))
    top = max(merits)
    best = candidates[merits.index(top)]

    def has_no_effect(name: str) -> bool:
        others = (
            merit
            for values, merit in zip(candidates, merits, strict=True)
            if values != best and values | {name: best[name]} == best
        )
        return set(others) == {top}

    return {"values": best, "usable": top[0] > 0, "without_effect": list(filter(has_no_effect, best))}
