"""Times the bare algorithms."""

import time
from functools import cache

import numpy as np

from ..acoustics.duct import Duct
from ..arrays import Array, convolve
from ..control.algorithms import ALGORITHMS
from ..control.controller import Controller, simulate
from ..rigs.cost import COMFORTABLE

PATH_TAPS = 256
_SAMPLES = 1 << 16


@cache
def workload() -> tuple[Array, Array, Array]:
    """The default duct: its secondary path, white noise, and what the microphone hears of that."""
    duct, rng = Duct(), np.random.default_rng(0)
    x = rng.standard_normal((_SAMPLES, 1))
    d = convolve(duct.response(2000, [duct.source], duct.error_mics), x) + 0.03 * rng.standard_normal(x.shape)
    return duct.response(2000, duct.speakers, duct.error_mics)[:PATH_TAPS], x, d


def sample_ns(algorithm: str, taps: int, seconds: float = 0.03) -> float:
    """The least time a sample through `ancd.simulate`, once the filter is adapting."""
    secondary, x, d = workload()
    controller = Controller(algorithm, taps, secondary)

    def run(start: int, samples: int) -> float:
        began = time.perf_counter()
        simulate(controller, x[start : start + samples], d[start : start + samples])
        return (time.perf_counter() - began) / samples

    # A filter first waits for as many samples as it has taps.
    waiting = taps + 500
    run(0, waiting)
    samples = min(max(int(seconds / 2 / run(waiting, 500)), 500), (_SAMPLES - waiting - 500) // 2)
    return 1e9 * min(run(waiting + 500 + turn * samples, samples) for turn in range(2))


def taps_limit(algorithm: str) -> int:
    return ALGORITHMS[algorithm].most_taps


def most_taps(algorithm: str, rate: int) -> int:
    taps, budget = taps_limit(algorithm), 1e9 * COMFORTABLE / rate
    while taps > 1 and (spent := sample_ns(algorithm, taps, 0)) > budget:
        taps = max(int(taps * max(0.95 * budget / spent, 0.5)), 1)
    return taps
