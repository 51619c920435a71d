"""A sweep's folder: its plan, each run's result, and the table of them all."""

import csv
import io
import itertools
import json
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
FIGURES = ("attenuation_db", "estimated_attenuation_db", "converge_s", "overshoot_db", "guard_trips")


def combinations(vary: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def cell(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


def _csv_cell(value: Any) -> str:
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else cell(value)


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

    def used(self) -> dict[str, Any]:
        """The varied settings that it ran with. Its config leaves out those of other algorithms."""
        try:
            return _taken(self.varied, yaml.safe_load((self.folder / CONFIG).read_bytes())["controller"])
        except (OSError, KeyError, TypeError, yaml.YAMLError):
            return self.varied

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


class StoredSweep:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            self.plan = plan = json.loads((folder / PLAN).read_bytes())
            newer = plan["version"] > FORMAT_VERSION
            self.name, self.simulated = str(plan["name"]), bool(plan["simulated"])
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
    def claim(cls, folder: Path, plan: dict[str, Any]) -> "StoredSweep":
        """A new folder, or that of the same sweep, which may now ask for more repeats."""
        text = json.dumps({"version": FORMAT_VERSION} | plan)
        earlier = cls(folder).plan if is_sweep(folder) else {}
        more = {"repeat": max(earlier.get("repeat", 0), plan["repeat"]), "defaults": plan["defaults"]}
        same = earlier | more == json.loads(text)
        if not same and any((folder / name).exists() for name in (PLAN, RESULTS, "runs", REPORT)):
            is_edited = all(earlier.get(key) == plan[key] for key in ("name", "vary"))
            held = (
                "this sweep from before a setting or an algorithm's file changed"
                if is_edited
                else "another sweep or run"
            )
            raise InputError(f"--out: {folder} holds {held}, which is never overwritten; name another")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            save_text(folder / PLAN, text + "\n")
        except OSError as error:
            raise InputError(
                f"--out: cannot write in {folder} ({error.strerror}); name another folder"
            ) from None
        return cls(folder)

    def write_results(self) -> None:
        text = io.StringIO()
        writer = csv.writer(text)
        keys = ("seed", "state", *FIGURES, "error")
        writer.writerow(map(_csv_cell, [*self.plan["vary"], "repeat", *keys, "folder"]))
        for member in self.members:
            if result := member.result():
                row = [
                    *member.varied.values(),
                    member.repeat,
                    *map(result.get, keys),
                    f"runs/{member.folder.name}",
                ]
                writer.writerow(map(_csv_cell, row))
        save_text(self.folder / RESULTS, text.getvalue())
