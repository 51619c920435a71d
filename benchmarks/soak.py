"""Days of the fan duct through `ancd run`: wind, a swing of 10 degrees, and a fan that stops at night.

Two days, or as many as ANCD_SOAK_DAYS says.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import yaml

from ducts import fan_duct

from .timing import ANCD, memory_mb, show

HOUR, DAY = 3600, 86400


def schedule(days: int) -> list[dict]:
    """A run starts at six in the morning."""
    daily = [
        {"at": 60, "do": "temperature", "celsius": 30, "over": 8 * HOUR},
        {"at": 10 * HOUR, "do": "temperature", "celsius": 20, "over": 12 * HOUR},
        {"at": 16 * HOUR, "do": "noise-level", "level": 0, "over": 30},
        {"at": 23 * HOUR, "do": "noise-level", "level": 0.03, "over": 10},
    ]
    return [step | {"at": step["at"] + day * DAY} for day in range(days) for step in daily]


def main() -> None:
    days = int(os.environ.get("ANCD_SOAK_DAYS", 2))
    config = fan_duct(turbulence_db=-10) | {"noise": {"kind": "fan", "level": 0.03}, "model": "identify"}
    hours: list[list[float]] = [[] for _ in range(24 * days + 1)]
    memory, warming, warnings = [], [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "soak.yaml").write_text(
            yaml.safe_dump(config | {"duration": days * DAY, "schedule": schedule(days)})
        )
        command = [*ANCD, "run", "soak.yaml", "--out", "run"]
        with subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as daemon:
            for event in map(json.loads, daemon.stderr or []):
                if event["event"] != "status":
                    warnings += [event["event"]] * (event["level"] != "info")
                    continue
                if event["levels_db"]["disturbance_1"] > -45:
                    hours[int(event["t"] // HOUR)].append(event["attenuation_db"] or 0)
                if event["t"] % HOUR == HOUR / 2:
                    memory.append(memory_mb(daemon.pid))
                    true = np.interp(event["t"] % DAY / HOUR, [0, 8, 10, 22], [0, 10, 10, 0])
                    warming.append(abs(event["estimated_warming_c"] - true))
        summary = json.loads((folder / "run" / "summary.json").read_text())
        disk = sum(file.stat().st_size for file in (folder / "run").iterdir())

    def mean_db(some: list[list[float]]) -> float:
        return float(-10 * np.log10(np.mean(10 ** (-np.concatenate(some) / 10))))

    first = mean_db(hours[:24])
    show("attenuation on the first day, while the fan runs", first, "dB")
    show("on the last", mean_db(hours[-25:]), "dB", least=round(first - 1, 1))
    show("in the worst hour", min(mean_db([hour]) for hour in hours if len(hour) > 600), "dB")
    show("the temperature's error, at worst", max(warming), "deg")
    show("guard trips", summary["guard_trips"], "", most=0)
    show("growth of memory after the first hour", max(memory[1:]) - memory[1], "MB", most=5)
    show("the run's folder", disk / 1e6, "MB")
    print(f"  warnings: { {name: warnings.count(name) for name in sorted(set(warnings))} }")
