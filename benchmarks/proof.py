"""A duct with modes, and `ancd verify` against the truth."""

import tempfile
import time
from pathlib import Path

import numpy as np

from ancd.acoustics.duct import Duct
from ancd.experiment.plant import TruePaths
from jack_rig import CARD, FAN_CARD, LONG_DUCT, virtual_lab
from machine_noise import write_machine_noise
from programs import simulate_config
from support import ROOT
from verifying import Verified

from .timing import show

SEEDS = 8
CARDS = {
    "generated noise": (CARD["channels"] | {"monitor": 2}, {"mics": (3.35, 3.1)}, {"noise": {"level": 0.05}}),
    "a fan": (FAN_CARD["channels"] | {"monitor": 3}, LONG_DUCT | {"mics": (5.95, 0.6, 5.6), "fan": 0.03}, {}),
}
TRUTHS = {True: "the duct's seconds off and on", False: "what the duct would have heard with no control"}


def paths() -> None:
    many = {
        key: np.linspace(*span, 8).tolist()
        for key, span in {"reference_mics": (0.2, 1), "speakers": (2, 2.9), "error_mics": (3, 3.35)}.items()
    }
    for name, places in {"one channel": {}, "8 x 8 x 8 channels": many}.items():
        start = time.process_time()
        TruePaths.of_duct(Duct(width=0.5, height=0.4, **places), 2000)
        show(f"the paths of eight modes, {name}", time.process_time() - start, "s", most=1)


def modes(folder: Path) -> None:
    one = {"simulation.duct.speakers": [[3.5, 0, 0]], "simulation.duct.error_mics": [[5, 0.2, 0.15]]}
    rigs = {
        "three channels": {},
        "one channel": one,
        "one with `band: full`": one | {"controller.band": "full"},
    }
    for name, changes in rigs.items():
        summary = simulate_config(folder, ROOT / "configs" / "three-modes.yaml", **changes).summary
        show(f"{name}: at the microphones", summary["attenuation_db"], "dB")
        show("  transmitted power", summary["transmitted_attenuation_db"], "dB")


def coverage(folder: Path) -> None:
    for kind in ("band", "fan", "wobble", "gusts"):
        misses = []
        for seed in range(SEEDS):
            noise = {"kind": kind}
            if kind in ("wobble", "gusts"):
                write_machine_noise(folder, kind, 2000, seed)
                noise = {"file": f"{kind}-{seed}.wav"}
            simulation = {"duct": {"monitor_mics": [2.0]}, "snr_db": 50, "seed": seed}
            config = {"simulation": simulation, "noise": noise | {"level": 0.03}, "controller": {"taps": 64}}
            run = Verified(folder, config, name=f"{kind}-{seed}")
            for name in ("error_1", "monitor_1"):
                misses += run.misses(name, run.simulated_truth(name)).values()
        distance, uncertainty = np.transpose(misses)
        show(
            f"{kind}: of {len(misses)} unmarked bands, are covered",
            100 * np.mean(distance <= uncertainty),
            "%",
            least=90,
        )
        show("  the median uncertainty", np.median(uncertainty), "dB")


def on_the_card() -> None:
    for name, (channels, geometry, more) in CARDS.items():
        with virtual_lab() as lab:
            duct = lab.rig(**geometry)
            config = {"audio": {"device": "duct", "channels": channels}, "controller": {"taps": 128}} | more
            run = Verified(lab.folder, config, env=lab.server.env)
            recording = duct.read()
            for as_switched, words in TRUTHS.items():
                distances = [
                    distance
                    for mic, place in (("error_1", 0), ("monitor_1", -1))
                    for distance, _ in run.misses(
                        mic, run.recorded_truth(recording, place, as_switched=as_switched)
                    ).values()
                ]
                print(f"  on the card, {name}, against {words}")
                show(f"  the worst of {len(distances)} unmarked bands", max(distances), "dB", most=1)


def main() -> None:
    paths()
    with tempfile.TemporaryDirectory() as name:
        modes(Path(name))
        coverage(Path(name))
    on_the_card()
