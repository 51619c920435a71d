"""Causes in the rig itself. While one of these stands, a trial of other settings would mislead."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array, convolve, decibels
from ...config.files import ConfigSource
from ...control.band import meter_filter
from ...control.virtual_sensing import Method
from ...dsp.iir import filtered
from ...dsp.spectra import third_octaves
from ...errors import InputError
from ...experiment.loading import load_experiment
from ...experiment.past_run import PastRun
from ...records.folder import CONFIG
from ...records.layout import columns
from ...records.scoring import total_spectrum
from ...wording import amplifier_caution
from . import evidence
from .cause import MODEL, OUTPUT_LIMIT, RMS_LIMIT, UNKNOWN, WORTH_DB, Cause
from .trials import PATH_CHANGES, Scene, Settings, Trials

_WRONG_MODEL = 0.1  # of the anti-noise, in amplitude
_MISFIT_DB, _DECLINE_DB, _HEARD_DB = 2, 6, 1
_OURS = 0.75  # of a residual that our own signals leave unexplained, at most; of a new noise they leave all
_HEADROOM = 1.4  # over the largest sample of a trial, which is shorter than a run
_METHODS: tuple[Method, ...] = ("kalman", "remote-microphone")
_UNTRIED = "`ancd identify` measures it, but no trial can tell what that would gain"
_HUM_TEST = "Seal the error microphone's opening, and what stays in `ancd listen` is electrical"
_FOLLOWING = "Given time, `identification.follow: true` keeps up with a slow change"
_LINEAR = "a loudspeaker that is linear at this drive"
_BETTER_PROBE = "no trial can tell what a louder probe (`identification.level`) would gain"


def _true_feedback(run: PastRun) -> Array | None:
    """Of a simulated rig, as far as its files are still there."""
    bare: Settings = {"controller": {}, "model": "exact", "virtual_sensing": None, "noise": {}}
    warmed = [event["celsius"] for event in run.events if event.get("do") == "temperature"]
    bare |= {"simulation.duct.celsius": warmed[-1]} if warmed else {}
    try:
        paths = load_experiment(ConfigSource(run.folder / CONFIG, bare)).true_paths
    except InputError:
        return None
    return paths.feedback if paths else None


def _moves(run: PastRun) -> list[dict[str, Any]]:
    return [event for event in run.events if event.get("do") in PATH_CHANGES]


def _measuring_again(run: PastRun) -> str:
    """A new simulation would measure its duct as it was before the schedule."""
    moves = _moves(run)
    if any(step["do"] != "temperature" for step in moves):
        return "measuring the rig after that change"
    start = f"`simulation.duct.celsius: {moves[-1]['celsius']:g}`"
    return f"measuring it as it is now, by `model: identify` with {start} in place of the step,"


def _decline_db(run: PastRun, scene: Scene) -> float:
    """From its best, if the noise is of the kind that it was."""
    history, before = run.history(), run.summary.get("baseline_spectrum")
    now = total_spectrum(scene.disturbance[scene.unknown :, scene.target], run.rate)
    was_told = any(event.get("do") not in (None, "temperature") for event in run.events)
    if history is None or now is None or before is None or was_told:
        return 0
    then, now = (third_octaves(np.array(power, dtype=float), run.rate)[1] for power in (before, now))
    powers = np.stack([history["modelled"], history["heard"]])
    powers = powers[:, np.isfinite(powers).all(axis=0)]
    # Over five points, so that a noise that comes and goes is no decline.
    attenuation = decibels(*(np.convolve(np.r_[0, each], np.ones(5))[5:-4] for each in powers))
    if len(attenuation) < 4 or np.minimum(then, now).sum() < 0.4 * max(then.sum(), now.sum()):
        return 0
    return float(attenuation.max() - attenuation[-1])


class RigFaults:
    def __init__(self, trials: Trials) -> None:
        self._trials, self._run, self._scene = trials, trials.run, trials.scene
        self._meter = meter_filter(self._run.band, self._run.rate)
        self._model_error, self._true_scene = 0.0, self._scene
        self._limit = self._run.summary.get("output_limit", 0.9)
        last = np.abs(self._scene.played[-2 * self._scene.scored :])
        self._cut = float(np.any(last >= 0.999 * self._limit, axis=1).mean())  # as a share of the samples
        self._is_cut_often = self._cut > 0.01
        if self._scene.truth.size and self._run.model:
            self._model_error, self._true_scene = evidence.with_true_paths(self._scene)

    def first(self) -> Cause | None:
        """In an order in which none is mistaken for a later one."""
        tests = (
            self._output_rms,
            self._output_limit,
            self._feedback,
            self._model,
            self._virtual_sensor,
            self._hum,
            self._distortion,
        )
        for test in tests:
            for cause in test():
                is_blind = test == self._feedback or (test == self._output_limit and self._is_cut_often)
                return replace(cause, misleads_following=is_blind)
        return None

    def on_the_true_rig(self) -> Trials:
        """Where the model is known to be wrong, a setting has to gain in spite of that."""
        if self._model_error <= _WRONG_MODEL:
            return self._trials
        return Trials(
            self._run, replace(self._true_scene, believed=self._scene.model), self._trials.actual_db
        )

    def that_trips(self) -> Cause | None:
        """Of those that no recovery mends."""
        return next((cause for test in (self._feedback, self._virtual_sensor) for cause in test()), None)

    def that_may_trip(self) -> Cause | None:
        """Distortion comes first, as it makes a true model seem wrong."""
        run, end_s = self._run, self._run.start_s + self._scene.end / self._run.rate
        since = {event["event"] for event in run.events if (event.get("t") or end_s) >= end_s}
        # The stored model is from the run's end.
        is_stale = bool(_moves(run)) and since.isdisjoint(("identified", "model_aligned", "jump_mended"))
        tests = [self._overdrive, self._distortion] + [self._model] * (
            is_stale and bool(self._scene.truth.size)
        )
        return next((cause for test in tests for cause in test()), None)

    def wind(self) -> Cause | None:
        """Only a simulation knows it apart from the sound, and only at the error microphones."""
        scene = self._scene
        if not scene.wind.size or not self._trials.can_repeat:
            return None
        gain = self._trials.gain_db({}, replace(scene, wind=scene.wind[:, :0]))
        finding, cure = (
            "turbulence at the microphones disturbs the adaptation",
            "screening them from the flow",
        )
        return Cause("wind", finding, cure, gain_db=gain) if gain > WORTH_DB else None

    def _output_rms(self) -> Iterator[Cause]:
        summary = self._run.summary
        if not summary.get("held_back"):
            return
        gain, needed = self._trials.gain_db({"safety.output_rms": None}), summary.get("estimated_needed_rms")
        if gain > WORTH_DB / 2:
            finding = f"`safety.output_rms` allows {summary['output_rms']:g}, and the noise asks for more"
            cure = "a loudspeaker that may take " + (f"an rms of {needed:.2g}" if needed else "more")
            yield Cause(RMS_LIMIT, finding, cure, gain_db=gain)

    def _output_limit(self) -> Iterator[Cause]:
        run, trials, limit, cut = self._run, self._trials, self._limit, self._cut
        if not cut:
            return
        is_wrong = self._model_error > _WRONG_MODEL
        scene = self._true_scene if is_wrong else self._scene
        free = trials.attempt({"safety.output_limit": 1e3 * limit}, scene)
        held = trials.attempt({}, scene) if is_wrong and free else None
        before = held.attenuation_db(run.band) if held else trials.unchanged_db
        if free is None or before is None or free.peak < limit:
            return
        gain = free.attenuation_db(run.band) - max(before, trials.actual_db)
        follows = run.setting("identification.follow")
        if gain < WORTH_DB / 2 or (is_wrong and not follows):
            return
        finding = f"it cut {100 * cut:.2g} % of the samples" + (
            ", which stops following" if follows and self._is_cut_often else ""
        )
        step = 10 ** math.floor(math.log10(_HEADROOM * free.peak))
        needed = float(f"{math.ceil(2 * _HEADROOM * free.peak / step) * step / 2:.3g}")
        caution = amplifier_caution(run.summary)
        if needed <= 1 or run.summary["simulated"]:
            settings: Settings = {"safety.output_limit": needed}
            on_a_card = f"A card's full scale is 1, so there, turn the amplifier up{caution}" * (needed > 1)
            yield Cause(OUTPUT_LIMIT, finding, settings=settings, gain_db=gain, afterword=on_a_card)
        else:
            cure = f"turning the amplifier up by {20 * math.log10(needed / limit):.0f} dB and measuring again"
            afterword = caution.removeprefix("; ").capitalize()
            yield Cause(OUTPUT_LIMIT, finding, cure, gain_db=gain, afterword=afterword)

    def _misfit_db(self) -> float:
        run = self._run
        if run.structure != "feedforward":
            return 0
        try:
            control_filter = run.stored_filter().whole.impulse_response()[: len(self._scene.heard) // 4]
        except InputError:
            return 0
        return evidence.model_misfit_db(self._scene, control_filter, self._meter, run.rate)

    def _with_true_feedback(self) -> Scene | None:
        """And with the other true paths."""
        scene, feedback = self._true_scene, _true_feedback(self._run)
        if feedback is None or feedback.shape[1] != scene.reference.shape[1]:
            return None
        reference = scene.reference
        for path, sign in ((feedback, -1), (scene.model.feedback, 1)):
            if path is not None:
                reference = reference + sign * convolve(
                    np.concatenate([0 * path[:1], path[1:]]), scene.played
                )
        return replace(scene, reference=reference)

    def _feedback(self) -> Iterator[Cause]:
        run = self._run
        if (
            run.noise_lead is not None
            or run.structure == "feedback"
            or not run.model
            or run.model.feedback is not None
        ):
            return
        name, finding = (
            "the feedback path",
            "the reference hears the loudspeakers, and the model has no path for that",
        )
        if run.summary["simulated"] and (clean := self._with_true_feedback()):
            outcome = self._trials.attempt({}, clean)
            if outcome and (gain := outcome.attenuation_db(run.band) - self._trials.actual_db) > WORTH_DB:
                yield Cause(name, finding, settings={"model": "identify"}, gain_db=gain)
        elif self._reference_change_db() > _HEARD_DB or self._misfit_db() > _MISFIT_DB:
            yield Cause(name, f"{finding}; {_UNTRIED}")

    def _reference_change_db(self) -> float:
        """Since the baseline, beyond the change of the noise itself."""
        run, scene, powers = self._run, self._scene, self._run.summary.get("baseline_powers")
        if powers is None:
            return 0
        errors = scene.disturbance[:, : run.count("error")]
        changes = [
            decibels(
                filtered(self._meter, now)[-scene.scored :].var(axis=0).sum(),
                np.sum(np.take(powers, columns(run.channels, kind))),
            )
            for kind, now in (("reference", scene.reference), ("error", errors))
        ]
        return float(abs(changes[0] - changes[1]))

    def _model(self) -> Iterator[Cause]:
        run, trials = self._run, self._trials
        follows = run.setting("identification.follow")
        if self._scene.truth.size:
            if self._model_error <= _WRONG_MODEL or not trials.can_repeat or trials.was_frozen:
                return
            outcome = trials.attempt({}, self._with_true_feedback() or self._true_scene)
            before = max(trials.actual_db, trials.unchanged_db or 0)
            gain = outcome.attenuation_db(run.band) - before if outcome else 0
            if gain > WORTH_DB:
                finding = f"it is {100 * self._model_error:.0f} % off the simulated duct"
                if _moves(run):
                    # A trial has the engine alone, which does not follow.
                    untried = f"{_FOLLOWING}, but no trial can tell how well" * (not follows)
                    finding += ", which has changed"
                    yield Cause(MODEL, finding, _measuring_again(run), gain_db=gain, afterword=untried)
                elif run.setting("model") == "identify":
                    yield Cause(MODEL, f"{finding}, although it was measured; {_BETTER_PROBE}")
                else:
                    yield Cause(MODEL, finding, settings={"model": "identify"}, gain_db=gain)
            return
        more = _UNTRIED if follows else f"{_UNTRIED}. {_FOLLOWING}"
        decline, scene = _decline_db(run, self._scene), self._scene
        once = f"the same noise was once {decline:.0f} dB quieter"
        # The dither is better evidence. The wander of LMS weights on a tone can pass for a misfit.
        is_misfit = not follows and self._misfit_db() > _MISFIT_DB
        if is_misfit and run.summary["algorithm"].endswith(("rls", "kalman")):
            yield Cause(MODEL, f"the rig has changed, as it answers the loudspeakers in another way; {more}")
        elif decline > _DECLINE_DB:
            # A new noise would be in neither.
            last, size = slice(-2 * scene.scored, None), run.rate // 8 * 2
            ours = np.hstack(
                [scene.reference, scene.played] if run.structure == "feedforward" else [scene.reference]
            )
            heard = filtered(self._meter, scene.heard[:, scene.target])[last]
            can_tell = ours.shape[1] and len(heard) > 4 * size * ours.shape[1]
            if can_tell and evidence.unexplained(ours[last], heard, size) < _OURS * heard.var(axis=0).sum():
                yield Cause(MODEL, f"the rig has changed, since {once}; {more}")
            else:
                yield Cause(UNKNOWN, f"{once}, so the rig has changed, or another noise has come")
        elif is_misfit:
            yield Cause(
                UNKNOWN, "the model may no longer fit the rig; `identification.follow: true` checks that"
            )

    def _virtual_sensor(self) -> Iterator[Cause]:
        run, scene = self._run, self._scene
        if scene.model.virtual is None:
            return
        sound = run.sound(max(scene.end - max(2 * scene.scored, 3 * run.rate), 0), scene.end)
        wrong, size = sound["virtual"] - sound["estimated_virtual"], run.rate // 8 * 2
        # What no microphone of ours has heard, no sensor could have known.
        known = np.hstack([sound["reference"], sound["error"]])
        left = sound["virtual"].var(axis=0).sum()
        if (
            len(known) < 8 * size
            or wrong.var(axis=0).sum() - evidence.unexplained(known, wrong, size) < 0.4 * left
        ):
            return
        accuracy = decibels(
            filtered(self._meter, scene.disturbance[:, scene.target])[-scene.scored :].var(axis=0).sum(),
            wrong.var(axis=0).sum(),
        )
        name, finding = (
            "the virtual sensor",
            f"the error of its estimate is only {accuracy:.0f} dB under the noise",
        )
        others: list[Settings] = [
            {"virtual_sensing.method": each}
            for each in _METHODS
            if each != run.setting("virtual_sensing.method")
        ]
        gain, settings = max(
            ((self._trials.gain_db(each), each) for each in others), key=lambda pair: pair[0]
        )
        yield (
            Cause(name, finding, settings=settings, gain_db=gain) if gain > WORTH_DB else Cause(name, finding)
        )

    def _hum(self) -> Iterator[Cause]:
        trials, hum = self._trials, evidence.hum_in(self._scene, self._run.rate)
        if hum is None or (gain := trials.gain_db({}, hum.without)) <= WORTH_DB:
            return
        if len(hum.lines) > 1:
            finding = f"there are steady lines at multiples of {hum.mains} Hz, as from the mains"
            afterword = f"If they are electrical, cancelling them would play them into the duct. {_HUM_TEST}"
            cure = "getting rid of them, as by breaking a ground loop,"
            yield Cause("hum", finding, cure, gain_db=gain, afterword=afterword)
            return
        finding = (
            f"one steady line at {hum.lines[0]:.0f} Hz may be from the {hum.mains} Hz mains, or be sound"
        )
        afterword = f"{_HUM_TEST}: look for a ground loop, as cancelling it would play it into the duct"
        # At the mains frequency itself, or in both microphones, hum is too likely to point to that.
        may_be_sound = hum.lines[0] > 1.5 * hum.mains and not hum.is_in_reference
        can_try = may_be_sound and self._run.structure == "feedforward" and trials.can_repeat
        if can_try and (cancelled := trials.gain_db(trials.as_hybrid)) > WORTH_DB:
            afterword += (
                f". Only if it is sound, `controller.structure: hybrid` would gain {cancelled:.0f} dB"
            )
        yield Cause("hum or a tone", finding, "getting rid of it", gain_db=gain, afterword=afterword)

    def _overdrive(self) -> Iterator[Cause]:
        """Distortion that trips the guard leaves nothing steady to examine, but a simulation can undo it."""
        run, trials = self._run, self._trials
        can_try = trials.can_repeat and run.setting("simulation.loudspeaker")
        if not can_try or (scene := evidence.as_modelled(self._scene, run.rate)) is None:
            return
        distorting = trials.attempt({}, scene)
        if distorting is None or distorting.attenuation_db(run.band) > _DECLINE_DB:
            return  # something else tripped it
        linear = trials.attempt({"simulation.loudspeaker": None}, scene)
        before = max(distorting.attenuation_db(run.band), trials.actual_db)
        if linear and (gain := linear.attenuation_db(run.band) - before) > _DECLINE_DB:
            finding = "the loudspeaker is driven so hard that control fails"
            yield Cause("distortion", finding, _LINEAR, gain_db=gain)

    def _distortion(self) -> Iterator[Cause]:
        baseline = self._run.summary.get("baseline_spectrum")
        gain = evidence.distortion_db(self._scene, self._meter, self._run.rate, baseline)
        if gain > WORTH_DB:
            finding = (
                f"at least {100 * (1 - 10 ** (-gain / 10)):.0f} % of what is left is a nonlinear function of "
                "what the loudspeaker played"
            )
            yield Cause("distortion", finding, _LINEAR, gain_db=gain)
