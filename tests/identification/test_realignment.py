"""A change that the weights have begun to make up for: was it the loudspeaker's, or the noise's?"""

import numpy as np
import pytest

from ancd.arrays import convolve
from ancd.dsp.iir import NO_FILTER
from ancd.identification.model import RigModel
from ancd.identification.realignment import Loop, Powers, realign

RATE = 2000


def jump_found(seed, noise_gain, loudspeaker_gain):
    rng = np.random.default_rng(seed)
    path, weights = rng.standard_normal((2, 30, 1, 1)) * 0.8 ** np.arange(30)[:, None, None]
    reference = rng.standard_normal((2 * RATE, 1))
    cancelling = convolve(weights, reference)
    noise = -convolve(path, cancelling)
    played = cancelling * noise_gain / loudspeaker_gain * np.linspace(0.7, 1, len(reference))[:, None]
    error = noise_gain * noise + loudspeaker_gain * convolve(path, played)
    error += 1e-3 * rng.standard_normal(error.shape)
    loop = Loop(RigModel(RATE, path), path, weights, weights, NO_FILTER, "feedforward")
    return realign(loop, reference, played, error, RATE // 2, Powers(noise.var(), 1e-6), False)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gain", [0.3, 2, 3.5])
def test_a_noise_that_changes_where_no_reference_hears_it_is_no_jump(seed, gain):
    assert jump_found(seed, gain, 1) is None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gain", [0.3, 2, 3.5])
def test_a_turned_knob_is_found(seed, gain):
    assert jump_found(seed, 1, gain).gain == pytest.approx(gain, rel=0.01)
