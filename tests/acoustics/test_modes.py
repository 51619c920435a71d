"""A duct with a cross-section and a flow, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from ancd.acoustics.duct import Duct
from ancd.acoustics.waves import Waves
from ancd.config.schema import Config
from ancd.errors import InputError
from ancd.validation import validate
from support import duct_path

C = 343.215
RECTANGLE, ROUND = {"width": 0.4, "height": 0.3}, {"diameter": 0.4}
ENDLESS = {"length": 20, "reflection": [0, 0]}


def lossless(duct, hertz):
    k = 2 * np.pi * np.atleast_1d(hertz) / C - 1e-10j
    return Waves(duct, duct.length, tuple(duct.reflection), duct.flow / C, k)


def quadrature(duct, along):
    """Points of the section, and weights that add up to 1."""
    x, w = np.polynomial.legendre.leggauss(16)
    x, w = (x + 1) / 2, w / 2
    if duct.diameter:
        points = duct.diameter / 2 * (np.outer(x, np.exp(2j * np.pi * np.arange(16) / 16)) + 1 + 1j).ravel()
        weights = np.repeat(x * w / 8, 16)
    else:
        points, weights = np.add.outer(duct.width * x, 1j * duct.height * x).ravel(), np.outer(w, w).ravel()
    return np.c_[np.full(len(points), along), points.real, points.imag], weights


def test_modes_cut_on_where_the_textbooks_say():
    rectangular = [C / 2 * np.hypot(m / 0.4, n / 0.3) for m, n in ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0))]
    assert_allclose(Duct(**RECTANGLE).cut_ons()[:5], rectangular, rtol=1e-5)
    roots = np.array([0, 1.8412, 1.8412, 3.0542, 3.0542, 3.8317, 4.2012])
    assert_allclose(Duct(**ROUND).cut_ons()[:7], roots * C / (np.pi * 0.4), rtol=1e-4)


@pytest.mark.parametrize(
    ("keys", "hertz"),
    [
        (RECTANGLE, 429.0),
        (RECTANGLE | {"flow": 80}, 429.0 * np.sqrt(1 - (80 / C) ** 2)),
        (RECTANGLE | {"celsius": 80}, 429.0 * np.sqrt(353.15 / 293.15)),
        (ROUND, 1.8412 * C / (np.pi * 0.4)),
    ],
)
def test_opposite_walls_hear_the_same_until_the_first_mode_cuts_on(keys, hertz):
    duct = Duct(**keys | ENDLESS)
    up = duct.wall[1]
    path = duct.response(2000, [[2, 0, up]], [[4, 0, up], [4, 0.4, up]])[:, :, 0]
    difference = np.abs(np.fft.rfft(path[:, 0] - path[:, 1], 8000))
    assert np.argmax(difference) / 4 == pytest.approx(hertz, abs=2)
    assert difference[: 4 * 300].max() < 0.002 * difference.max()


@pytest.mark.parametrize("section", [{}, {"width": 0.1, "height": 0.1}])
@pytest.mark.parametrize("flow", [0, 20, -40])
def test_sound_is_quicker_with_the_flow_and_slower_against_it(section, flow):
    paths = Duct(**section | ENDLESS, flow=flow).response(2000, [10], [12, 17, 8, 3])[:, :, 0]
    phase = np.unwrap(np.angle(np.fft.rfft(paths, 2000, axis=0))[100:301], axis=0)
    delay = (phase[0] - phase[-1]) / (2 * np.pi * 200)
    assert_allclose(delay[[1, 3]] - delay[[0, 2]], [5 / (C + flow), 5 / (C - flow)], rtol=2e-3)


@settings(max_examples=10, deadline=None)
@given(st.sampled_from([RECTANGLE, ROUND]), st.integers(0, 1000))
def test_source_and_microphone_may_change_places_in_still_air(section, seed):
    places = np.random.default_rng(seed).uniform([0, 0.07, 0.07], [3.4, 0.3, 0.3], (2, 3)).tolist()
    there = Duct(**section).response(2000, places[:1], places[1:])
    assert_allclose(there, Duct(**section).response(2000, places[1:], places[:1]), atol=1e-9)


@pytest.mark.parametrize("section", [RECTANGLE, ROUND])
@pytest.mark.parametrize("flow", [0, 40])
def test_the_power_that_leaves_is_what_flows_through_the_section(section, flow):
    """By Cantrell and Hart's intensity, with the velocity from Euler's equation for each wave."""
    duct = Duct(**section, flow=flow, length=12, reflection=[0.7, 0])
    sources, drive = np.array([[1, 0.1, 0.08], [1.3, 0.3, 0.25]]), np.array([1, 0.7j])
    mach, step = flow / C, 1e-5
    for hertz in (200, 540, 800):
        waves = lossless(duct, hertz)
        (points, weights), k = quadrature(duct, 9), 2 * np.pi * hertz / C
        shapes = duct.shapes(points[:, 1:])[:, :6]
        assert_allclose(shapes.T * weights @ shapes, np.eye(6), atol=1e-9)
        p, further = (
            weights * (waves.pressure(sources, points + np.r_[x, 0, 0])[0] @ drive) @ shapes
            for x in (0, step)
        )
        axial = np.angle(p / further) / step
        u = p * axial / (k - mach * axial)
        through = np.sum(((p + mach * u) * np.conj(u + mach * p)).real)
        wave, power = waves.leaving(sources, 6, far_end=True)
        assert power[0] @ np.abs(wave[0] @ drive) ** 2 == pytest.approx(through, rel=1e-4)


@pytest.mark.parametrize("section", [RECTANGLE, ROUND])
def test_what_a_source_gives_leaves_by_the_two_ends(section):
    duct, source = Duct(**section), np.array([[1.2, 0.1, 0.08]])
    waves = lossless(duct, np.array([90, 300, 470, 650, 900]))
    ends = (waves.leaving(source, 12, far_end=end) for end in (False, True))
    left = sum(np.sum(power * np.abs(wave[:, :, 0]) ** 2, axis=1) for wave, power in ends)
    assert_allclose(left, 2 * waves.pressure(source, source)[:, 0, 0].real, rtol=1e-5)


def test_the_outlets_filters_carry_that_power():
    duct = Duct(**RECTANGLE, flow=10)
    filters = np.fft.rfft(duct.outlet_response(2000, [duct.noise_source, 2.9]), 2000, axis=0)
    hertz = np.arange(100, 650)
    wave, power = duct.waves(hertz).leaving(duct.points([duct.noise_source, 2.9]), 5, far_end=True)
    electronics = np.abs(
        signal.sosfreqz(signal.butter(2, 60, "high", fs=2000, output="sos"), hertz, fs=2000)[1]
    )
    expected = np.sum(power * np.abs(wave @ [1, -0.5]) ** 2, axis=1) * electronics**2
    assert_allclose(np.sum(np.abs(filters[hertz] @ [1, -0.5]) ** 2, axis=1), expected, rtol=0.05)


def test_the_near_field_is_that_of_the_source_and_its_images_in_the_walls():
    duct, k = Duct(**RECTANGLE | ENDLESS), 2 * np.pi * 250 / C - 0.8j  # damped, so that the images converge
    source, mics = (
        np.array([[10, 0.1, 0.05]]),
        np.array([[10.08, 0.1, 0.05], [10.15, 0.3, 0.2], [10, 0.4, 0.3]]),
    )
    cells = np.arange(-30, 31)
    across, up = (np.add.outer(2 * size * cells, [at, -at]).ravel() for size, at in ((0.4, 0.1), (0.3, 0.05)))
    distances = [np.sqrt((x - 10) ** 2 + np.add.outer((across - y) ** 2, (up - z) ** 2)) for x, y, z in mics]
    images = [2j * k * 0.12 * np.sum(np.exp(-1j * k * r) / (4 * np.pi * r)) for r in distances]
    modes = Waves(duct, 20, (0, 0), 0, np.array([k])).pressure(source, mics)[0, :, 0]
    assert_allclose(modes, images, rtol=0.01)


def test_a_narrow_duct_carries_plane_waves():
    narrow = Duct(width=0.05, height=0.05).response(2000, [2.9], [3.35])
    assert_allclose(narrow[:, 0, 0], duct_path(2.9, 3.35), atol=2e-4)


@pytest.mark.parametrize(
    ("duct", "message"),
    [
        ({"width": 0.4}, "duct.height: is missing"),
        (RECTANGLE | ROUND, "duct.diameter: cannot go with"),
        ({"speakers": [[2, 0, 0]]}, "duct.speakers: .* needs a cross-section"),
        (RECTANGLE | {"speakers": [[2, 0]]}, r"give metres along, or \[along, across, up\]"),
        (RECTANGLE | {"error_mics": [[2, 0.2, 0.35]]}, "duct.error_mics: .* outside a duct of 0.4 x 0.3 m"),
        (ROUND | {"error_mics": [[2, 0, 0]]}, "a corner of the square around it"),
        ({"width": 400, "height": 300}, "duct.width: is in metres, up to 10; for 400 mm, write 0.4"),
        ({"length": "6e3"}, "duct.length: is in metres, up to 100; for 6000 mm, write 6"),
        ({"width": 5, "height": 4}, "more than 64 modes .* lower `rate`"),
    ],
)
def test_an_impossible_duct_is_refused_with_its_cure(duct, message):
    with pytest.raises(InputError, match=message):
        validate(Config, {"simulation": {"duct": duct}})
