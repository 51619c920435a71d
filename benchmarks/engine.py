"""The engine: sizes, kinds, channels, and the whole callback at 48 kHz and 48 frames."""

from collections.abc import Callable

import numpy as np

import ancd
from ancd.acoustics import noise
from ancd.acoustics.duct import Duct
from ancd.arrays import Array, convolve
from ancd.control.algorithms import Plant, algorithm_settings
from ancd.control.design import design_controller
from ancd.native import available_kernels, ffi, kernels_name, lib, select_kernels
from ancd.native.designs import ChainDesign
from ancd.records.layout import Layout
from ancd.rigs.card.wiring import CardEngine
from ancd.rigs.cost import plain_wiring
from ancd.rigs.engine import Command, Counters
from ancd.studies.bench import workload

from .timing import fastest, show

SECONDARY, X, D = workload()
PERIOD_US = 1000


def simulation(algorithm: str, taps: int, path: Array = SECONDARY, d: Array = D) -> Callable[[], object]:
    controller = ancd.Controller(algorithm, taps, path)
    return lambda: ancd.simulate(controller, X[: len(d)], d)


def sizes_and_kinds() -> None:
    kinds = {name: simulation(name, 250) for name in ("mixed-rls", "kalman", "mixed-kalman")}
    seconds = fastest(kinds | {"long": simulation("mixed-rls", 2500)})
    show("2500 taps over 250", seconds["long"] / seconds["mixed-rls"], "times", most=12)
    for name in ("kalman", "mixed-kalman"):
        show(f"{name} over mixed-rls", seconds[name] / seconds["mixed-rls"], "times", most=2)
    chosen = kernels_name()
    for kernels in available_kernels():
        select_kernels(kernels)
        show(f"mixed-rls, {kernels}", 1e6 * fastest({"": kinds["mixed-rls"]})[""] / len(X), "us")
    select_kernels(chosen)


def four_by_four() -> None:
    duct, mics = Duct(), [1.0, 1.9, 2.6, 3.35]
    d = convolve(duct.response(2000, [duct.source], mics), X[:8000])
    seconds = fastest({"": simulation("mixed-rls", 250, duct.response(2000, [0.7, 1.5, 2.2, 2.9], mics), d)})
    show("1x4x4 with 250 taps, of real time at 2 kHz", 100 * seconds[""] / 4, "%", most=10)


def callback_times(engine: CardEngine, level: float, command: int | None = None) -> dict[str, float]:
    """By the engine's own clock, over 5 s. A `command` goes before every callback."""
    heard = np.random.default_rng(0).normal(0, level, (5000, 48, 1)).astype(np.float32)
    played, before = ffi.from_buffer(np.empty((48, 2), np.float32)), engine.report().counters
    for block in heard:
        if command is not None:
            engine.send([Command(command)])
        lib.ancd_card_callback(ffi.from_buffer(block), played, 48, ffi.NULL, 0, engine.card)
    after = engine.report().counters
    return Counters(slowest_ns=after.slowest_ns, timing=after.timing - before.timing).callback_us()


def callback() -> None:
    engine = CardEngine(plain_wiring(Layout(2000, 0, 1, 1)))
    chain = ChainDesign(design_controller(algorithm_settings("mixed-rls"), Plant(1, 1, 1, SECONDARY)))
    engine.send(
        [
            Command(lib.ANCD_INSTALL_NOISE, design=noise.band(0.1, [50, 500], 2000)),
            Command(lib.ANCD_INSTALL_CHAIN, design=chain),
            Command(lib.ANCD_SET_LIMIT, 0.9),
            Command(lib.ANCD_SET_GUARD, 0),
            Command(lib.ANCD_PLAY_NOISE),
            Command(lib.ANCD_ENGAGE),
        ]
    )
    usual = callback_times(engine, 0.1)
    show("callback, median, of its period", 100 * usual["p50"] / PERIOD_US, "%", most=1)
    show("callback, 99th percentile", 100 * usual["p99"] / PERIOD_US, "%", most=5)
    restarting = callback_times(engine, 0.1, lib.ANCD_RESET)["p50"]
    show(
        "a callback in which both filters restart, over the median",
        restarting / usual["p50"],
        "times",
        most=2,
    )
    engine.send([Command(lib.ANCD_STOP_NOISE)])
    show("a callback in silence", callback_times(engine, 0)["p50"] / usual["p50"], "times", most=2)


def main() -> None:
    sizes_and_kinds()
    four_by_four()
    callback()
