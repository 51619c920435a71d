"""A paper's experiments, mixed at random with the other features."""

import pytest

import studies
from invariants import how_to_repeat


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 12))]
)
def test_a_run_that_is_left_to_itself_gives_no_false_figure(tmp_path, seed):
    scenario = studies.draw(seed)
    assert not studies.faults_of(scenario, tmp_path), how_to_repeat(scenario)
