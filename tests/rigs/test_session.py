"""What the supervisor believes of an engine that runs on while it computes."""

import pytest

from ancd.config.files import ConfigSource
from ancd.experiment.loading import load_experiment
from ancd.native import lib
from ancd.records.layout import flagged
from ancd.records.log import Log
from ancd.rigs.engine import Command
from ancd.rigs.session import Session
from programs import write_config


@pytest.mark.sanitized
@pytest.mark.parametrize("is_released", [False, True])
def test_a_trip_that_is_heard_of_late_counts_unless_control_was_restarted(tmp_path, monkeypatch, is_released):
    experiment = load_experiment(ConfigSource(write_config(tmp_path, {"simulation": {}})))
    flipped = experiment.model.with_paths({"secondary": -experiment.model.secondary})
    session = Session(experiment, Log(to_stderr=False))
    session.open()
    session.send(Command(lib.ANCD_INSTALL_CHAIN, design=experiment.design_chain(flipped, 100)))
    session.set_noise(True)
    session.perform(session.wait(1))
    session.engage()
    for _ in range(40):
        late = session.rig.poll(500)
        kinds = [event.kind for event in late.events]
        if lib.ANCD_DIVERGED in kinds:
            break
        if lib.ANCD_GUARD_HOLDS in kinds:
            session.release(blame_controller=True)
    assert lib.ANCD_DIVERGED in kinds
    if is_released:
        session.disengage()
        session.engage()
    with monkeypatch.context() as patch:
        patch.setattr(session.rig, "poll", lambda _: late)
        session.pump(0)
    is_playing = flagged(session.pump(10).rows, lib.ANCD_PLAYING).all()
    assert session.tripped == (not is_playing) == (not is_released)
    assert session.guard_trips == session.tripped
