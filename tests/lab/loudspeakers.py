"""Yardsticks for a small loudspeaker: least squares under a limit, and a loudspeaker of another form."""

import math
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np

import ancd
from ancd.records.layout import Layout
from ancd.rigs.simulator import Simulator
from support import LONG_DUCT, RATE, db, duct_path, over_40_hz, regressors, through

SECONDARY = duct_path(5.2, 5.95, 6)
LOW_FAN = {"simulation": {"duct": LONG_DUCT, "snr_db": 45}, "noise": {"kind": "fan", "frequencies": [50]}}


def signals(run, kind):
    named = ancd.load_run(run.folder).signals
    return np.column_stack([values for name, values in named.items() if name.rpartition("_")[0] == kind])


def span(start, stop):
    return slice(round(start * RATE), round(stop * RATE))


def residual_db(run, start, stop):
    return 10 * np.log10(np.mean(over_40_hz(signals(run, "error"))[span(start, stop)] ** 2))


def attenuation_db(run, start, stop):
    return db(*(over_40_hz(signals(run, kind))[span(start, stop)] for kind in ("disturbance", "error")))


def highest_rms(drive, samples=5 * RATE):
    energy = np.cumsum(drive.astype(float) ** 2, axis=0)
    return np.sqrt((energy[samples:] - energy[:-samples]).max() / samples)


def limited_least_squares_db(run, limit, start, stop, taps=250):
    """The best fixed filter whose output has that rms, on the signals of a run on the long duct."""
    x, d = (signals(run, kind)[:, 0].astype(float) for kind in ("reference", "disturbance"))
    part = span(start, stop)
    heard, played = (regressors(each, taps)[part] for each in (over_40_hz(through(SECONDARY, x)), x))
    d = over_40_hz(d)[part]
    hessian, effort, low, high = heard.T @ heard, played.T @ played, 1e-6, 1e3
    for _ in range(25):
        price = math.sqrt(low * high)
        weights = np.linalg.solve(hessian + price * effort, -heard.T @ d)
        low, high = (price, high) if (played @ weights).std() > limit else (low, price)
    return db(d, d + heard @ weights)


class CreepingLoudspeaker:
    """Its inductance varies and pulls on the cone, its suspension creeps, and no curve is a polynomial.

    Time is in radians of the resonance, and the drive is over the rated one.
    """

    INDUCTANCE, CREEP, CREEP_RATE, STEPS = 0.15, 0.3, 0.15, 6

    def __init__(self, rated_drive, resonance=62):
        self._rated, self._step = rated_drive, 2 * math.pi * resonance / RATE / self.STEPS
        self._state = [0.0] * 5

    def __call__(self, drive):
        """The drive that would move the same loudspeaker alike if it were linear."""
        x, speed, flux, crept, linear_current = self._state
        step, equivalent = self._step, 0.0
        for _ in range(self.STEPS):
            force_factor, slope = math.exp(-0.2 * x * (x - 0.3)), math.tanh(x)
            inductance = self.INDUCTANCE * (1 - 0.4 * slope)
            flux = (flux + step * (drive / self._rated - force_factor * speed)) / (1 + step / inductance)
            current = flux / inductance
            force = force_factor * current - 0.2 * self.INDUCTANCE * current**2 * (1 - slope**2)
            force -= 0.25 * x * abs(x) ** 1.5
            equivalent += force + speed + self.INDUCTANCE * (force - linear_current) / step
            speed += step * (force - 0.3 * speed - x - self.CREEP * (x - crept))
            x += step * speed
            crept += step * self.CREEP_RATE * (x - crept)
            linear_current = force
        self._state = [x, speed, flux, crept, linear_current]
        return self._rated * equivalent / self.STEPS


@contextmanager
def creeping_loudspeaker(rated_drive):
    """Simulations on the long duct get one. Its distortion comes in as a further sound at both microphones,
    a few samples at a time: fewer than it needs to get there."""
    paths, stride = np.column_stack([duct_path(5.2, 0.6, 6), SECONDARY]), 4
    layout = Layout(RATE, 1, 1, 1, simulated=True)
    cone, distortion, poll = CreepingLoudspeaker(rated_drive), np.zeros(len(paths)), Simulator.poll
    paths[:stride] = 0
    ahead = np.stack([np.pad(paths[i + 1 :], [(0, i + 1), (0, 0)]) for i in range(stride)])

    def in_strides(rig, samples):
        nonlocal distortion
        reports = []
        rig.upsets.sound = lambda clock, count: np.ascontiguousarray(distortion @ ahead[:count])
        for first in range(0, samples := min(samples, RATE // 4), stride):
            reports.append(poll(rig, min(stride, samples - first)))
            drives = layout.take(reports[-1].rows, "control", "correction").sum(axis=1)
            newest = [cone(drive) - drive for drive in drives.tolist()]
            distortion = np.concatenate([newest[::-1], distortion])[: len(paths)]
        if not reports:
            return poll(rig, 0)
        return replace(
            reports[-1],
            rows=np.concatenate([report.rows for report in reports]),
            events=[event for report in reports for event in report.events],
            weights=next((each.weights for each in reports[::-1] if each.weights is not None), None),
        )

    with mock.patch.object(Simulator, "poll", in_strides):
        yield
