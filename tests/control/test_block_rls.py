"""Block RLS as a bare controller."""

import numpy as np
import pytest

import ancd
from ancd.errors import InputError
from many_channels import Scene, paths, places, scene
from support import (
    PRIMARY,
    RATE,
    SECONDARY,
    best_fixed_db,
    block_powers,
    db,
    hard_noises,
    through,
    through_all,
)


def error_of(rig, algorithm="block-rls", taps=250):
    controller = ancd.Controller(algorithm, taps, rig.secondary, references=rig.x.shape[1])
    return ancd.simulate(controller, rig.x, rig.d).error


@pytest.mark.parametrize("noise", ["band", "fan"])
@pytest.mark.parametrize(("size", "taps"), [((1, 1, 1), 250), ((2, 2, 3), 100)])
def test_from_3_seconds_on_it_is_within_a_decibel_of_mixed_rls(size, taps, noise):
    rig = scene(size, noise, 6)
    block, mixed = (
        rig.attenuation_db(error_of(rig, name, taps), 3, 6) for name in ("block-rls", "mixed-rls")
    )
    assert block > mixed - 1 and block > 10


def test_it_comes_near_the_best_fixed_filter():
    rig = scene((2, 2, 2), "band", 5)
    best = best_fixed_db(rig.x, rig.d, rig.secondary, 60)
    assert rig.attenuation_db(error_of(rig, taps=60), 3, 5) == pytest.approx(best, abs=1)


@pytest.mark.parametrize("change", ["moves_at", "doubles_at"])
def test_it_is_back_within_3_seconds_of_a_change(change):
    rig = scene((2, 4, 4), "fan", 12, **{change: 5})
    error = error_of(rig)
    assert rig.attenuation_db(error, 7.5, 8) > max(rig.attenuation_db(error, 10, 12) - 3, 30)


def test_it_follows_each_glide_and_gives_the_noise_between_them_back_to_the_solver():
    """The tracker's few taps cannot cancel band noise, and the solver alone is too late for the glides."""
    time, (speakers, mics) = np.arange(11 * RATE) / RATE, places(2, 2)
    glide = np.sin(2 * np.pi * (120 * time + 10 * time**2))
    band = hard_noises(11)["band"]
    x = 0.1 * np.where((time > 3) & (time < 7), band / band.std(), glide)[:, None]
    rig = Scene(x, through_all(paths([0.05], mics), x), paths(speakers, mics))
    error = error_of(rig)
    assert min(rig.attenuation_db(error, *part) for part in ((2, 3), (6, 7), (10, 11))) > 25
    assert (block_powers(error, 200) < 1.5 * block_powers(rig.d, 200)).all()


def test_a_door_teaches_it_nothing():
    rig = scene((1, 1, 1), "band", 7)
    calm = error_of(rig)
    door = np.zeros_like(rig.d)
    door[8000:8600] = 10 * rig.d.std() * np.random.default_rng(0).standard_normal((600, 1))
    rig.d += door
    assert db(calm[8000:], (error_of(rig) - door)[8000:]) > -0.5


@pytest.mark.parametrize("quiet", [0, 1e-4])
def test_a_fan_that_stops_and_starts_again_is_never_louder_than_with_no_control(quiet):
    """The error microphone's own noise is far over the reference's, so a fit to it has huge weights."""
    rng, time = np.random.default_rng(0), np.arange(20 * RATE) / RATE
    source = hard_noises(20)["band"] * np.interp(time, [2, 2.1, 6, 12, 17, 17.01], [0, 1, 1, 0, 0, 1]) ** 4
    d = through(PRIMARY, source) + 0.03 * rng.standard_normal(len(time))
    x = source + quiet * rng.standard_normal(len(time))
    error = ancd.simulate(ancd.Controller("block-rls", 250, SECONDARY), x, d).error
    assert (block_powers(error, 200) < 1.5 * block_powers(d, 200)).all()
    assert db(d[-2000:], error[-2000:]) > 20


def test_a_swap_of_weights_makes_no_click():
    """A tone's second difference is small, and a step's is not."""
    x = np.sin(2 * np.pi * 70 / RATE * np.arange(3000))
    control = ancd.simulate(ancd.Controller("block-rls", 32, SECONDARY), x, through(PRIMARY, x)).control
    bend = np.abs(np.diff(control, 2))
    assert 0 < bend.max() < 2 * bend[-200:].max()


def test_sample_by_sample_and_in_pieces_it_is_the_same_bit_for_bit():
    rig = scene((2, 2, 2), "band", 2)
    controllers = [
        ancd.Controller("block-rls", 40, rig.secondary, references=2, structure="hybrid") for _ in "abc"
    ]
    whole = ancd.simulate(controllers[0], rig.x, rig.d)
    edges = [1, 300, 301, 2048]
    pieces = map(ancd.simulate, [controllers[1]] * 5, np.split(rig.x, edges), np.split(rig.d, edges))
    assert np.array_equal(np.concatenate([piece.error for piece in pieces]), whole.error)
    for x, control, error in zip(rig.x, whole.control, whole.error, strict=True):
        assert np.array_equal(controllers[2].output(x), control)
        controllers[2].adapt(error)
    assert rig.attenuation_db(whole.error, 1.5, 2) > 6


def test_auto_is_for_a_run():
    with pytest.raises(InputError, match="mixed-rls or block-rls"):
        ancd.Controller("auto", 8, SECONDARY)


def test_it_does_not_drive_loudspeakers_against_each_other_for_next_to_nothing():
    """Only their difference, which is 60 dB down, reaches the last thousandth of the noise."""
    rng = np.random.default_rng(0)
    secondary = np.array([[[0, 0], [0, 0]], [[1, 1], [1, 1.002]]])
    x = rng.standard_normal(8 * RATE)
    d = np.roll(x, 3)[:, None] * [1, 1.06] + 0.03 * rng.standard_normal((len(x), 2))
    result = ancd.simulate(ancd.Controller("block-rls", 8, secondary), x, d)
    assert db(d[-RATE:], result.error[-RATE:]) > 26
    assert result.control[-RATE:].std() < 3
