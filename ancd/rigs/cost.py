"""What a controller costs on this machine, timed through the real callback with no card."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from ..acoustics.noise import white
from ..control.algorithms import BlockRls, MixedRls
from ..errors import InputError
from ..experiment.experiment import Experiment
from ..native import ffi, lib
from ..native.designs import ChainDesign
from ..records.layout import Layout
from .card.proxy import wiring_of
from .card.wiring import CardEngine, Wiring
from .engine import Command

COMFORTABLE, HOPELESS = 0.5, 0.9  # shares of the time between callbacks
_AUTO_LOAD = 0.35  # that `taps: auto` keeps to, since a callback with cold caches is slower than this timing
_FEWEST_TAPS = 16
_FASTEST_MACHINE = 20  # times a plain PC; what even that could not afford is not timed


@dataclass(frozen=True)
class Cost:
    sample_us: float
    load: float  # the share of its period that a callback with the most samples takes
    taps: int
    exponent: int  # of the taps, in the cost
    block_rls_is_cheaper: bool = False

    def taps_for(self, load: float) -> int:
        return max(int(self.taps * (load / self.load) ** (1 / self.exponent)), 1)


def plain_wiring(layout: Layout, sample_rate: int = 48000, block: int = 48) -> Wiring:
    layout = replace(layout, simulated=False)
    inputs = tuple(range(1, len(layout.inputs) + 1))
    return Wiring(layout, sample_rate, block, inputs, tuple(range(2, layout.speakers + 2)), 1)


def seconds_a_sample(chain: ChainDesign, wiring: Wiring, budget: float = 0.05) -> float:
    # A given delta starts adaptation at once. Nothing closes the loop, so the guard stays off.
    chain = replace(
        chain, controller=replace(chain.controller, settings=chain.controller.settings | {"delta": 1e-3})
    )
    engine = CardEngine(wiring)
    engine.send(
        [
            Command(lib.ANCD_INSTALL_NOISE, design=white(0.1)),
            Command(lib.ANCD_INSTALL_CHAIN, design=chain),
            Command(lib.ANCD_SET_LIMIT, 0.9),
            Command(lib.ANCD_SET_GUARD, 0),
            Command(lib.ANCD_PLAY_NOISE),
            Command(lib.ANCD_ENGAGE),
        ]
    )
    frames = math.ceil(4 * wiring.sample_rate / wiring.layout.rate)
    heard = np.random.default_rng(0).normal(0, 0.1, (64, frames, wiring.input_count)).astype(np.float32)
    played = ffi.from_buffer(np.empty((frames, wiring.output_count), np.float32))
    times: list[float] = []
    while sum(times) < budget or len(times) < 2:
        block = ffi.from_buffer(heard[len(times) % len(heard)])
        # This thread's own time, which other programs do not add to.
        start = time.thread_time()
        lib.ancd_card_callback(block, played, frames, ffi.NULL, 0, engine.card)
        times.append(time.thread_time() - start)
    return float(np.median(times[1:])) * wiring.sample_rate / (frames * wiring.layout.rate)


def measure_cost(experiment: Experiment, taps: int) -> Cost:
    config, layout = experiment.config, experiment.layout
    wiring = wiring_of(experiment) if config.audio else plain_wiring(layout, 24 * layout.rate, 0)
    chain = experiment.stand_in_chain(taps)
    seconds = seconds_a_sample(chain, wiring)
    load = seconds * layout.rate
    if wiring.block:
        load = (
            seconds
            * math.ceil(wiring.block * layout.rate / wiring.sample_rate)
            * wiring.sample_rate
            / wiring.block
        )
    kind = chain.controller.kind
    return Cost(1e6 * seconds, load, taps, 2 if kind == "meckf" else 1, kind in ("mixed", "rls"))


def cost_warning(cost: Cost) -> str | None:
    if cost.load <= COMFORTABLE:
        return None
    return (
        f"controller.taps: {cost.taps} taps take {100 * cost.load:.0f} % of the time between callbacks "
        f"here; about {cost.taps_for(COMFORTABLE)} taps would keep up, or use fewer channels or a lower rate"
        + ", or `algorithm: block-rls`"
        * cost.block_rls_is_cheaper
    )


def _with_algorithm_for_machine(experiment: Experiment) -> Experiment:
    """For `algorithm: auto` on a card, by the clock in place of the reckoning that a simulation goes by."""
    auto, config = experiment.auto, experiment.config
    wanted = experiment.wanted_taps(auto) if auto else 0
    if not auto or not 0 < wanted <= _FASTEST_MACHINE * experiment.reckoned_taps(auto):
        return experiment
    mixed, block = (
        replace(experiment, config=config.model_copy(update={"controller": auto.as_one_of(kind)}))
        for kind in (MixedRls, BlockRls)
    )
    return mixed if measure_cost(mixed, wanted).load <= _AUTO_LOAD else block


def fitted_to_machine(experiment: Experiment) -> Experiment:
    """For a card: with the algorithm and the most taps that `auto` may take here."""
    if not experiment.config.audio:
        return experiment
    experiment = _with_algorithm_for_machine(experiment)
    controller = experiment.config.controller
    if not controller.grows:
        return experiment
    taps, most = controller.length, replace(experiment, affordable_taps=controller.most_taps).most_taps
    # The cost has a fixed part, and rises faster once the caches are full, so it is timed again on the way.
    for _ in range(3):
        taps = min(max(measure_cost(experiment, taps).taps_for(_AUTO_LOAD), _FEWEST_TAPS), most)
    return replace(experiment, affordable_taps=taps)


def preflight(experiment: Experiment) -> Experiment:
    """Refuses what a card cannot keep up with, and notes what it barely can."""
    if not experiment.config.audio:
        return experiment
    experiment = fitted_to_machine(experiment)
    cost = measure_cost(experiment, experiment.first_taps)
    warning = cost_warning(cost)
    if cost.load > HOPELESS:
        raise InputError(f"{experiment.source.file}: {warning}")
    return replace(experiment, notes=[*experiment.notes, warning]) if warning else experiment
