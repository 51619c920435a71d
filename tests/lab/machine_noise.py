"""Noises that are not steady, as machines make them: made-up ones, and recordings where they are present."""

import numpy as np
import soundfile
from scipy import signal

from support import ROOT

RECORDINGS = ROOT.parent / "shared" / "data" / "machines"


class _Maker:
    def __init__(self, rate, seconds, seed):
        self.rate, self.time = rate, np.arange(round(seconds * rate)) / rate
        self.between = np.random.default_rng([seed, 0]).uniform
        self._rng = np.random.default_rng([seed, 1])

    def roar(self, low=50, high=700):
        edges = [low, min(high, 0.4 * self.rate)]
        band = signal.butter(2, edges, "bandpass", fs=self.rate, output="sos")
        noise = signal.sosfilt(band, self._rng.standard_normal(len(self.time)))
        return noise / noise.std()

    def phase(self, shortest, longest):
        """From 0 to 1 and again, in a period of so many seconds."""
        return (self.time / self.between(shortest, longest) + self.between(0, 1)) % 1


def _gain(db):
    return 10 ** (db / 20)


def _wobble(make):
    """Its level swings by 2 to 4 dB each way."""
    return make.roar() * _gain(make.between(2, 4) * np.sin(2 * np.pi * make.phase(1.5, 3.5)))


def _gusts(make):
    """Its level wanders at random, by 4 dB rms."""
    knots = np.arange(0, make.time[-1] + 1, 0.4)
    return make.roar() * _gain(np.interp(make.time, knots, [make.between(-8, 8) for _ in knots]))


def _load(make):
    """A machine that cycles: 8 to 12 dB louder for a quarter of the time."""
    return make.roar() * _gain(make.between(8, 12) * (make.phase(3, 5) > 0.75))


def _rest(make):
    """A machine that cycles: all but silent for a third of the time."""
    return make.roar() * _gain(-40 * (make.phase(1.6, 3) > 0.7))


def _rev(make):
    """An engine whose pitch triples, and which gets 10 dB louder, within a quarter of a second."""
    phase = make.phase(4, 6)
    revving = np.clip((phase - 0.25) * 20, 0, 1) * np.clip((1 - phase) * 20, 0, 1)
    hertz = 50 + min(130, 0.09 * make.rate) * revving + 3 * np.sin(2 * np.pi * make.phase(1.5, 2))
    turn = 2 * np.pi * np.cumsum(hertz) / make.rate
    return (sum(np.sin(k * turn) / k**0.5 for k in (1, 2, 3)) + 0.3 * make.roar()) * _gain(10 * revving)


def _knocks(make):
    """A press: each second or so a blow 12 to 18 dB over the rest, which dies away in 40 ms."""
    period = make.between(0.6, 1.6)
    since = (make.time + make.between(0, period)) % period
    return make.roar() * (1 + _gain(make.between(12, 18)) * np.exp(-since / 0.04))


def _hum(make):
    """A line under a hertz wide, as strong as all the rest."""
    hertz = make.between(90, 150)
    return make.roar(50, 300) + make.roar(hertz - 0.3, hertz + 0.3)


_MAKERS = {each.__name__[1:]: each for each in (_wobble, _gusts, _load, _rest, _rev, _knocks, _hum)}
NAMES = tuple(_MAKERS)


def machine_noise(name, rate=2000, seed=0, seconds=60):
    """One of `NAMES`, with an rms of 1. The seed also draws its period and depth."""
    noise = _MAKERS[name](_Maker(rate, seconds, seed))
    return noise / noise.std()


def write_machine_noise(folder, name, rate=2000, seed=0, seconds=60):
    """Returns the file, for `noise.file`."""
    file = folder / f"{name}-{seed}.wav"
    soundfile.write(file, 0.05 * machine_noise(name, rate, seed, seconds), rate, "FLOAT")
    return file


def recordings():
    """Files of chainsaws and helicopters, 5 s each. They are no part of the project, so there may be none."""
    return sorted(RECORDINGS.glob("*.ogg"))
