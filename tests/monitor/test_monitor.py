"""The monitor on arrays: how seldom it is wrong, and how soon it is right."""

import numpy as np
import pytest

from ancd.monitor.monitor import ALARM, Frame, Verdict, observe
from machine_noise import NAMES, machine_noise
from support import RATE, SECONDARY, through

FRAME = RATE // 4
ROAR = SECONDARY / np.linalg.norm(SECONDARY)


class Loop:
    """Control takes 30 dB off a noise. The hiss is 40 dB under that, and the dither 15 dB under the rest."""

    def __init__(self, name, seconds, seed=0, dither=True):
        rng = np.random.default_rng(seed)
        self.anti_noise = -machine_noise(name, RATE, seed, seconds)
        self.hiss = 0.01 * rng.standard_normal(seconds * RATE)
        # The residual swells and fades with the noise, but is not correlated with it.
        envelope = np.sqrt(np.convolve(self.anti_noise**2, np.ones(200) / 200, "same"))
        self.residual = 0.03 * envelope * through(ROAR, rng.standard_normal(seconds * RATE))
        self.dither = through(SECONDARY, rng.standard_normal(seconds * RATE))
        self.dither *= dither * 0.03 * 10**-0.75 / self.dither.std()
        self.heard = self.residual + self.dither + self.hiss

    def verdicts(self):
        verdict = Verdict.at_first(0, 1)
        for start in range(0, len(self.heard), FRAME):
            signals = (
                each[start : start + FRAME, None] for each in (self.heard, self.dither, self.anti_noise)
            )
            yield (verdict := observe(verdict, Frame(*signals, playing=True), RATE))

    def alarms(self, kind):
        """In seconds."""
        return [
            (i + 1) / 4 for i, verdict in enumerate(self.verdicts()) if getattr(verdict, kind).max() >= ALARM
        ]


@pytest.mark.parametrize(
    ("seconds", "trusted"), [(20, 0.995), pytest.param(520, 0.98, marks=pytest.mark.slow)]
)
def test_unsteady_noises_raise_no_false_alarm_in_minutes_or_in_an_hour(seconds, trusted):
    """In the long run, chance casts suspicion on about one frame in seventy."""
    verdicts = [verdict for name in NAMES for verdict in Loop(name, seconds).verdicts()]
    assert max(max(each.deaf.max(), each.faint.max(), each.changed.max()) for each in verdicts) < ALARM
    assert np.mean([each.is_trusted for each in verdicts]) > trusted


@pytest.mark.parametrize("name", NAMES)
def test_a_pulled_microphone_raises_the_alarm_within_half_a_second(name):
    loop = Loop(name, 4)
    loop.heard[3 * RATE :] = loop.hiss[3 * RATE :]
    assert 3 < loop.alarms("deaf")[0] <= 3.5


def test_so_does_one_that_hums_or_is_flipped():
    for after in (0.03 * np.sin(2 * np.pi * 50 * np.arange(RATE) / RATE), None):
        loop = Loop("wobble", 4)
        loop.heard[3 * RATE :] = -loop.heard[3 * RATE :] if after is None else after + loop.hiss[3 * RATE :]
        assert 3 < loop.alarms("deaf")[0] <= 3.5


def test_one_that_was_already_at_its_hiss_takes_under_two_seconds():
    loop = Loop("wobble", 6)
    loop.dither /= 3
    loop.heard = loop.hiss + loop.dither * (np.arange(6 * RATE) < 3 * RATE)
    assert 3 < loop.alarms("deaf")[0] <= 5


@pytest.mark.parametrize("name", ["wobble", "rev", "hum"])
def test_half_of_the_dither_is_missed_within_seconds(name):
    loop = Loop(name, 6)
    loop.dither *= 2  # as when control falls short
    loop.heard = loop.residual + loop.hiss + loop.dither * np.where(np.arange(6 * RATE) < 3 * RATE, 1, 0.5)
    assert 3 < loop.alarms("faint")[0] <= 5


def test_with_no_dither_a_step_down_to_hiss_is_an_alarm_and_converging_to_it_is_not():
    loop = Loop("wobble", 6, dither=False)
    loop.heard[3 * RATE :] = loop.hiss[3 * RATE :]
    assert loop.alarms("deaf")[0] == 3.25
    loop.heard = loop.hiss - loop.anti_noise * 10 ** (-0.6 * np.arange(6 * RATE) / RATE)
    *_, last = loop.verdicts()
    assert not loop.alarms("deaf") and last.hisses


@pytest.mark.parametrize("name", ["wobble", "rev", "hum"])
@pytest.mark.parametrize(("gain", "delay"), [(2, 0), (0.5, 0), (0, 0), (-1, 0), (1, 1)])
def test_a_loop_that_changes_raises_the_alarm_within_a_frame(name, gain, delay):
    loop = Loop(name, 4)
    loop.heard[3 * RATE :] += (gain * np.roll(loop.anti_noise, delay) - loop.anti_noise)[3 * RATE :]
    assert loop.alarms("changed")[0] == 3.25


def test_a_bang_or_another_machine_is_no_alarm():
    loop = Loop("wobble", 8)
    loop.heard[2 * RATE :][:100] += 10 * np.random.default_rng(9).standard_normal(100)
    loop.heard[4 * RATE :] += 0.5 * machine_noise("rev", RATE, 7, 4)
    assert not loop.alarms("deaf") and not loop.alarms("changed")
