"""A warm start with the loop's delay changed: on simulated fan ducts, and after a kill on the card."""

import tempfile
from pathlib import Path

import numpy as np

from ducts import fan_duct
from jack_rig import FAN_CARD, LONG_DUCT, Lab, virtual_lab
from machine_noise import write_machine_noise
from restarts import played
from support import block_powers

from .timing import ANCD, show

WARM = {"name": "duct", "controller": {"warm_start": True}}


def seconds_to_20_db(half_seconds: np.ndarray) -> float:
    """Until the first whole second that is so quiet."""
    quiet = np.flatnonzero((half_seconds[:-1] >= 20) & (half_seconds[1:] >= 20))
    return quiet[0] / 2 if len(quiet) else np.inf


def simulated(number: int, kind: str) -> tuple[bool, float, float]:
    with tempfile.TemporaryDirectory() as name:
        folder, config = Path(name), fan_duct(number) | WARM | {"model": "identify"}
        if kind == "gusts":
            file = write_machine_noise(folder, kind, config["rate"], number)
            config["noise"] |= {"kind": "file", "file": str(file)}
        elif kind == "fan":
            config["noise"] |= {"kind": "fan"}
        played(folder, config | {"duration": 10})
        latency = config["simulation"]["duct"].get("latency", 0.001) + 0.0003
        changes = {"simulation.seed": 500 + number, "simulation.duct.latency": latency}
        run, heard = played(folder, config | {"duration": 8}, **changes)
        is_warm = "warm_start" in run.story and "identification_started" not in run.story
    return is_warm, -heard.min(), seconds_to_20_db(heard)


def in_simulation() -> None:
    cases = [(number, kind) for number in (0, 1, 2, 3, 5) for kind in ("band", "fan", "gusts")]
    is_warm, rises, seconds = np.array([simulated(*case) for case in cases]).T
    show(f"of {len(cases)} simulated restarts, those that were not warm", np.sum(1 - is_warm), "", most=0)
    is_gusty = np.array([kind == "gusts" for _, kind in cases])
    show("the loudest half second, over a steady fan", rises[~is_gusty].max(), "dB", most=1)
    show("and over a gusty one", rises[is_gusty].max(), "dB", most=1)
    show("20 dB down, from the first sample, at the latest", seconds.max(), "s", most=8)
    show("the median", np.median(seconds), "s")


def on_the_card(lab: Lab) -> None:
    duct = lab.rig(period=48, fan=0.03, blade=131, **LONG_DUCT)
    for delay in (None, 0, 20, 48):
        duct.set(delay=delay or 0)
        start, daemon = duct.now, lab.run(WARM | {"audio": FAN_CARD}, program=ANCD)
        daemon.wait_for("control_started")
        duct.listen(12 if delay is None else 6)
        sound = duct.read(start)
        daemon.kill()
        before, after = (
            block_powers(each[:, 0], duct.rate // 2) for each in (sound.uncontrolled, sound.heard)
        )
        heard, is_warm = 10 * np.log10(before / after), delay is not None
        what = f"on the card, warm and {delay} frames later" if is_warm else "on the card, cold"
        show(f"{what}: over the fan", -heard.min(), "dB", most=1 if is_warm else None)
        show("20 dB down, from the command", seconds_to_20_db(heard), "s", most=8 if is_warm else None)


def main() -> None:
    in_simulation()
    with virtual_lab() as lab:
        on_the_card(lab)
