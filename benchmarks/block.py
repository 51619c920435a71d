"""`block-rls` through `ancd.simulate` at 2 kHz, beside `mixed-rls` and adafilt, by CPU time."""

import time

import adafilt
import numpy as np

import ancd
from ancd.arrays import Array
from ancd.control.block_signals import BlockFilter
from many_channels import Scene, scene
from support import RATE, block_powers

from .timing import show

TAPS, SECONDS = 250, 10
LMS_TAPS, LMS_SECONDS, LMS_STEPS = 256, 30, (0.01, 0.03, 0.1, 0.3)


def name_of(size: tuple[int, int, int]) -> str:
    return "x".join(map(str, size))


def run(algorithm: str, rig: Scene, taps: int = TAPS) -> tuple[Array, float]:
    """The error, and the share of a core that it took. That includes the simulated paths."""
    start = time.thread_time()
    controller = ancd.Controller(algorithm, taps, rig.secondary, references=rig.x.shape[1])
    error = ancd.simulate(controller, rig.x, rig.d).error
    return error, (time.thread_time() - start) * RATE / len(error)


def seconds_to_reach(rig: Scene, error: Array, attenuation_db: float, start: float = 0) -> float:
    """Until every later half second is that quiet."""
    first = int(start * RATE)
    heard = 10 * np.log10(block_powers(rig.d[first:], RATE // 2) / block_powers(error[first:], RATE // 2))
    last_short = np.flatnonzero(heard < attenuation_db).max(initial=-1)
    return (last_short + 2) / 2 if heard[-1] >= attenuation_db else np.inf


def beside_mixed(size: tuple[int, int, int], noise: str) -> None:
    name, rig = f"{name_of(size)}, {noise}", scene(size, noise, SECONDS)
    (block, block_load), (mixed, mixed_load) = run("block-rls", rig), run("mixed-rls", rig)
    block_load = (block_load + run("block-rls", rig)[1]) / 2  # on both sides of the long run
    for start, stop in ((3, 4), (8, SECONDS)):
        ours, theirs = (rig.attenuation_db(error, start, stop) for error in (block, mixed))
        show(f"{name}: {start} to {stop} s, over mixed-rls's {theirs:.1f} dB", ours - theirs, "dB", least=-1)
    show(f"{name}: of a core", 100 * block_load, "%")
    show(f"{name}: mixed-rls over that", mixed_load / block_load, "times", least=40 if size[1] == 8 else None)


def recovery(size: tuple[int, int, int], noise: str) -> None:
    for change in ("moves", "doubles"):
        rig = scene(size, noise, 24, **{f"{change}_at": 10})
        error, _ = run("block-rls", rig)
        seconds = seconds_to_reach(rig, error, rig.attenuation_db(error, 20, 24) - 3, 10)
        show(f"{name_of(size)}, {noise}: back within 3 dB when it {change}", seconds, "s", most=3)


def longer(size: tuple[int, int, int], taps: int) -> None:
    rig = scene(size, "band", 30)
    short, long = (run("block-rls", rig, each)[1] for each in (taps, 10 * taps))
    show(f"{name_of(size)}: {10 * taps} taps over {taps}", long / short, "times", most=13)


def block_lms(rig: Scene, step: float) -> tuple[Array, float]:
    """Its time includes filtering the references, which we do for it by FFT, and not the simulated paths."""
    (path_taps, mics, speakers), references = rig.secondary.shape, rig.x.shape[1]
    lms = adafilt.MultiChannelBlockLMS(speakers, references, mics, LMS_TAPS, LMS_TAPS, step)
    path, every_path = BlockFilter(LMS_TAPS, rig.secondary), rig.secondary.reshape(path_taps, -1, 1)
    filtering = BlockFilter(LMS_TAPS, every_path)
    x = np.pad(rig.x, [(path.history, 0), (0, 0)])
    played, error, spent = np.zeros((len(x), speakers)), rig.d.copy(), 0.0
    for first in range(0, len(error) - LMS_TAPS + 1, LMS_TAPS):
        now, span = slice(first, first + LMS_TAPS), slice(first, first + path.history + LMS_TAPS)
        start = time.thread_time()
        played[span][path.history :] = -lms.filt(rig.x[now])
        filtered = np.stack([filtering(each[:, None]) for each in x[span].T], axis=2)
        spent += time.thread_time() - start
        error[now] += path(played[span])
        if np.abs(error[now]).max() > 100 * rig.d.std():
            return rig.d, np.inf
        start = time.thread_time()
        lms.adapt(filtered.reshape(LMS_TAPS, mics, speakers, references), error[now])
        spent += time.thread_time() - start
    return error, spent * RATE / len(error)


def beside_lms(size: tuple[int, int, int], noise: str) -> None:
    name, rig = f"{name_of(size)}, {noise}", scene(size, noise, LMS_SECONDS)
    late = LMS_SECONDS - 10, LMS_SECONDS - 1
    block, block_load = run("block-rls", rig, LMS_TAPS)
    limit = rig.attenuation_db(block, *late)
    lms, lms_load = max(
        (block_lms(rig, step) for step in LMS_STEPS), key=lambda run: rig.attenuation_db(run[0], *late)
    )
    for who, error, load in (("block-rls", block, block_load), ("adafilt, at its best step", lms, lms_load)):
        show(f"{name}: {who}, of a core", 100 * load, "%")
        show(f"  after {LMS_SECONDS} s", rig.attenuation_db(error, *late), "dB")
        show("  to within 3 dB of the limit", seconds_to_reach(rig, error, limit - 3), "s")


def main() -> None:
    for size in ((1, 1, 1), (2, 4, 4), (4, 8, 8)):
        for noise in ("band", "fan"):
            beside_mixed(size, noise)
            recovery(size, noise)
    longer((1, 1, 1), 250)
    longer((8, 8, 8), 100)
    for size in ((2, 4, 4), (4, 8, 8)):
        beside_lms(size, "band")
