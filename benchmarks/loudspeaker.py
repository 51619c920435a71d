"""A small loudspeaker: the limit on its rms, and the correction of its distortion."""

import tempfile
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import count, islice
from pathlib import Path

import numpy as np

from ancd.acoustics import noise
from ancd.control.algorithms import Plant, algorithm_settings
from ancd.control.design import design_controller
from ancd.control.distortion import Correction, Resonance, for_engine
from ancd.native import ffi, lib
from ancd.native.designs import ChainDesign, PathsDesign
from ancd.records.layout import Layout
from ancd.rigs.card.wiring import CardEngine
from ancd.rigs.cost import plain_wiring
from ancd.rigs.engine import Command
from loudspeakers import (
    LOW_FAN,
    SECONDARY,
    attenuation_db,
    creeping_loudspeaker,
    highest_rms,
    limited_least_squares_db,
    residual_db,
    signals,
    span,
)
from played import Played
from programs import simulate_config
from scenarios import draw
from support import LONG_DUCT

from .timing import fastest, show

PRICED = ("mixed-rls", "block-rls", "mixed-kalman", "kalman", "rls", "sliding-rls", "filtered-rls")
NOISES = {
    "band noise": ({"kind": "band"}, 0.19),
    "low band noise": ({"kind": "band", "band": [40, 200]}, 0.45),
    "a fan at 117 Hz": ({"kind": "fan"}, 0.2),
    "a fan at 60 Hz": ({"kind": "fan", "frequencies": [60]}, 0.2),
}
CREEPING = {"band noise": 0.7, "a fan at 60 Hz": 0.5}  # its rated drive


def within_the_limit(folder: Path) -> None:
    config = LOW_FAN | {"duration": 24, "identification": {"follow": True}}
    config["schedule"] = [{"at": 16, "do": "fan-speed", "speed": 0.7, "over": 1}]
    for algorithm in (*PRICED, "fxlms"):
        config["controller"] = {"algorithm": algorithm, "taps": 250}
        free = simulate_config(folder, config)
        if algorithm == PRICED[0]:
            limit = float(signals(free, "control")[span(5, 15)].std()) / 3
            best = limited_least_squares_db(free, limit, 5, 15)
        run = simulate_config(folder, config | {"safety": {"output_rms": limit}})
        over = 100 * (highest_rms(signals(run, "control")) / limit - 1)
        show(f"{algorithm}: the highest rms in 5 s, over the limit", over, "%", most=5)
        short, most = best - attenuation_db(run, 5, 15), 1.5 if algorithm in PRICED else None
        show(f"  under the {best:.1f} dB of least squares with that limit", short, "dB", most=most)
        short = attenuation_db(free, 21, 22) - attenuation_db(run, 21, 22)
        show("  under the unlimited run, 5 s after the fan begins to slow", short, "dB", most=1)
        alarms = [event for event in run.events() if event["level"] != "info"]
        show("  alarms", sum(event["event"] != "output_held_back" for event in alarms), "", most=0)


def won_back(folder: Path, name: str, *, creeps: bool) -> None:
    """From 50 to 60 s, with measured paths and a reference microphone."""
    simulation, (kind, rated) = {"duct": LONG_DUCT, "snr_db": 45, "fan": True}, NOISES[name]
    config = {"duration": 60, "noise": kind, "simulation": simulation, "model": "identify"}
    linear = residual_db(simulate_config(folder, config), 50, 60)
    if not creeps:
        config["simulation"] = simulation | {"loudspeaker": {"rated_drive": rated}}
    costs = []
    for compensates in (False, True):
        with creeping_loudspeaker(CREEPING[name]) if creeps else nullcontext():
            run = simulate_config(folder, config | {"controller": {"compensate_distortion": compensates}})
        costs.append(residual_db(run, 50, 60) - linear)
    show(f"{name}{', creeping loudspeaker' * creeps}: distortion costs", costs[0], "dB")
    show("  won back", costs[0] - costs[1], "dB", least=5)
    show("  as the run estimates it", run.summary.get("estimated_distortion_gain_db", 0), "dB")
    show("  still lost", costs[1], "dB", most=3)


def scenario_gain_db(seed: int) -> float:
    """By the correction, over a scenario's last 10 s. It gets a loudspeaker that distorts, and 30 s."""
    scenario, powers = replace(draw(seed), sequel=None), []
    config = scenario.config
    config["simulation"]["loudspeaker"] = {
        "rated_drive": config["noise"]["level"] * (0.5, 0.8, 1.2)[seed % 3]
    }
    config["duration"] = 30
    for compensates in (True, False):
        config["controller"]["compensate_distortion"] = compensates
        with tempfile.TemporaryDirectory() as folder:
            played = Played(scenario, Path(folder))
            if compensates and not played.run.events("distortion_compensated"):
                return 0  # the two runs are the same, bit for bit
        band = played.config_at(played.seconds)["controller"].get("band", "auto")
        powers.append(np.mean(played.in_band(played.take("error"), band)[-10 * played.rate :] ** 2))
    return float(10 * np.log10(powers[1] / powers[0]))


def may_hear_distortion(seed: int) -> bool:
    """In the other scenarios something else is louder, so a correction hardly ever plays."""
    config = draw(seed).config
    controller, simulation = config["controller"], config["simulation"]
    is_quiet = simulation["snr_db"] >= 30 and not {"turbulence_db", "stray_tone"} & set(simulation)
    is_able = controller["structure"] != "feedback" and controller.get("taps", 100) >= 100
    return is_quiet and is_able and controller.get("algorithm") not in ("meckf", "dslms")


def scenarios(how_many: int) -> None:
    seeds = list(islice(filter(may_hear_distortion, count()), how_many))
    gains = {seed: scenario_gain_db(seed) for seed in seeds}
    corrected = [gain for gain in gains.values() if gain]
    show(f"of {len(seeds)} scenarios that distort, corrected", len(corrected), "")
    show("  their median gain", float(np.median(corrected)), "dB")
    show("  the largest loss", -min(gains.values()), "dB", most=1)
    for seed in (seed for seed, gain in gains.items() if gain < -1):
        show(f"  seed {seed} loses", -gains[seed], "dB")


def cost_of_the_stage() -> None:
    """A correction of zero, which is still gliding, does all the work and leaves the signals the same."""
    design = design_controller(algorithm_settings("mixed-rls"), Plant(1, 1, 1, SECONDARY[:, None, None]))
    correction = PathsDesign(correction=for_engine((Correction(Resonance(70), 1, 1, np.zeros(9)),), 2000))
    stage = [Command(lib.ANCD_COMPENSATE, design=correction, over=10**9), Command(lib.ANCD_SET_RMS_LIMIT, 1)]
    heard = np.random.default_rng(0).normal(0, 0.1, (48000, 1)).astype(np.float32)
    work, engines = {}, []
    for name, commands in (("without", []), ("with", stage)):
        engines.append(engine := CardEngine(plain_wiring(Layout(2000, 0, 1, 1))))
        engine.send(
            [
                Command(lib.ANCD_INSTALL_NOISE, design=noise.band(0.1, [50, 500], 2000)),
                Command(lib.ANCD_INSTALL_CHAIN, design=ChainDesign(design)),
                Command(lib.ANCD_SET_LIMIT, 0.9),
                *(Command(kind) for kind in (lib.ANCD_SET_GUARD, lib.ANCD_PLAY_NOISE, lib.ANCD_ENGAGE)),
                *commands,
            ]
        )
        buffers = ffi.from_buffer(heard), ffi.from_buffer(np.empty((len(heard), 2), np.float32))
        work[name] = partial(lib.ancd_card_callback, *buffers, len(heard), ffi.NULL, 0, engine.card)
    seconds = fastest(work, 18)
    show(
        "the callback at 250 taps: what both stages add",
        100 * (seconds["with"] / seconds["without"] - 1),
        "%",
        most=20,
    )


def main() -> None:
    cost_of_the_stage()
    with tempfile.TemporaryDirectory() as folder:
        within_the_limit(Path(folder))
        for name in NOISES:
            won_back(Path(folder), name, creeps=False)
        for name in CREEPING:
            won_back(Path(folder), name, creeps=True)
    scenarios(48)
