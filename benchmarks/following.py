"""Following a rig that changes: in simulation, and then on the tests' virtual card."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from ducts import attenuation_db, fan_duct
from jack_rig import FAN_CARD, LONG_DUCT, Lab, virtual_lab
from programs import simulate_config
from support import block_powers
from upsets import JUMPS, upset

from .timing import ANCD, cpu_seconds, memory_mb, show

RAMPS = ((10, 100), (20, 180), (-15, 180))  # degrees, and seconds
RIGS = ((0, 0, "band"), (0, 1, "fan"), (0, 2, "fan"), (2, 3, "band"), (4, 4, "fan"))  # duct, seed and noise


def config_of(number: int, seed: int, kind: str, seconds: int) -> dict:
    return fan_duct(number, seed) | {
        "model": "identify",
        "noise": {"kind": kind, "level": 0.03},
        "duration": seconds,
    }


def one_rig(rig: tuple[int, int, str]) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as name:
        folder, ramps, jumps = Path(name), [], []
        on, off = (
            simulate_config(folder, config_of(*rig, 120), **{"identification.follow": each})
            for each in (True, False)
        )
        for degrees, seconds in RAMPS:
            step = {"at": 30, "do": "temperature", "celsius": 20 + degrees, "over": seconds}
            run = simulate_config(folder, config_of(*rig, seconds + 100), schedule=[step])
            blocks, summary = attenuation_db(run, 5), run.summary
            error = abs(summary["estimated_warming_c"] - degrees)
            ramps.append(
                [blocks[5:].min(), blocks[4:6].mean() - blocks[-3:].mean(), error, summary["guard_trips"]]
            )
        for change in JUMPS.values():
            with pytest.MonkeyPatch.context() as patch:
                upset(patch, config_of(*rig, 50), 19, change)
                jumps.append(
                    [np.sum(attenuation_db(simulate_config(folder, config_of(*rig, 50)), 0.25)[80:] < 20) / 4]
                )
        cost = off.summary["attenuation_db"] - on.summary["attenuation_db"]
    return {"cost": np.array([cost]), "ramps": np.array(ramps), "jumps": np.array(jumps)}


def in_simulation() -> None:
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(one_rig, RIGS))
    cost, ramps, jumps = (np.vstack([result[key] for result in results]) for key in results[0])
    show("the cost in steady air, at worst", cost.max(), "dB", most=0.5)
    show("the worst 5 s of any ramp", ramps[:, 0].min(), "dB", least=20)
    show("the median of the ramps' worst", np.median(ramps[:, 0]), "dB")
    show("afterwards, under the start, at worst", ramps[:, 1].max(), "dB", most=2)
    show("the temperature's error, at worst", ramps[:, 2].max(), "deg", most=2)
    show("guard trips", ramps[:, 3].sum(), "", most=0)
    show("under 20 dB after a jump, at longest", jumps.max(), "s", most=3)
    show("the median", np.median(jumps), "s")


def on_the_card(lab: Lab) -> None:
    duct = lab.rig(period=48, fan=0.03, blade=131, **LONG_DUCT)
    duct.set(hiss=10)
    daemon = lab.run({"audio": FAN_CARD}, program=ANCD)
    daemon.wait_for("control_started")
    duct.listen(15)
    show("on the card, at the start", duct.listen(5).attenuation_db(), "dB")
    start, used = duct.now, cpu_seconds(daemon.process.pid)
    duct.warm(10, 100)
    duct.listen(30)
    share = (cpu_seconds(daemon.process.pid) - used) / (duct.now - start)
    heard = duct.read(start)
    blocks = block_powers(heard.uncontrolled[:, 0], 240000) / block_powers(heard.heard[:, 0], 240000)
    show("the worst 5 s of 10 degrees in 100 s", 10 * np.log10(blocks.min()), "dB", least=20)
    show("afterwards", duct.listen(5).attenuation_db(), "dB")
    show("the temperature's error", abs(daemon.status()["estimated_warming_c"] - 10), "deg", most=2)
    show("the supervisor meanwhile, of a core", 100 * share, "%", most=5)
    show("its peak memory", memory_mb(daemon.process.pid, "VmHWM"), "MB", most=200)
    for name, fault in (("a jump of 48 frames", {"delay": 48}), ("a flipped cable", {"control_gain": -1})):
        duct.set(**fault)
        heard = duct.listen(30)
        loud = block_powers(heard.heard[:, 0], 12000) > block_powers(heard.uncontrolled[:, 0], 12000) / 100
        show(f"under 20 dB after {name}", loud.sum() / 4, "s", most=3)
    print(f"  warnings: {[event['event'] for event in daemon.events() if event['level'] != 'info']}")


def main() -> None:
    in_simulation()
    with virtual_lab() as lab:
        on_the_card(lab)
