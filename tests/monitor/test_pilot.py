"""The pilot's fit and what is made of it, on a duct whose changes are known."""

import numpy as np
import pytest

from ancd.identification.model import RigModel
from ancd.monitor.diagnosis import Finding, diagnose, is_heard
from ancd.monitor.jump import jumps_of
from ancd.monitor.pilot_fit import clarity_with_no_model, fit_pilot
from machine_noise import NAMES, machine_noise
from support import RATE, db, duct_path, through, through_all
from upsets import later


def duct(celsius=20):
    """A reference and two error microphones, by two loudspeakers."""
    paths = [[duct_path(s, mic, length=6, celsius=celsius) for s in (4.6, 5.2)] for mic in (0.6, 5.6, 5.95)]
    return np.transpose(paths, (2, 0, 1))


MODEL = duct()


def fitted(true, seed=0, name="wobble", seconds=1, quiet=(), until=None):
    """The pilot is 4 dB under the noise. `quiet` microphones are out, and all amplifiers at `until`."""
    rng, samples = np.random.default_rng(seed), round(seconds * RATE)
    pilot = rng.standard_normal((RATE + samples, 2)) * np.sqrt(0.4 / np.sum(MODEL[:, 1] ** 2))
    noise = np.stack([machine_noise(name, RATE, 3 * seed + mic, 1 + seconds) for mic in range(3)], axis=1)
    is_on = np.arange(len(pilot))[:, None] < RATE * (1 + (until or seconds))
    heard = (noise + through_all(true, pilot * is_on)) * ~np.isin(np.arange(3), quiet)
    heard += 0.01 * rng.standard_normal(heard.shape)
    expected = [[through(MODEL[:, mic, s], pilot[:, s]) for s in range(2)] for mic in range(3)]
    return fit_pilot(heard[RATE:], np.transpose(expected, (2, 0, 1))[RATE:], RATE)


def diagnosed(true, quiet=(), **keys):
    return diagnose(
        fitted(true, quiet=quiet, **keys), np.isin(np.arange(3), quiet), np.zeros(3, bool), is_last=False
    )


@pytest.mark.parametrize("name", NAMES)
def test_the_standard_errors_are_honest_under_any_noise(name):
    fits = [fitted(later(2.3)(MODEL) * [2, 0.5], seed, name, 0.5) for seed in range(6)]
    assert 0.6 < np.std([(fit.gains - [2, 0.5]) / fit.gain_errors for fit in fits]) < 1.8
    assert [fit.delay for fit in fits] == pytest.approx([2.3] * 6, abs=0.05)


@pytest.mark.parametrize("name", NAMES)
def test_an_unchanged_rig_is_found_as_modelled(name):
    assert diagnosed(MODEL, name=name).finding is Finding.AS_MODELLED


@pytest.mark.parametrize("seed", range(8))
def test_any_jump_of_gains_signs_and_delay_is_mended(seed):
    rng = np.random.default_rng(seed)
    gains, signs = 2 ** rng.uniform(-1, 1.5, 2) * rng.choice([1, -1], 2), rng.choice([1, -1], (3, 1))
    true = later(rng.uniform(0, 60))(np.pad(MODEL, [(0, 64), (0, 0), (0, 0)])) * gains * signs
    assert diagnosed(true, seed=seed, seconds=3).finding is Finding.JUMP
    for jump in jumps_of(fitted(true, seed, seconds=3)):
        model = jump.model(RigModel(RATE, MODEL[:, 1:], MODEL[:, :1]))
        found = np.hstack([model.feedback[:400], model.secondary[:400]])
        assert db(true[:400], true[:400] - found) > 22


def test_one_loudspeakers_loud_echo_does_not_pass_for_anothers():
    fit = fitted(MODEL * [10, 0])
    assert is_heard(fit).tolist() == [[True, False]] * 3


def test_of_two_readings_the_one_with_fewer_flips_comes_first():
    jump = jumps_of(fitted(MODEL * [[1], [-1], [1]]))[0]
    assert (jump.signs.tolist(), jump.gains.tolist()) == ([1, -1, 1], [1, 1])


@pytest.mark.parametrize(
    ("amplifiers", "quiet"), [([1, 0], []), ([0, 0], []), ([1, 1], [0]), ([1, 1], [1, 2]), ([0, 1], [2])]
)
def test_the_channels_that_are_gone_are_named_and_no_others(amplifiers, quiet):
    finding, deaf, silent = diagnosed(MODEL * amplifiers, quiet, seconds=2)
    assert finding is Finding.GONE
    assert (np.flatnonzero(deaf).tolist(), silent.tolist()) == (quiet, [not on for on in amplifiers])


def test_a_microphone_in_a_lull_is_not_blamed_for_a_pilot_that_the_others_miss_too():
    finding, deaf, silent = diagnosed(0 * MODEL, [1], seconds=2)
    assert finding is Finding.GONE and silent.all() and not deaf.any()


def test_an_amplifier_that_is_turned_far_down_is_not_gone():
    assert diagnosed(MODEL / 5, seconds=2).finding in (Finding.JUMP, Finding.UNCLEAR)


def test_a_change_that_no_gain_or_delay_explains_is_no_jump():
    assert diagnosed(duct(celsius=45), seconds=2).finding is Finding.RESHAPED


@pytest.mark.parametrize("name", NAMES)
def test_a_pilot_is_heard_with_no_model_and_only_where_it_sounds(name):
    pilot = np.random.default_rng(0).standard_normal((RATE, 2)) * np.sqrt(0.4 / np.sum(MODEL[:, 1] ** 2))
    heard = machine_noise(name, RATE, 1, 1) + through(MODEL[:, 1, 0], pilot[:, 0])
    sounding, silent = clarity_with_no_model(heard[:, None], pilot, RATE)[0]
    assert sounding > 6.5 and silent < 3


def test_a_cable_that_goes_halfway_is_not_taken_for_a_lower_gain():
    assert diagnosed(MODEL, seconds=2, until=1).finding is Finding.UNSTEADY
