"""What a sample costs in the controller and the path that closes its loop, with no card or guard."""

import time

import numpy as np

from ..arrays import convolve
from ..native import ffi, lib
from ..native.designs import ControllerDesign, Loan

_SAMPLES, _PIECE, _ROUNDS, _CPU_SECONDS = 8192, 256, 3, 0.1


def sample_us(design: ControllerDesign) -> float | None:
    """The mean while it adapts, so that work done once a block is shared out. None if it fails at once."""
    path = np.ones((1, design.mics, design.speakers)) if design.secondary is None else design.secondary
    x = np.random.default_rng(0).normal(0, 0.1, (design.taps + _SAMPLES, max(design.given, 1)))
    d = convolve(path, np.repeat(np.roll(x[:, :1], 1), design.speakers, axis=1))
    loan = Loan()
    spec, control = ffi.new("ancd_filter_spec *", loan.filter(path)), np.empty((len(x), design.speakers))
    error = loan.doubles(np.empty_like(d))

    def microseconds(samples: int) -> float | None:
        controller, began = design.create(), time.thread_time()
        signals = map(loan.doubles, (x, d, control))
        lib.ancd_simulate(controller, spec, samples, 0, *signals, error)
        return None if lib.ancd_controller_fault(controller).cause else 1e6 * (time.thread_time() - began)

    # It learns nothing until its filter has filled, so that time is measured apart, and left out.
    if (first := microseconds(design.taps + _PIECE)) is None:
        return None
    samples = int(np.clip(_PIECE * 1e6 * _CPU_SECONDS / first, _PIECE, _SAMPLES))
    rounds = [(microseconds(design.taps), microseconds(design.taps + samples)) for _ in range(_ROUNDS)]
    filling, whole = ([each for each in times if each is not None] for times in zip(*rounds, strict=True))
    return round((min(whole) - min(filling)) / samples, 3) if whole else None
