"""A simulated run that may start warm, and all that its duct heard from the first sample."""

from unittest import mock

import numpy as np

from ancd.config.files import ConfigSource
from ancd.experiment.loading import load_experiment
from ancd.rigs.simulator import Simulator
from ancd.service.daemon import Daemon
from programs import Run, write_config
from support import block_powers, over_40_hz


def played(folder, config, **overrides):
    """The run, and the attenuation in each half second since the rig was opened."""
    experiment = load_experiment(ConfigSource(write_config(folder, config), overrides))
    poll, rows = Simulator.poll, []

    def overheard(simulator, samples):
        rows.append((report := poll(simulator, samples)).rows)
        return report

    with mock.patch.object(Simulator, "poll", overheard):
        out = folder / f"run-{len(list(folder.glob('run-*')))}"
        Daemon(log_to_stderr=False, may_start_warm=True).run(experiment, out)
    rate = experiment.config.rate
    noise, anti_noise = (
        over_40_hz(experiment.layout.take(np.concatenate(rows), kind)[:, 0], rate)
        for kind in ("disturbance", "true_anti_noise")
    )
    before, after = (block_powers(each, rate // 2) for each in (noise, noise + anti_noise))
    return Run(out), 10 * np.log10(before / after)
