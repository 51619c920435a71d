"""`block-rls` beside `mixed-rls` in `ancd run`, mostly with 250 taps, as air warms or a noise glides."""

import tempfile
from pathlib import Path

import numpy as np
import yaml

from loudspeakers import signals
from many_channels import CLOSE_PAIRS, simulated_rig, sweeping, warming
from programs import simulate_config
from support import RATE, ROOT, block_powers, over_40_hz

from .timing import show


def beside_mixed(name: str, config: dict, start: int, most: float | None = 4, taps: int = 250) -> None:
    """By the mean of the decibels of each second from `start` on, and by the worst of those seconds."""
    seconds = {}
    for algorithm in ("mixed-rls", "block-rls"):
        with tempfile.TemporaryDirectory() as folder:
            run = simulate_config(
                Path(folder), config | {"controller": {"algorithm": algorithm, "taps": taps}}
            )
            before, after = (
                sum(block_powers(mic, RATE) for mic in over_40_hz(signals(run, kind)).T)[start:]
                for kind in ("disturbance", "error")
            )
        seconds[algorithm] = 10 * np.log10(before / after)
    mixed, block = seconds.values()
    show(
        f"{name}: under the {mixed.mean():.1f} dB of mixed-rls", mixed.mean() - block.mean(), "dB", most=most
    )
    show(f"  its worst second, where that of mixed-rls is {mixed.min():.1f}", block.min(), "dB")


def main() -> None:
    rigs = {"far apart": simulated_rig((2, 2, 2)), "close": CLOSE_PAIRS}
    for name, rig in rigs.items():
        beside_mixed(f"2x2x2 {name}, 4 degrees in 30 s", rig | warming(4, 30), 6)
        beside_mixed(f"2x2x2 {name}, 12 degrees in 20 s", rig | warming(12, 20), 6, None)
        for hertz in (5, 20):
            beside_mixed(f"2x2x2 {name}, a sweep of {hertz} Hz/s", rig | sweeping(hertz), 4)
    beside_mixed("4x4x4, 4 degrees in 30 s", simulated_rig((4, 4, 4)) | warming(4, 30), 6)
    three_modes = yaml.safe_load((ROOT / "configs" / "three-modes.yaml").read_text())
    for taps in (250, 1000):  # the first are too few for this duct, which hides a lag
        beside_mixed(f"three modes, {taps} taps, 4 degrees", three_modes | warming(4, 30), 6, taps=taps)
    slowing = {
        "noise": {"kind": "fan", "level": 0.03},
        "schedule": [{"at": 6, "do": "fan-speed", "speed": 0.7, "over": 5}],
    }
    beside_mixed(
        "2x2x2 close, a fan that slows by 30 % in 5 s", CLOSE_PAIRS | slowing | {"model": "identify"}, 6
    )
