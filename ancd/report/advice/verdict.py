"""What keeps a run from doing better: a fault of the rig, else a setting, else what is left."""

from dataclasses import replace

import numpy as np

from ...arrays import decibels
from ...control.band import Band
from ...dsp.spectra import coherence, power_spectrum
from ...experiment.past_run import PastRun
from ...identification.notch import notch_under
from ...records.scoring import pauses_recur, scored_frames
from ...wording import clock_text, counted
from ..events import kind_of
from ..limit import BestFixed, Recording
from .cause import CUT_ON, MODEL, UNKNOWN, WORTH_DB, Cause
from .rig_faults import RigFaults
from .trials import PATH_CHANGES, Scene, Trials, late_changes
from .tuning import Tuning, band_beside_the_noise, other_band

_UNSTEADY = Cause(UNKNOWN, "too little of its end is steady control to try anything on")
_DRIFT_RADIANS = 0.2  # from end to end; a fixed model then leaves 25 dB
_POOR_DB = 15  # a loudspeaker with drive to spare does better, even at a node
_FADING = 0.85  # of the upper edge of a band that stops at a cut-on
_RESTARTS = ("reset", "guard retry", "guard tripped", "transient passed", "noise louder")


def _coherent_db(recording: Recording) -> float | None:
    """How much quieter it would be without all that the references explain of what is left."""
    size, inputs = recording.rate // 4 * 2, recording.reference.shape[1]
    segments = 2 * len(recording.heard) // size - 1
    if not inputs or segments < 6 * inputs:
        return None
    # By chance alone, each input explains one segment's worth.
    unexplained = (1 - coherence(recording.reference, recording.heard, size)) / (1 - inputs / segments)
    power = power_spectrum(recording.heard, size)
    return float(decibels(power.sum(), np.sum(power * unexplained)))


def _what_is_left(recording: Recording, behind_db: float, coherent: float | None) -> Cause:
    """Where no cure gained."""
    if behind_db > WORTH_DB:
        return Cause(UNKNOWN, "a fixed filter would do better, but no setting that was tried came near it")
    if recording.structure == "feedback" and (coherent is None or coherent >= WORTH_DB):
        finding = "what is left cannot be predicted that far ahead, as broadband noise and hiss cannot"
        return Cause("the loop's delay", finding)
    if coherent is None:
        return Cause(UNKNOWN, "the recording is too short to tell")
    if coherent < WORTH_DB:
        how = "cannot be predicted" if recording.structure == "feedback" else "is not heard by the reference"
        return Cause(
            "coherence",
            f"{100 * min(10 ** (-coherent / 10), 1):.0f} % of the residual {how}, "
            "such as the microphones' own noise, wind, or another source",
        )
    if recording.path.shape[1] > recording.path.shape[2]:
        finding = "what is left is in the reference, but they cannot cancel it at every microphone"
        return Cause("too few loudspeakers", finding)
    return Cause(UNKNOWN, "what is left is in the reference, but no cure that was tried gained")


def _cut_on(run: PastRun, recording: Recording) -> Cause | None:
    """Control cannot stop dead at the band's edge, so some noise is left just under it."""
    usual = Band.of("auto", run.rate, run.summary.get("cut_on_hz"))
    if not (usual.ceiling and run.band and run.band[1] <= usual.high):
        return None
    power = power_spectrum(recording.heard, run.rate // 8 * 2).sum(axis=1)
    edge = _FADING * usual.high
    if (share := power[np.linspace(0, run.rate / 2, len(power)) > edge].sum() / power.sum()) < 0.5:
        return None
    finding = f"{100 * share:.0f} % of what is left lies above {edge:.0f} Hz, where control fades out"
    return Cause(CUT_ON, finding)


def _interruptions(run: PastRun, scored_from_s: float, is_uneven: bool) -> dict[str, float]:
    """When each kind last came in the stretch that is scored."""
    found, is_muted, since = {}, False, max(scored_from_s - 1, run.summary["baseline_s"])
    for event in run.events:
        kind = kind_of(event)
        breaks_in = kind in _RESTARTS or (kind == "resume" and is_muted) or (is_uneven and "do" in event)
        is_muted = kind == "mute" or (is_muted and kind != "resume")
        if breaks_in and kind != "freeze" and (event.get("t") or 0) > since:
            found[kind] = event["t"]
    return found


def _two_clocks(run: PastRun, scene: Scene | None) -> Cause | None:
    """If they move the paths so far during a trial's signals that no one model fits those."""
    if not (ppm := run.summary.get("estimated_clock_drift_ppm")):
        return None
    if scene is not None:
        power = power_spectrum(scene.disturbance[scene.unknown :], run.rate // 8 * 2).sum(axis=1)
        hertz = np.sqrt(np.average(np.linspace(0, run.rate / 2, len(power)) ** 2, weights=power + 1e-300))
        if 2 * np.pi * hertz * 1e-6 * abs(ppm) * len(scene.heard) / run.rate < _DRIFT_RADIANS:
            return None
    return Cause("two clocks", f"the paths keep moving, so no cure can be tried; {clock_text(ppm)}")


def stated_fault(run: PastRun) -> Cause | None:
    fault = run.summary.get("algorithm_fault")
    return Cause("your algorithm", f"it failed and was muted: {fault}") if fault else None


def _node(run: PastRun) -> Cause | None:
    """From the baseline, where the recording still has it."""
    frames = round((run.summary["baseline_s"] - run.start_s) * run.rate)
    if run.model is None or min(frames, run.frames) < run.rate // 2:
        return None
    notch = notch_under(run.sound(0, min(frames, 8 * run.rate))["error"], run.model.secondary, run.rate)
    return Cause("a node", notch) if notch else None


def _cause_of_trips(run: PastRun, result_db: float = 0) -> Cause | None:
    """For a run whose result the guard has spoilt, from the signals before its first pause."""
    if not any(event["event"] in ("guard_tripped", "guard_retry") for event in run.events):
        return None
    scene = Scene.of(run, before_pauses=True)
    if (clocks := _two_clocks(run, scene)) or scene is None:
        return clocks
    trials = Trials(run, scene, max(result_db, 0))
    # An upset would trip it in any band.
    was_upset = bool(late_changes(run, np.inf))
    faults = RigFaults(trials)
    return faults.that_trips() or (None if was_upset else other_band(trials)) or faults.that_may_trip()


def without_trials(run: PastRun, *, has_figure: bool) -> Cause | None:
    """For a run with no figure, or no model. None if there was no control, or no noise, to judge."""
    if cause := _node(run) or _cause_of_trips(run):
        return replace(cause, has_figure=has_figure)
    if run.pauses and (clocks := _two_clocks(run, None)):
        return replace(clocks, has_figure=has_figure)
    if pauses_recur(run):
        finding = f"control paused {len(run.pauses)} times, which the figure leaves out; the log says why"
        return Cause("interruptions", finding)
    if has_figure:
        return Cause(UNKNOWN, "with no model of the paths, no cure can be tried")
    if not run.pauses or isinstance(scored_frames(run), range):
        return None
    if trips := run.summary["guard_trips"]:
        return Cause(UNKNOWN, f"it had {counted(trips, 'guard trip')}, and its signals do not show why")
    return _UNSTEADY


def held_back_by(
    run: PastRun, recording: Recording, best: BestFixed | None, scored: range, result_db: float
) -> Cause:
    if result_db < _POOR_DB and (node := _node(run)):
        return node
    played = recording.signals["control"]
    if np.abs(played[-len(played) // 8 :]).max() < 1e-9 * recording.heard.std():
        return _cause_of_trips(run) or Cause(
            "nothing was playing", "control was muted by the guard or on request, or its weights were zero"
        )
    trials = Trials(run, scene, result_db) if (scene := Scene.of(run)) else None
    is_uneven = trials is None or abs(trials.actual.attenuation_db(run.band) - result_db) > WORTH_DB
    interruption, breaks = None, _interruptions(run, run.start_s + scored.start / run.rate, is_uneven)
    if breaks:
        kind = max(breaks, key=breaks.__getitem__)
        interruption = Cause(
            "an interruption", f"control was still recovering from `{kind}` at {breaks[kind]:.1f} s"
        )
        # The guard's may be a symptom. After any other, no setting would show in the result.
        if trials is None or set(breaks) != {"guard retry"}:
            return _cause_of_trips(run, result_db) or interruption
    if clocks := _two_clocks(run, scene):
        return clocks
    unsteady = _UNSTEADY
    if late := late_changes(run):
        step = late[-1]
        over = step["t"] + step.get("over", 0)
        finding = (
            f"the step `{step['do']}` lasts until {over:.1f} s, too late to try any cure; run for longer"
        )
        unsteady = interruption or Cause(UNKNOWN, finding)
    if trials is None:
        return unsteady
    faults = RigFaults(trials)
    if fault := faults.first():
        is_undone = fault.name == MODEL and all(each["do"] in PATH_CHANGES for each in late)
        return fault if is_undone or not late else replace(fault, gain_db=0)
    if late:
        return unsteady
    behind_db = 0.0 if best is None else best.gain_db - best.overfit_db
    if recording.structure == "feedback" and behind_db > 0:
        behind_db = max(behind_db - WORTH_DB, 0)  # the best filter has no margin of stability; the run's has
    tuning, coherent = Tuning(faults.on_the_true_rig(), recording, behind_db), _coherent_db(recording)
    is_coherent = coherent is None or coherent > WORTH_DB / 2
    if cause := tuning.best(is_coherent=is_coherent) or interruption or faults.wind():
        return cause
    if cause := tuning.untried_length() or band_beside_the_noise(trials):
        return cause
    if cause := _cut_on(run, recording):
        return cause
    if best is None or tuning.lengths is None:
        return Cause(UNKNOWN, "the filter is too large, or the recording too short, to try others")
    return _what_is_left(recording, behind_db, coherent)
