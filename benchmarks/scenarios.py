"""Features, noises and upsets mixed at random, and held to the table of promises in docs/safety.md.

Seeds 0 to 1999, or FIRST:LAST as ANCD_SCENARIOS says. ANCD_CHECKOUT names another built checkout to judge,
ANCD_JOBS the number of processes, and ANCD_QUICK=1 leaves out `ancd check`, `ancd report` and the sequels.
ANCD_RESULTS names a file that gets a line for each seed, so that a run that was stopped goes on from there.
"""

import json
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from ancd.config.files import ConfigSource
from ancd.errors import InputError
from ancd.experiment.loading import load_experiment
from invariants import faults_of, how_to_repeat
from programs import write_config
from promises import ROWS, row_of
from scenarios import Scenario, draw

from .timing import show

QUICK = bool(os.environ.get("ANCD_QUICK"))
# The kinds of fault that break each promise, and the percentage of scenarios in which it is to hold.
PROMISES = {
    "loudness": (("loud", "long"), 99.8),
    "figures and names": (("status", "summary", "report", "verdict", "unnamed"), 99),
    "control": (("refused", "control"), 99),
    "settings, and no crash": (("setting", "mute", "crash"), 100),
}


def can_express(scenario: Scenario, folder: Path) -> bool:
    """An earlier release lacks some keys."""
    scenario.write_noise(folder)
    try:
        for at in (-1, *(at for at, _ in scenario.commands)):
            load_experiment(ConfigSource(write_config(folder, scenario.config_at(at))))
    except InputError:
        return False
    return True


def play(seed: int) -> list[str] | None:
    """None if another checkout cannot express it."""
    scenario = replace(draw(seed), sequel=None) if QUICK else draw(seed)
    with tempfile.TemporaryDirectory() as folder:
        if "ANCD_CHECKOUT" in os.environ and not can_express(scenario, Path(folder)):
            return None
        return faults_of(scenario, Path(folder), report=not QUICK)


def show_rates(faults: dict[int, list[str]]) -> None:
    """`faults` are those of each seed."""
    for row in ROWS:
        kinds = [
            {fault.removeprefix("sequel ").partition(":")[0] for fault in found}
            for seed, found in faults.items()
            if row_of(draw(seed)) == row
        ]
        for promise, (broken_by, least) in PROMISES.items() if kinds else ():
            held = sum(each.isdisjoint(broken_by) for each in kinds)
            show(f"{row}: {promise}, {held} of {len(kinds)}", 100 * held / len(kinds), "%", least=least)


def read_results(file: Path) -> dict[int, list[str] | None]:
    return dict(map(json.loads, file.read_text().splitlines())) if file.exists() else {}


def seeds_asked_for() -> range:
    return range(*map(int, os.environ.get("ANCD_SCENARIOS", "0:2000").split(":")))


def main() -> None:
    seeds = seeds_asked_for()
    file = Path(os.environ.get("ANCD_RESULTS", os.devnull))
    faults = read_results(file)
    left = [seed for seed in seeds if seed not in faults]
    with ProcessPoolExecutor(int(os.environ.get("ANCD_JOBS", 0)) or None) as pool, file.open("a") as results:
        for seed, found in zip(left, pool.map(play, left), strict=True):
            faults[seed] = found
            print(json.dumps([seed, found]), file=results, flush=True)
            if found:
                print(f"# Seed {seed}: {'; '.join(found)}\n{how_to_repeat(draw(seed))}", flush=True)
    show_rates({seed: found for seed in seeds if (found := faults[seed]) is not None})
