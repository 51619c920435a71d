"""Held back by: whether its cures gain what they promise, and whether it names a fault that was planted."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from advised import Advised, advised, planted
from programs import simulate_config
from scenarios import draw_rig

from .timing import show

FIRST, COUNT = (int(os.environ.get(name, usual)) for name, usual in (("FIRST_SEED", 0), ("SEEDS", 260)))
_HARMFUL_DB = 3  # a planted fault that costs less holds nothing back
_LOSS_DB = 0.5


def _say(seed: int, what: str, result: Advised) -> None:
    gained = "" if result.gained_db is None else f" [gained {result.gained_db:.1f} dB]"
    print(f"    {what} {seed}: {result.before_db} dB; {result.cause}{gained}", flush=True)


def drawn(seed: int) -> Advised:
    with tempfile.TemporaryDirectory() as folder:
        result = advised(Path(folder), draw_rig(seed))
    if result.gained_db is not None and not result.holds:
        _say(seed, "scenario", result)
    return result


def with_fault(seed: int) -> tuple[Advised, bool | None]:
    """And whether the fault was named; None if it did no harm."""
    with tempfile.TemporaryDirectory() as name:
        config, fault, healthy = planted(seed, Path(name))
        result = advised(Path(name), config)
        is_named = bool(result.cause and result.cause.name == fault)
        if not is_named:
            without = simulate_config(Path(name), healthy).summary["attenuation_db"]
            if result.before_db is None or without - result.before_db < _HARMFUL_DB:
                return result, None
    if not is_named or (result.gained_db is not None and not result.holds):
        _say(seed, f"planted `{fault}`", result)
    return result, is_named


def _show_cures(what: str, results: list[Advised]) -> None:
    cures = [result for result in results if result.gained_db is not None]
    kept = 100 * sum(result.holds for result in cures) / max(len(cures), 1)
    show(f"{what}: of {len(cures)} cures, gained half of the promise", kept, "%", least=90)
    show("  lost", sum(result.gained_db < -_LOSS_DB for result in cures), "", most=0)


def main() -> None:
    seeds = range(FIRST, FIRST + COUNT)
    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        results, named = zip(*pool.map(with_fault, seeds), strict=True)
        known = [each for each in named if each is not None]
        show(
            f"of {len(known)} planted faults that did harm, named",
            100 * sum(known) / len(known),
            "%",
            least=90,
        )
        _show_cures("planted", list(results))
        _show_cures(f"{COUNT} scenarios", list(pool.map(drawn, seeds)))
