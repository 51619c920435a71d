"""Features and upsets mixed at random. `python -m benchmarks scenarios` plays thousands."""

from pathlib import Path

import numpy as np
import pytest

import invariants
import scenarios
from ancd.control.algorithms import ALGORITHMS
from invariants import Played, faults_of, how_to_repeat
from promises import NO_FAULT, ONE_FAULT, OVERLAPPING, row_of
from quietness import gets_quiet, shortfall_db
from scenarios import Scenario, draw, stored

STORED = sorted(Path(__file__).with_name("stored").glob("*.yaml"))
SEEDS = [
    *(pytest.param(seed, marks=pytest.mark.sanitized) for seed in range(3)),
    *range(3, 12),
    *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 24)),
]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_scenario_is_never_loud_and_gives_no_false_figure(tmp_path, seed):
    scenario = draw(seed)
    assert not faults_of(scenario, tmp_path, control=False), how_to_repeat(scenario)


@pytest.mark.slow
@pytest.mark.parametrize("file", STORED, ids=lambda file: file.stem)
def test_a_scenario_that_once_failed_holds(tmp_path, file):
    assert not faults_of(stored(file), tmp_path, report=False, control=False)


def test_every_algorithm_that_learns_is_drawn():
    assert set(scenarios.ALGORITHMS) == {name for name, kind in ALGORITHMS.items() if kind.learns}
    assert all(ALGORITHMS[name].multichannel for name in scenarios.MULTICHANNEL)


def test_a_scenario_falls_under_its_row_of_the_promises():
    pulled = [{"at": 2, "do": "unplug", "channel": "error_1"}, {"at": 4, "do": "plug", "channel": "error_1"}]
    assert row_of(Scenario({"schedule": [{"at": 2, "do": "noise-level", "level": 0}]})) == NO_FAULT
    assert row_of(Scenario({"schedule": pulled}, [(9.5, "reset")])) == ONE_FAULT
    assert row_of(Scenario({"schedule": pulled}, [(8.5, "reset")])) == OVERLAPPING


def test_a_run_that_is_safe_but_not_quiet_fails(tmp_path):
    config = {"duration": 9, "simulation": {}, "controller": {"taps": 100}}
    played = Played(Scenario(config), tmp_path)
    assert abs(shortfall_db(played, 9)) < 2 and not list(gets_quiet(played))
    (tmp_path / "muted").mkdir()
    played = Played(Scenario(config | {"schedule": [{"at": 6, "do": "mute"}]}), tmp_path / "muted")
    played.scenario.config["schedule"] = []  # as if it had muted of itself
    assert [fault.split(":")[0] for fault in gets_quiet(played)] == ["control"]


def test_the_checks_notice_what_they_are_there_for(tmp_path):
    unguarded = {
        "simulation": {"model_delay": 3},
        "safety": {"on_divergence": "ignore"},
        "noise": {"level": 0.01},
    }
    played = Played(Scenario(unguarded | {"duration": 5, "controller": {"taps": 100}}), tmp_path)
    assert [fault.split(":")[0] for fault in invariants.never_loud(played)] == ["loud", "long"]
    assert not [*invariants.figures_are_true(played), *invariants.settings_are_obeyed(played)]
    played.scenario.config |= {"controller": {"taps": 99}, "schedule": [{"at": 2, "do": "mute"}]}
    assert [fault.split(":")[0] for fault in invariants.settings_are_obeyed(played)] == ["setting", "mute"]
    played.rows[:, 2 + played.layout.channels.index("disturbance_1")] *= np.sqrt(2)
    assert {fault.split(":")[0] for fault in invariants.figures_are_true(played)} == {"status", "summary"}
