"""Tries a user's algorithm on made-up signals, before it gets near a loudspeaker."""

import math
import time
from typing import NamedTuple

import numpy as np

from ..arrays import convolve
from ..errors import InputError
from ..native import ffi, lib
from ..native.designs import ControllerDesign, Loan
from ..native.rule import Fault

_SAMPLES, _CPU_SECONDS, _ROUNDS = 4096, 0.25, 3
_FIRST_SAMPLES = 8  # a fault among them is the rule's own, whatever the signals


class Pace(NamedTuple):
    """Of a card's callbacks."""

    samples: int  # at most, in each
    seconds: float  # between two

    @classmethod
    def of(cls, rate: int, sample_rate: int, block: int) -> "Pace":
        frames = block or sample_rate // 100  # the host's choice is seldom shorter
        return cls(math.ceil(frames * rate / sample_rate), frames / sample_rate)


def _callback_seconds(design: ControllerDesign, samples: int) -> tuple[list[float], Fault | None]:
    """Of each run of so many samples, in a loop that is closed through the model."""
    assert design.rule and design.secondary is not None
    x = np.random.default_rng(0).normal(0, 0.1, (_SAMPLES, max(design.given, 1)))
    d = convolve(design.secondary, np.repeat(np.roll(x[:, :1], 1), design.speakers, axis=1))
    loan, controller, seconds = Loan(), design.create(), []
    path = ffi.new("ancd_filter_spec *", loan.filter(design.secondary))
    control, error = (loan.doubles(np.empty(samples * count)) for count in (design.speakers, design.mics))
    deadline = time.thread_time() + _CPU_SECONDS
    for start in range(0, _SAMPLES - samples + 1, samples):
        signals = loan.doubles(x[start : start + samples]), loan.doubles(d[start : start + samples])
        began = time.thread_time()
        lib.ancd_simulate(controller, path, samples, 0, *signals, control, error)
        seconds.append(time.thread_time() - began)
        if (fault := lib.ancd_controller_fault(controller)).cause:
            is_certain = fault.cause >= lib.ANCD_FAULT_EXCEPTION and start < _FIRST_SAMPLES
            is_endless = fault.cause == lib.ANCD_FAULT_ENDLESS
            return seconds, design.rule.describe(
                fault.cause, fault.line
            ) if is_certain or is_endless else None
        if began > deadline:
            break
    return seconds, None


def try_out(design: ControllerDesign, pace: Pace | None) -> None:
    """Refuses a rule that fails at once, or whose slowest callback would be late."""
    assert design.rule
    rounds: list[list[float]] = []
    # Each round does the same work, so a callback's least time is free of what else the machine does.
    for _ in range(_ROUNDS):
        seconds, fault = _callback_seconds(design, min(pace.samples, _SAMPLES) if pace else 1)
        if fault:
            raise InputError(fault.reason)
        rounds.append(seconds)
        slowest = max(map(min, zip(*rounds, strict=False)))
        if pace is None or slowest < pace.seconds:
            return
    assert pace
    raise InputError(
        f"{design.rule.file}: is too slow for the card: with {design.taps} taps a callback takes up to "
        f"{1e3 * slowest:.2g} ms, and has {1e3 * pace.seconds:.2g}; do less in a sample, or use fewer taps"
    )
