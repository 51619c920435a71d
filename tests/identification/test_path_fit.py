"""The fit of a probe's paths, and the probe's share of a microphone, on made-up recordings."""

import numpy as np
import pytest
from scipy import signal

from ancd.identification.path_fit import fit_paths
from ancd.identification.probe_share import gain_over_model, path_energy
from machine_noise import NAMES, machine_noise
from support import RATE, SECONDARY, db, duct_path, regressors, through, through_all

FIRST, SAMPLES, TAPS = 1000, 9000, 400
TRUE = SECONDARY[:TAPS]


def recording(noise, seed=0, path=TRUE):
    """Of a probe that is as loud as a noise of unit rms."""
    played = np.random.default_rng(seed).standard_normal((SAMPLES, 1)) / np.linalg.norm(path)
    return played, (through(path, played[:, 0]) + noise[:SAMPLES])[:, None]


def error_db(response, path=TRUE):
    return -db(path, path - response.ravel())


def plain_least_squares(played, heard):
    return np.linalg.lstsq(regressors(played[:, 0], TAPS)[FIRST:], heard[FIRST:, 0])[0]


def test_in_steady_white_noise_and_with_no_prior_it_is_least_squares():
    played, heard = recording(np.random.default_rng(9).standard_normal(SAMPLES))
    plain, fit = plain_least_squares(played, heard), fit_paths(played, heard, RATE, FIRST, TAPS, decays=False)
    assert db(plain - TRUE, plain - fit.response.ravel()) > 12
    assert error_db(fit.response) < error_db(plain) + 0.4


@pytest.mark.parametrize(
    ("name", "gain_db"), [("load", 6), ("rest", 15), ("knocks", 4), ("hum", 4), ("rev", 10)]
)
def test_weights_and_prior_beat_least_squares_under_a_machine(name, gain_db):
    played, heard = recording(machine_noise(name, seconds=5))
    fit = fit_paths(played, heard, RATE, FIRST, TAPS, rounds=4)
    assert error_db(fit.response) < error_db(plain_least_squares(played, heard)) - gain_db


@pytest.mark.parametrize("name", NAMES)
def test_the_standard_error_is_the_true_one(name):
    fit = fit_paths(*recording(machine_noise(name, seed=1, seconds=5), 1), RATE, FIRST, TAPS, rounds=4)
    assert 10 * np.log10(fit.variance.mean() / np.sum(TRUE**2)) == pytest.approx(
        error_db(fit.response), abs=3.5
    )


def test_several_loudspeakers_are_told_apart():
    rng = np.random.default_rng(0)
    paths = np.array([[duct_path(at, mic)[:TAPS] for at in (1, 2, 2.9)] for mic in (3, 3.35)]).transpose(
        2, 0, 1
    )
    played = rng.standard_normal((SAMPLES, 3))
    heard = through_all(paths, played) + 0.01 * rng.standard_normal((SAMPLES, 2))
    assert db(paths, paths - fit_paths(played, heard, RATE, FIRST, TAPS, rounds=4).response) > 48


def gain_at(hertz, fit):
    return abs(signal.freqz(fit.response.ravel(), worN=[hertz], fs=RATE)[1][0])


def test_wind_does_not_pass_for_infrasound_and_a_path_that_has_it_keeps_it():
    white = np.random.default_rng(9).standard_normal(SAMPLES)
    wind = signal.sosfilt(signal.butter(2, 10, fs=RATE, output="sos"), white)
    assert gain_at(8, fit_paths(*recording(3 * wind / wind.std()), RATE, FIRST, TAPS, rounds=4)) < 0.1
    wire, fan = np.eye(TAPS)[20], machine_noise("wobble", seconds=5)
    fit = fit_paths(*recording(fan, path=wire), RATE, FIRST, TAPS, rounds=4)
    assert [gain_at(hertz, fit) for hertz in (5, 10, 20, 40)] == pytest.approx([1] * 4, abs=0.1)


@pytest.mark.parametrize("name", NAMES)
def test_the_probes_share_is_found_under_any_noise_and_none_where_there_is_none(name):
    energies, scores = [], []
    for seed in range(8):
        noise = machine_noise(name, seed=seed, seconds=5)
        played, heard = (each[FIRST:2000] for each in recording(noise, seed))
        energies.append(path_energy(played, heard, RATE, TAPS).value[0])
        absent = path_energy(played, noise[FIRST:2000, None], RATE, TAPS)
        scores.append(absent.value[0] / absent.error[0])
    assert np.median(energies) == pytest.approx(np.sum(TRUE**2), rel=0.25)
    assert np.max(np.abs(scores)) < 3.5 and np.std(scores) > 0.3


@pytest.mark.parametrize("gain", [0, 1, 2])
def test_a_change_of_gain_is_found_within_its_standard_error(gain):
    expected = recording(np.zeros(SAMPLES))[1]
    noise = machine_noise("gusts", seconds=5)[:SAMPLES, None] + (gain - 1) * expected
    found = gain_over_model(expected, noise, RATE, 2000)
    assert abs(found.value[0] - gain) < 3 * found.error[0] < 0.2
