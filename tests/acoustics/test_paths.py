"""AcousticPath, the duct, and the filters that ancd designs by itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import ancd
from ancd.acoustics import noise
from ancd.acoustics.duct import Duct
from ancd.dsp import iir, spectra
from ancd.dsp.resampling import resampled_signal
from support import SECONDARY, through_all

GRID = np.linspace(0, 0.5, 300)


def test_three_forms_of_one_path_filter_alike():
    b, a = signal.cheby1(4, 1, 0.3)
    u = np.random.default_rng(0).standard_normal(3000)
    for path in (
        ancd.AcousticPath.from_transfer_function(b, a),
        ancd.AcousticPath.from_state_space(*signal.tf2ss(b, a)),
        ancd.AcousticPath(signal.lfilter(b, a, np.eye(1000)[0])),
    ):
        assert_allclose(path.filter(u), signal.lfilter(b, a, u), atol=1e-10)


@given(st.integers(1, 30), st.integers(1, 3), st.integers(1, 3))
def test_a_path_filters_every_input_to_every_output(taps, outputs, inputs):
    rng = np.random.default_rng(taps)
    response, u = rng.standard_normal((taps, outputs, inputs)), rng.standard_normal((50, inputs))
    assert_allclose(
        ancd.AcousticPath(response).filter(u).reshape(50, -1), through_all(response, u), atol=1e-12
    )


@pytest.mark.parametrize("shape", [(30,), (2, 3, 4), (40, 2, 1)])
def test_a_saved_path_comes_back_whole(tmp_path, shape):
    path = ancd.AcousticPath(np.random.default_rng(0).standard_normal(shape), rate=1600)
    path.save(tmp_path / "s.npz")
    loaded = ancd.load_path(tmp_path / "s.npz")
    assert loaded.rate == 1600
    assert np.array_equal(loaded.impulse_response(), path.impulse_response())


def test_the_duct_follows_its_formula():
    assert_allclose(Duct().response(2000, [2.9], [3.35])[:, 0, 0], SECONDARY, atol=2e-4)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (iir.butterworth_highpass(2, 0.03), signal.butter(2, 0.06, "high", output="sos")),
        (iir.butterworth_band(8, 0, 0.4), signal.butter(8, 0.8, output="sos")),
        (iir.butterworth_band(8, 0.025, 0.25), signal.butter(8, [0.05, 0.5], "bandpass", output="sos")),
        (iir.resampling_lowpass(2000, 44100), signal.cheby2(6, 60, 1240, fs=44100, output="sos")),
    ],
)
def test_our_filter_designs_equal_scipys(ours, theirs):
    assert_allclose(iir.frequency_response(ours, GRID), signal.sosfreqz(theirs, GRID, fs=1)[1], atol=1e-8)


@given(st.integers(0, 1000), st.integers(0, 12), st.integers(1, 1500), st.integers(1, 4000))
def test_our_recursion_equals_scipys(seed, pairs, zeros, taps):
    rng = np.random.default_rng(seed)
    poles = 0.998 * np.exp(1j * np.pi * (np.arange(pairs) + rng.uniform(0.2, 0.8, pairs)) / max(pairs, 1))
    b, a = rng.standard_normal(zeros), 3 * np.atleast_1d(np.poly(np.r_[poles, poles.conj()]).real)
    theirs = signal.lfilter(b, a, signal.unit_impulse(taps))
    assert_allclose(iir.recursive_response(b, a, taps), theirs, atol=1e-9 * np.abs(theirs).max())


@pytest.mark.parametrize("shape", [(1,), (37,), (3000, 2, 3)])
@pytest.mark.parametrize(("up", "down"), [(1, 8), (5, 4), (20, 441), (24, 1)])
def test_our_resampling_equals_scipys(up, down, shape):
    x = np.random.default_rng(0).standard_normal(shape)
    lowpass = signal.firwin(48 * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 8.0))
    theirs = signal.resample_poly(x, up, down, window=lowpass)
    assert_allclose(resampled_signal(x, 100 * down, 100 * up), theirs, atol=1e-12)


def test_our_spectra_equal_scipys():
    x, extra = np.random.default_rng(0).standard_normal((2, 5000, 1))
    x, y = x - x.mean(), x + extra - (x + extra).mean()
    welch = {"fs": 256, "nperseg": 256, "detrend": False, "axis": 0}
    assert_allclose(spectra.power_spectrum(x, 256)[1:-1], signal.welch(x, **welch)[1][1:-1])
    assert_allclose(spectra.coherence(x, y, 256), signal.coherence(x, y, **welch)[1])


@pytest.mark.parametrize(
    ("design", "low", "high"),
    [
        (noise.white(0.3), 0, 1000),
        (noise.band(0.3, [50, 500], 2000), 40, 560),
        (noise.band(0.3, [200, 220], 2000), 195, 225),
        (noise.tones(0.3, [100, 130], 2000), 98, 132),
        (noise.sweep(0.3, [80, 300], 5, 2000), 75, 305),
    ],
)
def test_generated_noise_has_its_level_and_its_band(design, low, high):
    rendered = design.render(400_000)
    hertz, power = signal.welch(rendered, 2000, nperseg=4000)
    assert rendered.std() == pytest.approx(0.3, rel=0.03)
    assert power[(hertz >= low) & (hertz <= high)].sum() > 0.99 * power.sum()
