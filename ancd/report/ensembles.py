"""A sweep's runs in groups that had the same settings."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..plugins.source import is_own
from ..records.curves import Curve
from ..records.sweep import Member, StoredSweep, cell, is_finished
from ..wording import result_db


def describe(varied: dict[str, Any]) -> str:
    def part(key: str, value: Any) -> str:
        if isinstance(value, dict):
            return describe(value)
        return value if isinstance(value, str) else f"{key.rpartition('.')[2]} {cell(value)}"

    return ", ".join(itertools.starmap(part, varied.items()))


def _labels(varied: list[dict[str, Any]]) -> list[str]:
    """An algorithm's file goes without its folder, where that still tells them apart."""
    short = [describe({key: Path(v).name if is_own(v) else v for key, v in each.items()}) for each in varied]
    labels = short if len(set(short)) == len(short) else map(describe, varied)
    return [label or "the config" for label in labels]


def relabelled(labels: list[str], assignments: list[str]) -> list[str]:
    """By each `--label OLD=NEW`. Either may hold an equals sign.

    OLD is a whole label, or in every label one of the parts between its commas, or the key that begins one.
    """
    parts = [part for label in labels for part in label.split(", ")]
    olds = sorted({*labels, *parts, *(part.partition(" ")[0] for part in parts)}, key=len, reverse=True)
    new = {}
    for assignment in assignments:
        old = next((old for old in olds if assignment.startswith(f"{old}=")), None)
        if old is None:
            known = "; ".join(labels[:20])
            raise InputError(f"--label: {assignment!r} must be OLD=NEW, where OLD is one of: {known}")
        new[old] = assignment[len(old) + 1 :]
    if not new:
        return labels
    longest_first = "|".join(re.escape(old) for old in olds if old in new)
    pattern = re.compile(f"(?:^|(?<=, ))({longest_first})(?=$|,? )")
    return [pattern.sub(lambda found: new[found[1]], label) for label in labels]


@dataclass
class Ensemble:
    members: list[Member]
    varied: dict[str, Any]  # without those that the algorithm ignored
    tuned: dict[str, Any]
    label: str

    def __post_init__(self) -> None:
        self.results = [member.result() for member in self.members]
        self.finished = list(filter(is_finished, self.results))
        self.diverged = sum(bool(result.get("diverged")) for result in self.finished)
        # One run that diverged would swamp the mean of the rest, so such runs are counted apart.
        all_diverged = self.diverged == len(self.finished)
        is_scored = [
            is_finished(each) and (all_diverged or not each.get("diverged")) for each in self.results
        ]
        self.scored_members = list(itertools.compress(self.members, is_scored))
        self.scored = list(itertools.compress(self.results, is_scored))
        self.figures_db = [db for db in map(result_db, self.scored) if db is not None]
        self.attenuation_db = float(np.mean(self.figures_db)) if self.figures_db else -np.inf

    @property
    def omission(self) -> str:
        """For a legend, which must own up to the runs that its curve leaves out."""
        return f" ({self.diverged} of {len(self.finished)} diverged)" * (
            0 < self.diverged < len(self.finished)
        )

    @property
    def rank(self) -> tuple[bool, float]:
        """The larger, the better."""
        return bool(self.figures_db) and not self.diverged, self.attenuation_db

    def curves(self) -> list[Curve]:
        return list(filter(None, map(Member.curve, self.scored_members)))


def is_impulsive(groups: list[Ensemble]) -> bool:
    """Whether any met noise with no variance, whose mean power is that of its one largest impulse."""
    noises = (member.section("noise") or {} for group in groups for member in group.scored_members[:1])
    return any(noise.get("kind") == "alpha-stable" and noise["alpha"] < 2 for noise in noises)


def ensembles_of(sweep: StoredSweep) -> list[Ensemble]:
    """Combinations that differ only in what their algorithm ignored are one."""
    alike: dict[str, tuple[list[Member], dict[str, Any], dict[str, Any]]] = {}
    for number, runs in itertools.groupby(sweep.members, lambda member: member.combination):
        members = list(runs)
        used, tuned = next(filter(Member.is_done, members), members[0]).used(), sweep.tuned(number)
        earlier = alike.setdefault(cell([used, tuned]), ([], used, tuned))[0]
        # A simulation that is run again with the same seed is no further repeat.
        if not (sweep.simulated and earlier and all(map(Member.is_done, earlier + members))):
            earlier += members
    labels = _labels([used for _, used, _ in alike.values()])
    return [Ensemble(*group, label) for group, label in zip(alike.values(), labels, strict=True)]
