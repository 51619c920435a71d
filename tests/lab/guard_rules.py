"""Takes rules out of the guard, to find out what they are worth."""

from contextlib import contextmanager
from unittest import mock

from ancd.native import lib
from ancd.rigs.engine import GUARD_RULES, Command
from ancd.rigs.session import Session


@contextmanager
def guard_without(*rules):
    """For the runs made meanwhile. It gives the set of rules that these break."""
    broken, open_rig, note = set(), Session.open, Session._note

    def open_without(session):
        open_rig(session)
        session.send(
            *(Command(lib.ANCD_SKIP_RULE, number) for number, name in GUARD_RULES.items() if name in rules)
        )

    def note_the_rule(session, event):
        note(session, event)
        broken.update([session.broken_rule] * (event.kind == lib.ANCD_GUARD_MUTES))

    with mock.patch.multiple(Session, open=open_without, _note=note_the_rule):
        yield broken
