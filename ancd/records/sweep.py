"""A sweep's folder: its plan, each run's result, and the table of them all."""

import csv
import fcntl
import io
import itertools
import json
import os
import weakref
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..errors import InputError
from ..storage import save_arrays, save_text
from .curves import Curve
from .folder import CONFIG, REPORT

FORMAT_VERSION = 1
PLAN, RESULTS, _RESULT, _CURVE = "sweep.json", "results.csv", "result.json", "curve.npz"
_TRIALS, _CHOICES = "tuning", "tuned.json"
FIGURES = ("attenuation_db", "estimated_attenuation_db", "converge_s", "overshoot_db", "guard_trips")
FURTHER_FIGURES = ("drive_rms", "drive_peak", "attenuation_db_a", "transmitted_attenuation_db")
# What else happened to a run. They have the same names in its summary.
INTERVENTIONS = (
    "diverged",
    "guard_retries",
    "outages",
    "outage_s",
    "halved_steps",
    "model_change_percent",
    "predicted_start",
    "taps_added",
    "corrected_distortion",
    "limited_samples",
    "held_back_s",
)


def combinations(vary: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def cell(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


def csv_cell(value: Any) -> str:
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else cell(value)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(csv_cell, row) for row in rows)
    return text.getvalue()


def is_finished(result: dict[str, Any]) -> bool:
    return result.get("state") == "finished"


def _taken(varied: dict[str, Any], controller: dict[str, Any]) -> dict[str, Any]:
    taken = {}
    for key, value in varied.items():
        section, _, rest = key.lower().partition(".")
        if section == "controller" and not rest and isinstance(value, dict):
            taken[key] = {name: each for name, each in value.items() if name.lower() in controller}
        elif section != "controller" or not rest or rest.partition(".")[0] in controller:
            taken[key] = value
    return taken


@dataclass(frozen=True)
class Member:
    """One run of a sweep."""

    folder: Path
    combination: int  # from 0
    varied: dict[str, Any]
    repeat: int  # from 1

    def result(self) -> dict[str, Any]:
        """Empty until the run is over."""
        try:
            return dict(json.loads((self.folder / _RESULT).read_bytes()))
        except (FileNotFoundError, ValueError):
            return {}

    def is_done(self) -> bool:
        """A run that failed is tried again the next time: its cause may have been mended."""
        return is_finished(self.result())

    def section(self, name: str) -> dict[str, Any] | None:
        """Of the config that it ran with. None if it never began."""
        try:
            return dict(yaml.safe_load((self.folder / CONFIG).read_bytes())[name])
        except (OSError, KeyError, TypeError, ValueError, yaml.YAMLError):
            return None

    def used(self) -> dict[str, Any]:
        """The varied settings that it ran with. Its config leaves out those of other algorithms."""
        controller = self.section("controller")
        return self.varied if controller is None else _taken(self.varied, controller)

    def curve(self) -> Curve | None:
        if not (self.folder / _CURVE).exists():
            return None
        with np.load(self.folder / _CURVE) as stored:
            return Curve(stored["seconds"], stored["heard"], stored["uncontrolled"])

    def save(self, result: dict[str, Any], curve: Curve | None = None) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if curve:
            save_arrays(self.folder / _CURVE, {"version": FORMAT_VERSION} | vars(curve))
        save_text(self.folder / _RESULT, json.dumps({"version": FORMAT_VERSION} | result))


def is_sweep(folder: Path) -> bool:
    return (folder / PLAN).is_file()


class FolderLock:
    """Held for as long as this object lives, and never longer than its process."""

    def __init__(self, folder: Path) -> None:
        descriptor = os.open(folder, os.O_RDONLY)
        weakref.finalize(self, os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"--out: another `ancd sweep` is running in {folder}; wait for it, or name another folder"
            ) from None
        except OSError:
            return  # NFS cannot lock a folder, and a sweep is still of use there


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"--out: cannot write in {folder} ({error.strerror}); name another folder")


def lock_folder(folder: Path) -> FolderLock:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return FolderLock(folder)
    except OSError as error:
        raise _unwritable(folder, error) from None


class StoredSweep:
    def __init__(self, folder: Path, lock: FolderLock | None = None) -> None:
        self.folder, self._lock = folder, lock
        self.choices: dict[str, dict[str, Any]] = {}  # of tuning, by the combination's number from 1
        try:
            with suppress(FileNotFoundError):
                self.choices = json.loads((folder / _CHOICES).read_bytes())["choices"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{folder / _CHOICES}: is damaged; restore it") from None
        try:
            self.plan = plan = json.loads((folder / PLAN).read_bytes())
            newer = plan["version"] > FORMAT_VERSION
            self.name, self.simulated = str(plan["name"]), bool(plan["simulated"])
            self.tune: dict[str, list[Any]] = plan.get("tune", {})
            self.members = [
                Member(folder / "runs" / f"{number + 1:03}-{repeat:03}", number, varied, repeat)
                for number, varied in enumerate(combinations(plan["vary"]))
                for repeat in range(1, plan["repeat"] + 1)
            ]
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{folder / PLAN}: is damaged; restore it") from None
        if newer:
            raise InputError(
                f"{folder / PLAN}: has format version {plan['version']}; upgrade ancd to read it"
            )

    @classmethod
    def claim(cls, folder: Path, plan: dict[str, Any], lock: FolderLock) -> "StoredSweep":
        """Whoever calls it has seen that any finished runs had the same inputs."""
        earlier = cls(folder) if is_sweep(folder) else None
        is_taken = any((folder / name).exists() for name in (RESULTS, "runs", _TRIALS, REPORT))
        if not earlier.is_continued_by(plan) if earlier else is_taken:
            raise InputError(
                f"--out: {folder} holds another sweep or run, which is never overwritten; name another"
            )
        try:
            save_text(folder / PLAN, json.dumps({"version": FORMAT_VERSION} | plan) + "\n")
        except OSError as error:
            raise _unwritable(folder, error) from None
        return cls(folder, lock)

    def is_continued_by(self, plan: dict[str, Any]) -> bool:
        """In the same order too, since a run's folder is named by its place."""
        same = all(cell(self.plan.get(key)) == cell(plan.get(key)) for key in ("name", "vary", "tune"))
        return same and plan["repeat"] >= self.plan["repeat"]

    def has_results(self) -> bool:
        trials = (Member(folder, 0, {}, 1) for folder in (self.folder / _TRIALS).glob("*"))
        return any(map(Member.is_done, itertools.chain(self.members, trials)))

    def trials(self, combination: int, candidate: int) -> list[Member]:
        """The runs that try one value for tuning. Both are numbered from 0."""
        name = f"{combination + 1:03}-{candidate + 1:03}"
        return [
            Member(self.folder / _TRIALS / f"{name}-{repeat:03}", combination, {}, repeat)
            for repeat in range(1, self.plan["tuning_repeat"] + 1)
        ]

    def choice(self, combination: int) -> dict[str, Any]:
        """Empty for a combination that had nothing to tune."""
        return self.choices.get(str(combination + 1), {})

    def tuned(self, combination: int) -> dict[str, Any]:
        return dict(self.choice(combination).get("values", {}))

    def save_choice(self, combination: int, choice: dict[str, Any]) -> None:
        self.choices[str(combination + 1)] = choice
        text = json.dumps({"version": FORMAT_VERSION, "choices": self.choices})
        save_text(self.folder / _CHOICES, text + "\n")

    def write_results(self) -> None:
        keys = ("seed", "state", *FIGURES, "error")
        rows = [[*self.plan["vary"], *self.tune, "repeat", *keys, "folder", *INTERVENTIONS, *FURTHER_FIGURES]]
        rows += [
            [
                *member.varied.values(),
                *map(self.tuned(member.combination).get, self.tune),
                member.repeat,
                *map(result.get, keys),
                f"runs/{member.folder.name}",
                *map(result.get, INTERVENTIONS + FURTHER_FIGURES),
            ]
            for member in self.members
            if (result := member.result())
        ]
        save_text(self.folder / RESULTS, csv_text(rows))
