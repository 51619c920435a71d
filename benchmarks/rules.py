"""What each of the guard's rules is worth: random scenarios that break it are played again without it.

It takes ANCD_SCENARIOS, ANCD_JOBS and ANCD_QUICK as `scenarios` does, and shows that benchmark's rates too.
"""

import os
from concurrent.futures import ProcessPoolExecutor

from ancd.rigs.engine import GUARD_RULES
from guard_rules import guard_without

from .scenarios import PROMISES, play, seeds_asked_for, show_rates
from .timing import show

Faults = list[str]


def play_without_each(seed: int) -> tuple[Faults, dict[str, Faults]]:
    """Its faults with all rules, and those without each rule that it breaks."""
    with guard_without() as broken:
        faults, without = play(seed) or [], {}
    for rule in sorted(broken):
        with guard_without(rule):
            without[rule] = play(seed) or []
    return faults, without


def breaks(promise: str, faults: Faults) -> bool:
    return any(fault.removeprefix("sequel ").partition(":")[0] in PROMISES[promise][0] for fault in faults)


def main() -> None:
    seeds, played = seeds_asked_for(), {}
    with ProcessPoolExecutor(int(os.environ.get("ANCD_JOBS", 0)) or None) as pool:
        for seed, (faults, without) in zip(seeds, pool.map(play_without_each, seeds), strict=True):
            played[seed] = faults, without
            for rule, found in {"nothing": faults, **without}.items():
                if found:
                    print(f"# Seed {seed}, without {rule}: {'; '.join(found)[:200]}", flush=True)
    show_rates({seed: faults for seed, (faults, _) in played.items()})
    for rule in GUARD_RULES.values():
        pairs = [(faults, without[rule]) for faults, without in played.values() if rule in without]
        show(f"{rule}: scenarios that break it", len(pairs), "")
        for promise in list(PROMISES)[:3]:
            kept, left_out = (sum(breaks(promise, pair[side]) for pair in pairs) for side in (0, 1))
            print(f"    of those, {kept} miss {promise} with it, and {left_out} without")
