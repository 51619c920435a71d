"""Levels, their weighting, and what is wrong with an input."""

import numpy as np
import pytest
from scipy import signal

from ancd.acoustics.weighting import a_weighting
from ancd.config.files import ConfigSource
from ancd.errors import RigError
from ancd.measuring.inputs import find_calibrator, judge_input
from ancd.native import ffi, lib
from ancd.records.layout import Layout
from ancd.records.levels import SoundLevels
from ancd.rigs.card.wiring import CardEngine, Wiring
from programs import write_config

RATE = 48000
TIME = np.arange(2 * RATE) / RATE
HISS = np.random.default_rng(0).standard_normal(len(TIME))
# IEC 61672-1, Table 3, for the third octaves from 10 Hz to 20 kHz.
A_WEIGHTS = (
    "-70.4 -63.4 -56.7 -50.5 -44.7 -39.4 -34.6 -30.2 -26.2 -22.5 -19.1 -16.1 -13.4 -10.9 -8.6 -6.6 "
    "-4.8 -3.2 -1.9 -0.8 "
    "0 0.6 1.0 1.2 1.3 1.2 1.0 0.5 -0.1 -1.1 -2.5 -4.3 -6.6 -9.3"
)


def sine(hertz):
    return np.sin(2 * np.pi * hertz * TIME)


def test_the_a_weighting_is_the_standards():
    weights = 10 * np.log10(a_weighting(10 ** (np.arange(10, 44) / 10)))
    assert weights == pytest.approx(list(map(float, A_WEIGHTS.split())), abs=0.051)


@pytest.mark.parametrize(("hertz", "weight"), [(63.1, -26.2), (251.2, -8.6), (631, -1.9), (794.3, -0.8)])
def test_a_sine_through_the_resampler_reads_within_a_tenth_of_a_decibel(tmp_path, hertz, weight):
    config, _ = ConfigSource(write_config(tmp_path, {"audio": {"full_scale_db_spl": {1: 120}}})).load()
    layout = Layout(2000, 0, 1, 1)
    engine = CardEngine(Wiring(layout, RATE, 0, (1,), (2,), 1))
    heard, played = (0.1 * sine(hertz)).astype(np.float32), np.empty((len(TIME), 2), np.float32)
    lib.ancd_card_callback(
        ffi.from_buffer(heard), ffi.from_buffer(played), len(TIME), ffi.NULL, 0, engine.card
    )
    levels = SoundLevels(config, (40, 1000), layout.inputs).of(layout.signals(engine.report().rows[2000:]))
    assert 10 * np.log10(levels[0]) == pytest.approx([100, 100 + weight], abs=0.1)


@pytest.mark.parametrize(
    ("heard", "trouble"),
    [
        (0.05 * HISS + 0.1 * sine(120) + 0.2, None),
        (0 * HISS + 0.1, "silent"),
        (np.clip(0.5 * HISS, -1, 1), "clipping"),
        (1e-4 * HISS, "too low"),
        (0.01 * (HISS + 2 * sine(50.1) + sine(150.3)), "mains hum at 50"),
        (0.01 * (HISS + 2 * sine(60)), "mains hum at 60"),
        (0.01 * HISS + signal.sosfilt(signal.butter(2, 10, fs=RATE, output="sos"), HISS), "mostly wind"),
    ],
)
def test_each_trouble_is_named_and_no_other(heard, trouble):
    assert [each[: len(trouble or "")] for each in judge_input(heard, RATE).troubles] == [trouble] * bool(
        trouble
    )


@pytest.mark.parametrize("hertz", [251.2, 1003.7])
def test_the_calibrator_is_found_on_any_input_over_noise_and_hum(hertz):
    signals = np.stack([0.2 * HISS, 0.001 * sine(100), 0.03 * sine(hertz) + 0.001 * HISS + 0.1], axis=1)
    tone = find_calibrator(signals, RATE)
    assert (tone.channel, round(tone.hertz, 1)) == (3, hertz)
    assert tone.full_scale_db_spl(94) == pytest.approx(94 - 20 * np.log10(0.03), abs=0.02)


@pytest.mark.parametrize(
    ("heard", "reason"),
    [
        (np.clip(1.01 * sine(1000), -1, 1), "clipped"),
        (np.clip(0.4 * sine(1000), -0.3, 0.3), "clipped"),
        (0.1 * sine(1000) * (1 + 0.05 * sine(1.3)), "unsteady"),
        (0.1 * sine(1000) * (TIME > 0.4), "unsteady"),
        (0.1 * HISS, "no input"),
    ],
)
def test_a_tone_that_cannot_be_trusted_is_refused(heard, reason):
    with pytest.raises(RigError, match=reason):
        find_calibrator(heard[:, None], RATE)
