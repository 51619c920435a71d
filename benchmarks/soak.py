"""Days of a duct with a gusty fan: wind, a swing of 10 degrees, talk, a knob that is moved, a fan and an
amplifier that are off at night, a power cut and a restart.

Seven days, or as many as ANCD_SOAK_DAYS says. ANCD_SOAK_HOUR, of 60 s or more, shortens them; the history
still dates them as whole days. ANCD_SOAK_OUT names a folder in which the runs and the history stay.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import yaml

from ducts import fan_duct
from machine_noise import write_machine_noise

from .timing import memory_mb, show

HOUR = int(os.environ.get("ANCD_SOAK_HOUR", 3600))
DAY = 24 * HOUR
# The day on which a daemon's life ends, so many hours before the next begins, and by which signal.
ENDINGS = [(1, 0.7, signal.SIGKILL), (2, 4, signal.SIGTERM)]


def schedule(days: int) -> list[dict]:
    """A run starts at six in the morning."""
    daily = [
        {"at": 20, "do": "temperature", "celsius": 30, "over": 8 * HOUR},
        {"at": 10 * HOUR, "do": "temperature", "celsius": 20, "over": 5 * HOUR},
        *({"at": hour * HOUR, "do": "talk", "level_db": -5, "over": HOUR / 30} for hour in (3, 6, 9)),
        {"at": 4 * HOUR, "do": "amplifier", "gain_db": 6},
        {"at": 11 * HOUR, "do": "amplifier", "gain_db": 0},
        {"at": 15.9 * HOUR, "do": "unplug", "channel": "control_1"},
        {"at": 23.1 * HOUR, "do": "plug", "channel": "control_1"},
        {"at": 16 * HOUR, "do": "noise-level", "level": 0, "over": 30},
        {"at": 23 * HOUR, "do": "noise-level", "level": 0.03, "over": 10},
    ]
    return [step | {"at": step["at"] + day * DAY} for day in range(days) for step in daily]


@dataclass
class Life:
    first_day: int
    days: int
    hours: list[list[float]] = field(default_factory=list)  # each second's attenuation, while the fan runs
    memory: list[float] = field(default_factory=list)  # each hour
    warming_errors: list[float] = field(default_factory=list)
    events: Counter[str] = field(default_factory=Counter)
    warnings: Counter[str] = field(default_factory=Counter)
    retries: list[str] = field(default_factory=list)  # when the guard restarted control

    def hear(self, event: dict, process: int) -> None:
        if event["event"] != "status":
            name, times = event.get("what", event["event"]), event.get("times", 1)  # as in `repeated`
            self.events[name] += times
            self.warnings.update([name] * times * (event["level"] != "info"))
            if event["event"] == "guard_retry":
                day, seconds = divmod(event["t"], DAY)
                self.retries.append(f"day {self.first_day + day + 1:.0f}, hour {seconds / HOUR:.2f}")
            return
        hour = event["t"] % DAY / HOUR
        self.hours += [[] for _ in range(int(event["t"] // HOUR) + 1 - len(self.hours))]
        is_talking = any(0 < hour - start <= 1 / 30 + 1 / HOUR for start in (3, 6, 9))
        if not (15.9 < hour < 23.1 or is_talking):
            self.hours[-1].append(event["attenuation_db"] or 0)
        if event["t"] % HOUR == HOUR // 2:
            self.memory.append(memory_mb(process))
            true = np.interp(hour, [0, 8, 10, 15], [0, 10, 10, 0])
            self.warming_errors += [abs(event["estimated_warming_c"] - true)] * (hour < 15.9)


def live(folder: Path, life: Life, began: datetime, ending: tuple[float, int] | None) -> None:
    config = fan_duct(seed=life.first_day, turbulence_db=-10) | {"name": "duct", "model": "identify"}
    config["noise"] = {"kind": "file", "file": str(write_machine_noise(folder, "gusts")), "level": 0.03}
    config |= {
        "duration": life.days * DAY,
        "schedule": schedule(life.days),
        "controller": {"warm_start": True},
    }
    (folder / "soak.yaml").write_text(yaml.safe_dump(config))
    start = (began + timedelta(days=life.first_day)).timestamp()
    command = [sys.executable, Path(__file__).with_name("soak_daemon.py"), "soak.yaml"]
    command += [str(start), str(3600 / HOUR / config["rate"])]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE) as daemon:
        for event in map(json.loads, daemon.stderr or []):
            life.hear(event, daemon.pid)
            if ending and (event.get("t") or 0) >= life.days * DAY - ending[0] * HOUR:
                daemon.send_signal(ending[1])
                ending = None


def mean_db(hours: list[list[float]]) -> float:
    """Of the seconds in the middle half, as a knob that is moved costs a loud one."""
    return float(np.mean(np.quantile(np.concatenate(hours), np.linspace(0.25, 0.75, 11))))


def main() -> None:
    days, lives = int(os.environ.get("ANCD_SOAK_DAYS", 7)), list[Life]()
    began = datetime.now().replace(hour=6, minute=0, second=0, microsecond=0) - timedelta(days=days + 1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(os.environ.get("ANCD_SOAK_OUT", name)).absolute()
        folder.mkdir(exist_ok=True)
        for day, *ending in [*(each for each in ENDINGS if each[0] < days), (days,)]:
            first = sum(life.days for life in lives)
            lives.append(Life(first, day - first))
            live(folder, lives[-1], began, tuple(ending) or None)
        history = [folder / "runs/history.sqlite", *folder.glob("runs/history-signals/*")]
        history_mb = [file.stat().st_size / 1e6 for file in history]

    hours, last = [hour for life in lives for hour in life.hours], lives[-1]
    first_db = mean_db(hours[:24])
    show("attenuation on the first day, while the fan runs", first_db, "dB")
    show("on the last", mean_db(hours[-25:]), "dB", least=round(first_db - 1, 1))
    show("in the worst hour", min(mean_db([hour]) for hour in hours if len(hour) > HOUR / 6), "dB")
    show(
        "share of those seconds under 20 dB, or with no figure",
        100 * np.mean(np.concatenate(hours) < 20),
        "%",
    )
    show("the temperature's error, at worst", max(max(life.warming_errors) for life in lives), "deg")
    show("guard trips", sum(life.events["guard_tripped"] for life in lives), "", most=0)
    show("times that it restarted control", sum(life.events["guard_retry"] for life in lives), "")
    show("restarts that were not warm", sum(not life.events["warm_start"] for life in lives[1:]), "", most=0)
    # A fit takes a few MB more for a moment, so single readings show no trend.
    daily = [np.median(last.memory[hour : hour + 24]) for hour in range(0, len(last.memory), 24)]
    show("memory in the longest run, at its highest", max(last.memory), "MB")
    show("growth of its daily median after the first hour", max(daily) - last.memory[1], "MB", most=5)
    show("after the second day", daily[-1] - daily[:2][-1], "MB", most=1)
    show("the history's file", history_mb[0], "MB")
    show("the signals around its faults", sum(history_mb[1:]), "MB", most=20)
    print(f"  each day's median of memory, in MB: {np.round(daily, 1).tolist()}")
    print(f"  the guard restarted control on: {[when for life in lives for when in life.retries]}")
    print(f"  warnings: {dict(sum((life.warnings for life in lives), Counter()))}")
