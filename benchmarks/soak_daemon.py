"""One life of the soak's daemon: `ancd run`, with a history whose clock goes by the simulated samples."""

import sys
from pathlib import Path
from typing import Any

from ancd.config.files import ConfigSource
from ancd.experiment.loading import load_experiment
from ancd.history import keeper
from ancd.rigs.simulator import Simulator
from ancd.service.daemon import Daemon
from ancd.service.heap import share_between_threads

config, start, seconds_a_sample = Path(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])
poll, samples = Simulator.poll, [0]


def counted(simulator: Simulator, most: int) -> Any:
    report = poll(simulator, most)
    samples[0] += len(report.rows)
    return report


Simulator.poll = counted  # type: ignore[assignment]
# A shortened second can pass for over a minute, which is no gap.
keeper._LONGEST_STEP *= 60
share_between_threads()
daemon = Daemon(wait=True, clock=lambda: start + samples[0] * seconds_a_sample, may_start_warm=True)
daemon.take_signals()
daemon.run(load_experiment(ConfigSource(config)), None)
