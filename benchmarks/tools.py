"""The commands: starting up, identifying, sweeping and reporting."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import ancd
from ancd.studies.bench import workload

from .timing import ANCD, fastest, run_command, show


def start_up_share(*arguments: object) -> float:
    commands = {"ours": [*ANCD, *arguments], "scipy": [sys.executable, "-c", "import scipy.signal"]}
    seconds = fastest({name: partial(run_command, *command) for name, command in commands.items()}, 5)
    return seconds["ours"] / seconds["scipy"]


def main() -> None:
    show("ancd --help, over importing scipy.signal", start_up_share("--help"), "times", most=0.33)
    path, x, _ = workload()
    y = ancd.AcousticPath(path).filter(x[:40000])
    y += 0.01 * y.std() * np.random.default_rng(1).standard_normal(y.shape)
    show("ancd.identify on 20 s", fastest({"": lambda: ancd.identify(x[:40000], y)}, 3)[""], "s", most=2)

    with tempfile.TemporaryDirectory() as name:
        config, sweep, hour = (Path(name) / part for part in ("duct.yaml", "sweep", "hour"))
        config.write_text("simulation:")
        seconds, _ = run_command(*ANCD, "sweep", config, "--repeat", 200, "--out", sweep)
        show("a sweep of 200 runs of 20 s", seconds, "s", most=60)
        run_command(
            *ANCD, "run", config, "--set", "duration=3600", "--set", "record.keep=3600", "--out", hour
        )
        show("a report on an hour: memory", run_command(*ANCD, "report", hour)[1], "MB", most=500)
        show("a report on an hour: size", (hour / "report.html").stat().st_size / 1e6, "MB", most=5)
