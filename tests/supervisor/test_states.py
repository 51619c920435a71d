"""A run's states, with no rig."""

import re

import pytest

from ancd.supervisor.states import MOVES, Happening, Phase, RunState
from support import ROOT


def after(*happenings):
    state, phases = RunState(), []
    for name in happenings:
        state.move(Happening[name])
        phases.append(state.phase)
    return state, phases


def test_a_trip_and_a_lost_card_both_lead_back_to_control():
    state, phases = after("MODEL_READY", "GUARD_TRIPPED", "CARD_LOST", "CARD_BACK", "MODEL_READY", "TIME_UP")
    assert phases == [
        "controlling",
        "recovering",
        "waiting-for-device",
        "recovering",
        "controlling",
        "finished",
    ]
    assert state.is_over


def test_nothing_happens_out_of_turn_or_after_the_end():
    with pytest.raises(RuntimeError, match="GUARD_TRIPPED cannot happen while identifying"):
        after("GUARD_TRIPPED")
    for happening in Happening:
        with pytest.raises(RuntimeError):
            after("STOP_ASKED", happening.name)


def test_pauses_begin_with_the_third_failure_and_double_up_to_a_limit():
    pauses = [after(*["MEASUREMENT_FAILED"] * failures)[0].pause for failures in (0, 2, 3, 4, 5, 1000)]
    assert pauses == [0, 0, 2, 4, 8, 3600]


@pytest.mark.parametrize(
    ("commands", "rig", "shown"),
    [
        ([], {}, "adapting"),
        (["mute"], {"in_baseline": True}, "baseline"),
        (["freeze", "reset"], {}, "frozen"),
        (["freeze", "mute"], {}, "muted"),
        (["freeze", "mute", "resume"], {}, "adapting"),
        ([], {"tripped": True}, "muted"),
        ([], {"faults": ["clipping"]}, "frozen"),
        ([], {"faults": ["clipping", "dead"]}, "muted"),
    ],
)
def test_control_shows_as_what_it_is_doing(commands, rig, shown):
    state = RunState(Phase.CONTROLLING)
    for command in commands:
        state.obey(command)
    assert state.shown(**{"in_baseline": False, "tripped": False, "faults": []} | rig) == shown


def test_the_manual_has_the_same_table():
    section = (ROOT / "docs" / "service.md").read_text().split("## States")[1].split("\n## ")[0]
    rows = re.findall(r"^\| [a-z][^|]*\|([^|]*)\|([^|]*)\|$", section, re.MULTILINE)
    going = {phase for phase in Phase if not RunState(phase).is_over}
    documented = [
        (set(re.findall("`(.*?)`", start)) or going, re.findall("`(.*?)`", end)) for start, end in rows
    ]
    assert documented == [(sources, [target] if target else []) for sources, target in MOVES.values()]
