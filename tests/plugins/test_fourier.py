"""The compiled transforms against NumPy's."""

from importlib import import_module

import numba
import numpy as np
import pytest

import ancd
from own_algorithms import BODY_LINE, write_algorithm

NAMES = ("rfft", "irfft", *(pytest.param(name, marks=pytest.mark.slow) for name in ("fft", "ifft")))
RANDOM = np.random.default_rng(0)


def signal_for(name, *shape):
    return RANDOM.standard_normal(shape) + (0 if name == "rfft" else 1j * RANDOM.standard_normal(shape))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_any_length_is_transformed_as_numpy_does_it(name):
    import_module("ancd.plugins.compiling")  # which teaches numba the transforms
    function = getattr(np.fft, name)
    compiled = numba.njit(lambda a, n: function(a, n))
    into = numba.njit(lambda a, n, out: function(a, n, out=out))
    for n in (1, 2, 3, 4, 7, 8, 12, 64, 250, 4096):
        for given in (max(n // 3, 1), n, n + 5):
            expected = function(a := signal_for(name, given), n)
            close = pytest.approx(expected, abs=1e-13 * abs(expected).max())
            assert compiled(a, n) == close
            if n & (n - 1) == 0:
                assert into(a, n, np.full_like(expected, np.nan)) == close
    with pytest.raises(ValueError, match="a power of two"):
        into(a, 12, function(a, 12))


@pytest.mark.slow
def test_a_rule_takes_axes_and_norms_as_plain_python_does(tmp_path):
    body = """if self.count == 20:
    both = np.fft.rfft(r, 16, axis=1, norm="ortho")
    back = np.fft.irfft(np.fft.fft(both, axis=0)[0] * np.fft.ifft(r[0], n=9, norm="forward"))
    w[:] = 1e-3 * back[:8]"""
    x, weights = RANDOM.standard_normal(40), []
    for compiled in (True, False):
        controller = ancd.Controller(str(write_algorithm(tmp_path, body)), 8, [0, 1.0, 0.5], compile=compiled)
        ancd.simulate(controller, x, x)
        weights.append(controller.weights)
    assert weights[1].all() and np.allclose(*weights, rtol=1e-10, atol=0)


def test_a_misuse_names_its_line(tmp_path):
    with pytest.raises(ValueError, match=f"line {BODY_LINE}: np.fft.rfft takes real numbers"):
        ancd.Controller(str(write_algorithm(tmp_path, "w[0] = np.fft.rfft(1j * w)[0].real")), 8, [1.0])
