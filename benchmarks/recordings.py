"""The fan duct over recordings of real machines: one upset in each of 30 runs, and an hour with none."""

import math
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from ducts import fan_duct
from invariants import loudness
from machine_noise import recordings
from played import Played
from scenarios import Scenario

from .timing import show

CABLES = ("control_1", "error_1", "reference_1")
JUMPS = (
    {"do": "amplifier", "gain_db": 6},
    {"do": "amplifier", "gain_db": -6},
    {"do": "delay", "samples": 6},  # half of what this duct has to spare
)
RUNS, UPSET_AT, OUT_SECONDS = 30, 9, 3
LOOP_SECONDS = (
    5  # the length of a recording, so each moment can be held against the same sound before the upset
)
NAMING = ("microphone_dead", "loudspeaker_silent")


def config_of(file: Path, seed: int, seconds: int) -> dict:
    noise = {"file": str(file), "level": 0.03}
    return fan_duct(seed=seed) | {"model": "identify", "noise": noise, "duration": seconds, "controller": {}}


def with_an_upset(number: int) -> tuple[str, float, bool, float, float]:
    """What it was; the seconds until a channel was named, and whether it was that one alone; by how many dB
    control fell short of its earlier self, from 5 to 7 s after the upset; and the loudest half second."""
    file, upset = recordings()[number % len(recordings())], (*CABLES, *JUMPS)[number % 6]
    if isinstance(upset, str):
        over = UPSET_AT + OUT_SECONDS
        steps = [{"at": at, "do": do, "channel": upset} for at, do in ((UPSET_AT, "unplug"), (over, "plug"))]
    else:
        over, steps = UPSET_AT, [{"at": UPSET_AT} | upset]
    with tempfile.TemporaryDirectory() as folder:
        played = Played(Scenario(config_of(file, number, over + 7) | {"schedule": steps}), Path(folder))
        named = [
            (event["t"] - UPSET_AT, event.get("microphone") or event["loudspeaker"])
            for event in played.run.events(*NAMING)
        ]
    is_right = {channel for _, channel in named} == ({upset} if isinstance(upset, str) else set())
    earlier = over + 5 - LOOP_SECONDS * math.ceil((over + 7 - UPSET_AT) / LOOP_SECONDS)
    shortfall = played.true_db(earlier, earlier + 2) - played.true_db(over + 5, over + 7)
    delay = named[0][0] if named else math.nan
    return f"{upset} over {file.stem}", delay, is_right, shortfall, loudness(played)[0].max()


def with_no_upset(number: int) -> list[float]:
    """The faults named, the trips, the retries, and the seconds for which control was paused."""
    config = config_of(recordings()[number], number, math.ceil(3600 / len(recordings())) + 1)
    with tempfile.TemporaryDirectory() as folder:
        run = Played(Scenario(config), Path(folder)).run
        counts = [len(run.events(*names)) for names in (NAMING, ["guard_tripped"], ["guard_retry"])]
        return [*counts, sum(end - start for start, end in run.summary["pauses_s"])]


def show_upsets(results: list[tuple[str, float, bool, float, float]]) -> None:
    for what, delay, is_right, shortfall, _ in results:
        if not is_right or delay > 1 or shortfall > 6:
            verdict = "right" if is_right else "wrong"
            print(f"  # {what}: {verdict} name after {delay:.2f} s; {shortfall:.1f} dB short", flush=True)
    delays, is_right, shortfalls, loudest = np.array([result[1:] for result in results]).T
    show("the right channel is named, or rightly none", is_right.sum(), f"of {RUNS}", least=RUNS)
    show("after, in the median", np.nanmedian(delays), "s")
    show("at longest", np.nanmax(delays), "s", most=1)
    show("within 6 dB of its earlier self after 5 s", np.sum(shortfalls <= 6), f"of {RUNS}", least=RUNS)
    show("the loudest half second, over the noise", loudest.max(), "dB", most=10)


def main() -> None:
    if not recordings():
        print("  The recordings are no part of the project; put .ogg files in ../shared/data/machines.")
        return
    with ProcessPoolExecutor(int(os.environ.get("ANCD_JOBS", 0)) or None) as pool:
        show_upsets(list(pool.map(with_an_upset, range(RUNS))))
        named, trips, retries, paused = np.sum(
            list(pool.map(with_no_upset, range(len(recordings())))), axis=0
        )
    show("in an hour with no upset, faults named", named, "", most=0)
    show("guard trips", trips, "", most=0)
    show("retries", retries, "")
    show("paused", paused, "s")
