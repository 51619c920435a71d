"""What a run does in each phase: a script that ends with what happened."""

import time
from collections.abc import Callable
from contextlib import suppress

from ..errors import Diverged, InputError
from ..measuring.probing import BadMeasurement
from ..native import lib
from ..records.health import FRAMES_A_SECOND
from ..rigs.card.devices import CardAbsent
from ..rigs.card.wiring import CardLost
from ..rigs.engine import Command
from ..rigs.session import Script
from .compensating import Compensating
from .dither import Dither
from .following import Following
from .lengthening import Lengthening
from .models import Needs, moved_on
from .recent import Recent
from .recovery import Recovery
from .run import LiveRun
from .states import Happening, Phase
from .timeline import COMMANDS
from .workload import Workload

_SETTLE_SECONDS = 0.5  # for the noise to build up, and for the guard to learn it
_HEALTHY_SECONDS = 20  # of control, after which earlier failures are forgotten


def wait_for_card(run: LiveRun) -> Script[Happening]:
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
                run.start_over()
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


def bring_up(run: LiveRun) -> Script[Happening]:
    """From a rig in any state to one with a model that it bears out, and its noise on."""
    session, timeline, config = run.session, run.timeline, run.session.experiment.config
    if session.rig is None:
        return Happening.CARD_LOST
    session.disengage()
    session.send(Command(lib.ANCD_PROBE, 0))
    # A probe that stands in for the noise is no louder than that has just been.
    baseline, latest = run.readings.baseline_power, list(run.readings.health)[-FRAMES_A_SECOND:]
    session.usual_noise = baseline and min(baseline, max((each.noise for each in latest), default=baseline))
    run.send_schedule(engage=False)
    run.baseline_is_stale |= timeline.started and timeline.in_baseline
    run.state.progress = None
    yield from session.wait(0)
    if pause := run.state.pause:
        run.log.warning("backing_off", t=run.now, seconds=pause, failures=run.state.failures)
        end = session.clock + config.samples(pause)
        while session.clock < end and run.state.failures:
            yield end - session.clock
    try:
        model, prediction = yield from run.models.settle(run.owner.model)
    except BadMeasurement as error:
        if not timeline.started and not run.patient:
            raise
        run.models.shown_by_pilot = None
        run.log.error("recovery_failed", t=run.now, reason=str(error))
        # A stream that has lost its connections hears nothing until it is opened again.
        if config.audio:
            run.let_go_of_card()
        return Happening.MEASUREMENT_FAILED
    is_warm = prediction and config.controller.grows and config.controller.starts_warm
    weights, old = prediction.weights if prediction and is_warm else None, run.owner.model
    # A model that never worked says nothing of where the rig was.
    moved = (
        moved_on(run.readings.moved, old, model, session.experiment)
        if old and model and run.owner.last_good
        else None
    )
    stored = run.stored.from_config(session.experiment) or run.stored.warm(model)
    with suppress(InputError):  # a reload has refused what cannot be kept, unless it came before the freeze
        stored = stored or run.stored.held(session.experiment)
    run.owner.change(model=model, weights=weights, moved=moved, afresh=True, start=stored)
    run.recorder.save_model()
    if stored:
        yield from run.stored.aligned(stored)
    elif run.state.frozen and timeline.started and config.controller.learns:
        run.log.warning("note", note="control starts afresh, but is frozen; `ancd ctl resume` lets it learn")
    session.set_noise(True)
    # A simulation starts from rest, unless its baseline is too short to teach the guard.
    if config.audio or session.clock or (config.baseline < 0.25 and config.safety.on_divergence != "ignore"):
        is_steady = not config.noise_is_ours and not timeline.started and config.baseline >= _SETTLE_SECONDS
        yield from session.wait(_SETTLE_SECONDS / 4 if is_steady else _SETTLE_SECONDS)
    session.send(Command(lib.ANCD_WATCH_MICS, 1))
    if not timeline.running:
        # Far enough ahead for the schedule to get to the card first.
        timeline.run_from(session.clock + config.samples(0.1 if config.audio else 0))
    yield from renew_baseline(run)
    return Happening.MODEL_READY


def renew_baseline(run: LiveRun) -> Script[None]:
    session = run.session
    if run.baseline_is_stale and run.timeline.samples:
        run.pause_control()
        session.set_noise(True)
        yield from session.wait(_SETTLE_SECONDS)
        seconds = max(min(session.experiment.config.baseline, 30), 0.5, run.timeline.baseline_left)
        run.readings.set_baseline((yield from session.capture(seconds))[0])
    run.baseline_is_stale = False


def control(run: LiveRun) -> Script[Happening]:
    session, timeline, config = run.session, run.timeline, run.session.experiment.config
    run.send_schedule(engage=True)
    run.log.info("baseline_started" if timeline.in_baseline else "control_started", t=run.now)
    healthy_at, seen = timeline.samples + config.samples(_HEALTHY_SECONDS), session.clock
    session.send(*map(Command, (lib.ANCD_DITHER, lib.ANCD_PILOT, lib.ANCD_KEEP_WEIGHTS)))
    recovery, dither, lengthening = Recovery(run), Dither(run), Lengthening(run)
    following = Following(run, recovery.fallback) if session.experiment.follows else None
    run.recent = Recent(max(lengthening.samples, config.samples(4) + session.experiment.most_taps))
    compensating, workload, moving_at = Compensating(run), Workload(run), 0
    while not session.tripped or config.safety.on_divergence == "mute":
        run.recent.take((yield min(timeline.remaining, recovery.samples_wanted)))
        healths = [health for health in run.readings.health if health.end > seen]
        seen = healths[-1].end if healths else seen
        yield from recovery.step(healths)
        if following and not session.tripped:
            following.step()
            moving_at = session.clock if following.tracker.is_moving else moving_at
        if healths:
            dither.step(is_moving=bool(following and following.suspects_a_move))
        if following and run.models.needs is Needs.MEASUREMENT:
            return Happening.MODEL_STALE
        yield from lengthening.step(max(recovery.fallback.calm_since, moving_at))
        yield from compensating.step()
        yield from workload.step()
        if timeline.samples > healthy_at:
            run.state.failures = 0
    if config.safety.on_divergence == "stop":
        raise Diverged(
            "the controller diverged and was muted; check the algorithm's sign and step size, "
            "or measure the model again with `ancd identify`"
        )
    is_unexplained_again = run.state.failures and not recovery.unmended
    run.models.require(Needs.MEASUREMENT if is_unexplained_again else Needs.CHECK)
    run.models.shown_by_pilot = recovery.unmended
    run.log.info("recovery_started", t=run.now, attempt=run.state.failures + 1)
    return Happening.GUARD_TRIPPED


SCRIPTS: dict[Phase, Callable[[LiveRun], Script[Happening]]] = {
    Phase.WAITING: wait_for_card,
    Phase.IDENTIFYING: bring_up,
    Phase.RECOVERING: bring_up,
    Phase.CONTROLLING: control,
}
