"""What a run does in each phase: a script that ends with what happened."""

import time
from collections.abc import Callable

from ..errors import InputError, RigError
from ..measuring.probing import BadMeasurement
from ..native import lib
from ..rigs.card.devices import CardAbsent
from ..rigs.card.wiring import CardLost
from ..rigs.engine import Command
from ..rigs.session import Script
from .following import Following
from .lengthening import Lengthening
from .models import Doubt
from .recent import Recent
from .run import Run
from .states import Happening, Phase
from .timeline import COMMANDS

SETTLE_SECONDS = 0.5  # for the noise to build up, and for the guard to learn it
_HEALTHY_SECONDS = 20  # of control, after which earlier failures are forgotten


def wait_for_card(run: Run) -> Script[Happening]:
    session, state, waited = run.session, run.state, 0.0
    run.let_go_of_card()
    while True:
        try:
            session.open()
            break
        except (InputError, CardLost) as error:
            session.close()
            if run.fallback:
                run.log.error("reload_refused", reason=str(error), note="back to the old config")
                run.adopt(run.fallback)
                session.forget_card()
                run.models.start_over()
                run.fallback = None
            elif not run.timeline.started and not isinstance(error, CardAbsent | CardLost):
                raise InputError(f"{session.experiment.source.file}: {error}") from None
            elif not waited:
                run.log.warning("waiting_for_device", reason=str(error))
        for _ in range(10 if waited < 60 else 50):
            time.sleep(0.1)
            waited += 0.1
            yield None
    run.fallback = None
    told = (name for name, on in (("freeze", state.frozen), ("mute", state.muted)) if on)
    session.send(Command(lib.ANCD_SHIFT_REFERENCE, state.shift), *(Command(COMMANDS[name]) for name in told))
    session.send(*run.timeline.noise_level_commands())
    return Happening.CARD_BACK if run.timeline.started else Happening.CARD_FOUND


def bring_up(run: Run) -> Script[Happening]:
    """From a rig in any state to one with a model that it bears out, and its noise on."""
    session, timeline, config = run.session, run.timeline, run.session.experiment.config
    if session.rig is None:
        return Happening.CARD_LOST
    session.send(Command(lib.ANCD_DISENGAGE), Command(lib.ANCD_PROBE, 0))
    yield from session.wait(0)
    session.tripped = False
    if pause := run.state.pause:
        run.log.warning("backing_off", t=run.now, seconds=pause, failures=run.state.failures)
        end = session.clock + config.samples(pause)
        while session.clock < end and run.state.failures:
            yield end - session.clock
    try:
        model = yield from run.models.settle()
    except BadMeasurement as error:
        if not timeline.started and not run.patient:
            raise
        run.log.error("recovery_failed", t=run.now, reason=str(error))
        # A stream that has lost its connections hears nothing until it is opened again.
        if config.audio:
            run.let_go_of_card()
        return Happening.MEASUREMENT_FAILED
    if model:
        run.recorder.take_model(model)
        run.recorder.save_model()
    run.install_chain(keep_weights=False)
    session.set_noise(True)
    # A simulation starts from rest, unless its baseline is too short to teach the guard.
    if config.audio or session.clock or (config.baseline < 0.25 and config.safety.on_divergence != "ignore"):
        yield from session.wait(SETTLE_SECONDS)
    session.send(Command(lib.ANCD_WATCH_MICS, 1))
    if not timeline.running:
        # Far enough ahead for the schedule to get to the card first.
        timeline.run_from(session.clock + config.samples(0.1 if config.audio else 0))
    yield from renew_baseline(run)
    return Happening.MODEL_READY


def renew_baseline(run: Run) -> Script[None]:
    if run.baseline_is_stale and not run.timeline.in_baseline:
        seconds = min(max(run.session.experiment.config.baseline, 0.5), 30)
        run.readings.set_baseline((yield from run.session.capture(seconds))[0])
    run.baseline_is_stale = False


def control(run: Run) -> Script[Happening]:
    session, timeline, config = run.session, run.timeline, run.session.experiment.config
    session.send(*timeline.commands(), *([] if timeline.in_baseline else [Command(lib.ANCD_ENGAGE)]))
    run.log.info("baseline_started" if timeline.in_baseline else "control_started", t=run.now)
    healthy_at = timeline.samples + config.samples(_HEALTHY_SECONDS)
    session.send(Command(lib.ANCD_DITHER, 0))
    lengthening, following = Lengthening(run), Following(run) if session.experiment.follows else None
    recent = Recent(max(lengthening.samples, config.samples(4)))
    while not session.tripped or config.safety.on_divergence == "mute":
        rows = yield timeline.remaining
        recent.take(rows)
        # A trip that is to mute or to stop the run is final.
        if following and (not session.tripped or config.safety.on_divergence == "recover"):
            yield from following.step(rows, recent)
        if run.models.doubt is Doubt.MEASURE:
            return Happening.MODEL_STALE
        if following and following.is_moving:
            lengthening.start_afresh()
        yield from lengthening.step(recent)
        if timeline.samples > healthy_at:
            run.state.failures = 0
    if config.safety.on_divergence == "stop":
        raise RigError(
            "the controller diverged and was muted; check the model, or measure it with `ancd identify`"
        )
    run.models.distrust(Doubt.MEASURE if run.state.failures else Doubt.CHECK)
    run.log.info("recovery_started", t=run.now, attempt=run.state.failures + 1)
    return Happening.GUARD_TRIPPED


SCRIPTS: dict[Phase, Callable[[Run], Script[Happening]]] = {
    Phase.WAITING: wait_for_card,
    Phase.IDENTIFYING: bring_up,
    Phase.RECOVERING: bring_up,
    Phase.CONTROLLING: control,
}
