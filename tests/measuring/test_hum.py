"""Mains hum under a running fan."""

import numpy as np
import pytest

from ancd.dsp.hum import SECONDS, find_hum
from ancd.measuring.inputs import judge_input
from support import fan_noise


def hum(hertz, rate):
    time = np.arange(SECONDS * rate) / rate
    sound = sum(size * np.sin(2 * np.pi * k * hertz * time + k) for k, size in ((1, 1), (2, 0.3), (3, 0.6)))
    return sound / sound.std() * 10 ** (-15 / 20)


@pytest.mark.parametrize("blade", [0, 100, 117, 150])
def test_hum_is_found_15_db_under_a_fan_and_a_fan_alone_is_none(blade):
    for seed, hertz in enumerate([49.9, 50, 50.13, 59.95, 60, 60.04]):
        fan = fan_noise(SECONDS * 4000, 4000, blade, seed)
        assert not getattr(find_hum(fan, 4000), "is_certain", False)
        found = find_hum(fan + hum(hertz, 4000), 4000)
        assert found.is_certain and found.mains == round(hertz)


def test_it_is_named_with_its_level_though_the_meter_shows_the_last_second():
    heard = 0.03 * (fan_noise(SECONDS * 44100, 44100, 117) + hum(50, 44100))
    (trouble,) = judge_input(heard, 44100, level_seconds=1).troubles
    assert trouble.startswith("mains hum at 50 Hz, 15 dB under")
