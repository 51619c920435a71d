"""Things that happen to a simulated rig, and that no config can ask for."""

from dataclasses import replace

import numpy as np

from ancd.acoustics.duct import Duct
from ancd.arrays import fit_length
from ancd.experiment.plant import TruePaths
from ancd.rigs import session, simulator


def upset(monkeypatch, config, at, change):
    """`change` takes the true paths and returns others, `at` so many seconds after control first plays."""

    class Upset(simulator.Simulator):
        def __init__(self, experiment):
            super().__init__(experiment)
            self.paths, self.left = experiment.true_paths, round(at * config["rate"])

        def poll(self, samples):
            report = super().poll(min(samples, self.left) if self.left > 0 else samples)
            if self.left > 0:
                self.left -= np.count_nonzero(report.rows[:, 1].astype(int) & simulator.lib.ANCD_ENGAGED)
                if self.left <= 0:
                    self.set_paths(change(self.paths))
            return report

    monkeypatch.setattr(session, "Simulator", Upset)


def changed(names, how):
    return lambda paths: replace(paths, **{name: how(getattr(paths, name)) for name in names.split()})


def later(samples):
    def delay(path):
        size = 4 * len(path)
        turn = np.exp(-2j * np.pi * np.fft.rfftfreq(size)[:, None, None] * samples)
        return np.fft.irfft(np.fft.rfft(path, size, axis=0) * turn, axis=0)[: len(path)]

    return delay


def rebuilt(config, **geometry):
    """As a damper or a moved microphone leaves it."""
    new = TruePaths.of_duct(Duct(**config["simulation"]["duct"] | geometry), config["rate"])
    names = [name for name, path in vars(new).items() if isinstance(path, np.ndarray)]
    return lambda old: TruePaths(**{n: fit_length(getattr(new, n), len(getattr(old, n))) for n in names})


JUMPS = {
    "later": changed("secondary feedback", later(2)),
    "earlier": changed("secondary feedback", later(-1.3)),
    "loudspeaker": changed("secondary feedback", np.negative),
    "error microphone": changed("secondary primary", np.negative),
    "reference": changed("feedback reference", np.negative),
}
