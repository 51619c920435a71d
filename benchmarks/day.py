"""A working day: how soon the fan duct is quiet, and quiet again. In simulation, and on the virtual card."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from invariants import loudness
from jack_rig import FAN_CARD, LONG_DUCT, Duct, Lab, virtual_lab
from support import block_powers
from working_day import UPSETS, back_after, play, seconds_until_back

from .timing import ANCD, show

RIGS = ((0, "fan"), (2, "band"), (3, "fan"), (5, "band"))  # duct and noise
HEADROOM = 10  # of the card's amplifier
# Knobs of the card's duct, the seconds for which they stay so, and those that it may then take to be back.
ON_THE_CARD = {
    "talk": ({"talk": 0.012}, 20, 3),
    "a door": ({"door": 0.3}, 0.3, 3),
    "the amplifier": ({"control_gain": 0}, 10, 4),
    "the error microphone": ({"unplugged": 1}, 5, 4),
    "the reference": ({"unplugged": 2}, 5, 4),
    "the knob, up": ({"control_gain": HEADROOM * 10**0.4}, 0, 4),
    "the knob, down": ({"control_gain": HEADROOM}, 0, 4),
}


def one_upset(case: tuple) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        played = play(Path(folder), *case)
        return back_after(played, case[0]), loudness(played)[0].max()


def in_simulation() -> None:
    with ProcessPoolExecutor() as pool:
        results = np.array(list(pool.map(one_upset, [(upset, *rig) for upset in UPSETS for rig in RIGS])))
    for upset, (seconds, loud) in zip(UPSETS, results.reshape(len(UPSETS), -1, 2).max(axis=1), strict=True):
        show(
            f"{upset}: back after, at worst ({loud:+.0f} dB at the loudest)",
            seconds,
            "s",
            most=UPSETS[upset][2],
        )


def half_seconds_db(duct: Duct, start: float) -> np.ndarray:
    heard = duct.read(start)
    return 10 * np.log10(
        block_powers(heard.uncontrolled[:, 0], 24000) / block_powers(heard.heard[:, 0], 24000) + 1e-9
    )


def fan_duct(lab: Lab, **knobs: float) -> Duct:
    duct = lab.rig(period=48, fan=0.02, blade=131, **LONG_DUCT)
    duct.set(control_gain=HEADROOM, hiss=10, **knobs)
    return duct


def a_day(lab: Lab) -> float:
    duct = fan_duct(lab)
    start, daemon = duct.now, lab.run({"audio": FAN_CARD}, program=ANCD)
    daemon.wait_for("control_started")
    duct.listen(15)
    blocks = half_seconds_db(duct, start)
    usual = np.median(blocks[-10:])
    show("on the card, undisturbed", usual, "dB")
    show("from the command to 20 dB", np.argmax(blocks > 20) / 2, "s", most=12)
    show("louder than the fan for", np.sum(blocks < -0.5) / 2, "s", most=8)
    for name, (knobs, lasts, most) in ON_THE_CARD.items():
        start = duct.now
        duct.set(**knobs)
        if lasts:
            duct.listen(lasts)
            duct.set(talk=0, control_gain=HEADROOM, unplugged=0)
        duct.listen(9)
        blocks = half_seconds_db(duct, start)
        show(
            f"{name}: back after ({-blocks.min():+.0f} dB at the loudest)",
            seconds_until_back(blocks, usual, lasts),
            "s",
            most=most,
        )
    print(f"  warnings: {[event['event'] for event in daemon.events() if event['level'] != 'info']}")
    return usual


def a_hard_start(lab: Lab, usual: float, name: str, most: float, **knobs: float) -> None:
    duct = fan_duct(lab, **knobs)
    lab.run({"audio": FAN_CARD}, program=ANCD).wait_for("control_started")
    duct.listen(4)
    start = duct.now
    duct.set(noise_gain=1, talk=0)
    duct.listen(14)
    show(f"{name}: back after", seconds_until_back(half_seconds_db(duct, start), usual, 0), "s", most=most)


def main() -> None:
    in_simulation()
    with virtual_lab() as lab:
        usual = a_day(lab)
    for name, most, knobs in (
        ("the fan off at the start", 8, {"noise_gain": 0}),
        ("talk at the start", 5, {"talk": 0.012}),
    ):
        with virtual_lab() as lab:
            a_hard_start(lab, usual, name, most, **knobs)
