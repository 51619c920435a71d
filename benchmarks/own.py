"""Users' algorithms: the examples beside our C, in simulation and on a JACK card."""

import os
import re
import tempfile
import time
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np

import ancd
from ancd.studies.bench import workload
from jack_rig import CARD, virtual_lab
from programs import simulate_config
from support import PRIMARY, ROOT, SECONDARY, db, through, with_mic_noise

from .timing import ANCD, run_command, show

EXAMPLES = {file.stem: str(file) for file in sorted((ROOT / "configs" / "algorithms").glob("*.py"))}
DISTORTING = {
    "simulation": {"loudspeaker": {"resonance": 70, "rated_drive": 0.25}, "snr_db": 60},
    "noise": {"frequencies": [80]},
    "duration": 20,
}


def cpu_seconds_a_sample(algorithms: list[str], taps: int, samples: int) -> list[float]:
    """They take turns, so that a noisy spell hits them all."""
    path, x, d = workload()
    runs = [
        partial(ancd.simulate, ancd.Controller(algorithm, taps, path), 0.1 * x[:samples], 0.1 * d[:samples])
        for algorithm in algorithms
    ]
    seconds = np.empty((15, len(runs)))
    for turn, index in np.ndindex(seconds.shape):
        began = time.thread_time()
        runs[index]()
        seconds[turn, index] = time.thread_time() - began
    return list(seconds.min(axis=0) / samples)


def examples() -> None:
    for taps in (250, 1000):
        users, ours = cpu_seconds_a_sample([EXAMPLES["nlms"], "fxlms"], taps, 20000)
        show(f"the nlms example over fxlms, {taps} taps", users / ours, "times", most=2)
    *costs, unit = cpu_seconds_a_sample([*EXAMPLES.values(), "mixed-rls"], 250, 10000)
    rng = np.random.default_rng(0)
    x = 0.1 * rng.standard_normal(34000)
    d = with_mic_noise(through(PRIMARY, x), 30, rng)
    for (name, file), cost in zip(EXAMPLES.items(), costs, strict=True):
        error = ancd.simulate(ancd.Controller(file, 250, SECONDARY), x, d).error
        show(f"{name} on the test duct, after 15 s", db(d[-4000:], error[-4000:]), "dB")
        show(f"{name}, cost over mixed-rls", cost / unit, "times")


def on_a_distorting_loudspeaker() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("mixed-rls", "functional-link"):
            controller = {"algorithm": EXAMPLES.get(name, name), "taps": 250, "compensate_distortion": False}
            summary = simulate_config(Path(folder), DISTORTING | {"controller": controller}).summary
            show(f"{name}, a tone through a distorting loudspeaker", summary["attenuation_db"], "dB")


def on_the_card() -> None:
    with virtual_lab() as lab:
        lab.rig(period=48)
        for name in ("fxlms", "nlms", "frequency-domain"):
            controller = {"algorithm": EXAMPLES.get(name, name), "taps": 250}
            summary = lab.run({"audio": CARD, "duration": 20, "controller": controller}).finish()
            show(f"{name} on the card, attenuation", summary["attenuation_db"], "dB")
            for key, words in (("p50", "median"), ("p99", "99th percentile"), ("max", "worst")):
                show(f"{name} on the card, callback of 1000 us: {words}", summary["callback_us"][key], "us")


def from_a_rule_to_a_paper() -> None:
    """The README's three commands."""
    lines = re.findall(
        r"^\$ ancd ((?:sweep configs/study|report study).*)", (ROOT / "README.md").read_text(), re.MULTILINE
    )
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("configs").symlink_to(ROOT / "configs")
        began = os.times()
        seconds = sum(run_command(*ANCD, *line.split())[0] for line in lines)
    show(f"from a rule to a figure and a table, in {len(lines)} commands", seconds, "s", most=180)
    show("the same in CPU time", sum(os.times()[2:4]) - sum(began[2:4]), "s")


def main() -> None:
    from_a_rule_to_a_paper()
    examples()
    on_a_distorting_loudspeaker()
    on_the_card()
