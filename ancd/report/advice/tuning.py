"""Cures that are a setting, or more time. Least squares picks what to try, and the trial decides."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import convolve
from ...control.band import Band, meter_filter
from ...control.long_filter import Trial, choose_length, most_to_try, try_lengths
from ...dsp.iir import filtered
from ...limits import MAX_TAPS
from ..limit import Recording
from .cause import WORTH_DB, Cause
from .trials import Settings, Trials

_FAIR_TAPS = 1000  # or a second reference would pass for what more taps would gain too
_LONGEST_LEAD_SECONDS = 0.1
_LEAD_STEPS = 5  # halvings, in the search for the least that will do
_DEFAULT_TAPS = 250
_NEXT_TO_NO_NOISE = 0.03  # as a share of its power
_WITH_PRIOR = ("mixed-rls", "mixed-kalman", "rls", "kalman", "sliding-rls")


def other_band(trials: Trials) -> Cause | None:
    if not trials.can_repeat:
        return None
    return _wider_band(trials) if trials.run.band else _band_above_wind(trials)


def _band_above_wind(trials: Trials) -> Cause | None:
    sound, rate = trials.scene.reference, trials.run.rate
    if not sound.size:
        return None
    inside = filtered(meter_filter(Band.of("auto", rate).edges, rate), sound).var(axis=0).sum()
    if inside >= 0.75 * (whole := sound.var(axis=0).sum()):
        return None
    settings: Settings = {"controller.band": "auto"}
    if (gain := trials.gain_db(settings)) <= WORTH_DB:
        return None
    share = 100 * (1 - inside / whole)
    finding = f"{share:.0f} % of the reference lies outside the usual band, as wind does"
    return Cause("the band", finding, settings=settings, gain_db=gain)


def _wider_band(trials: Trials) -> Cause | None:
    """A wider band changes what is scored, so it has to gain by both measures."""
    run, actual = trials.run, trials.actual
    if run.band is None:
        return None
    # After a trip, what was heard may be a probe.
    sound = actual.disturbance if run.summary["guard_trips"] else actual.heard
    left = sound.var(axis=0).sum()
    inside = filtered(meter_filter(run.band, run.rate), sound).var(axis=0).sum()
    if left < 2 * inside:
        return None
    usual = Band.of("auto", run.rate, run.summary.get("cut_on_hz"))
    is_narrow = run.band[0] > usual.low or run.band[1] < usual.high
    # Above a cut-on, `full` would gain at the microphones, and not in the duct.
    for choice in ["auto"] * is_narrow + ["full"] * (not usual.ceiling):
        edges = usual.edges if choice == "auto" else None
        if outcome := trials.attempt({"controller.band": choice}):
            before = max(0, trials.actual_db, trials.unchanged_db or 0, actual.attenuation_db(edges))
            if (gain := outcome.attenuation_db(edges) - before) > WORTH_DB:
                share, (low, high) = 100 * (1 - inside / left), run.band
                finding = f"{share:.0f} % of what is left lies outside {low:g} to {high:g} Hz"
                return Cause("the band", finding, settings={"controller.band": choice}, gain_db=gain)
            if left < 2 * filtered(meter_filter(edges, run.rate), sound).var(axis=0).sum():
                break  # a band that is wider still would take in little more
    return None


def band_beside_the_noise(trials: Trials) -> Cause | None:
    """Control may be at work on such a noise, but the figure leaves that out."""
    run, actual = trials.run, trials.actual
    if run.band is None:
        return None
    usual = Band.of("auto", run.rate, run.summary.get("cut_on_hz")).edges
    inside, whole = (
        filtered(meter_filter(edges, run.rate), actual.disturbance)[len(actual.heard) // 5 :]
        .var(axis=0)
        .sum()
        for edges in (run.band, usual)
    )
    if inside > _NEXT_TO_NO_NOISE * whole:
        return None
    settings: Settings = {"controller.band": "auto"}
    outcome = trials.attempt(settings) if trials.can_repeat else None
    if outcome is None or (gain := outcome.attenuation_db(usual) - trials.actual_db) <= WORTH_DB:
        return None
    (low, high), already = run.band, actual.attenuation_db(usual)
    finding = (
        f"{min(100 * (1 - inside / whole), 99):.0f} % of the noise lies outside {low:g} to {high:g} Hz, "
        "where the figure is taken"
    )
    afterword = f"The usual band is already {already:.0f} dB quieter" * (
        already > trials.actual_db + WORTH_DB
    )
    return Cause("the band", finding, settings=settings, gain_db=gain, afterword=afterword)


class Tuning:
    """`behind_db` is what the best fixed filter of the same length gains over the run."""

    def __init__(self, trials: Trials, recording: Recording, behind_db: float) -> None:
        self._trials, self._run, self._recording, self._behind_db = trials, trials.run, recording, behind_db
        self._taps: int = self._run.summary["taps"]

    @cached_property
    def lengths(self) -> tuple[Trial, Trial] | None:
        """The present one, and the shortest that does as well as any."""
        return choose_length(self._recording.regression(), self._taps, MAX_TAPS)

    def best(self, *, is_coherent: bool) -> Cause | None:
        """`is_coherent`: the reference hears some of what is left, so it may help to hear it sooner."""
        if band := other_band(self._trials):
            return band
        tests = [self._adaptation] + [self._causality] * is_coherent
        tests += [self._length, self._structure] * self._trials.can_repeat
        causes = [cause for test in tests for cause in test() if cause.gain_db > WORTH_DB]
        return max(causes, key=lambda cause: cause.gain_db, default=None)

    def untried_length(self) -> Cause | None:
        """For an algorithm that a report cannot run."""
        if self._trials.can_repeat or not (longer := self._longer):
            return None
        finding = (
            f"the filter is too short, as the best fixed filter does better with {longer.taps} taps; "
            "that was not tried with this algorithm"
        )
        return Cause("taps", finding)

    @property
    def _longer(self) -> Trial | None:
        """If that is worth having."""
        if self.lengths and self.lengths[1].attenuation_db - self.lengths[0].attenuation_db > WORTH_DB:
            return self.lengths[1]
        return None

    def _tried(self, name: str, finding: str, settings: Settings) -> Cause:
        return Cause(name, finding, settings=settings, gain_db=self._trials.gain_db(settings))

    def _adaptation(self) -> Iterator[Cause]:
        run, trials, algorithm = self._run, self._trials, self._run.summary["algorithm"]
        if trials.was_frozen:
            gain = (trials.unchanged_db or 0) - trials.actual_db
            yield Cause("adaptation", "the weights were frozen", "letting them adapt", gain_db=gain)
            return  # a trial goes on adapting, so any other setting would get the credit for that
        if abs(self._behind_db) < WORTH_DB / 2 and trials.can_repeat:
            return
        if run.setting("controller.leak") and trials.can_repeat:
            yield (leak := self._tried("the leak", "it keeps the weights too small", {"controller.leak": 0}))
            if leak.gain_db > max(WORTH_DB, self._behind_db / 3):
                return  # another algorithm would get the credit for having none
        if algorithm in _WITH_PRIOR and self._behind_db > 0:
            yield from self._prior()
        given = [f"controller.{key}" for key in ("window", "delta") if run.setting(f"controller.{key}")]
        if run.setting("controller.restart") in ("keep", "zero") and algorithm.startswith("mixed"):
            given.append("controller.restart")
        defaults: Settings = {key: "auto" if key.endswith("restart") else None for key in given}
        if algorithm not in ("mixed-rls", "block-rls"):
            defaults = {"controller.algorithm": "mixed-rls"} | defaults
        if defaults and list(defaults) != ["controller.delta"]:
            # Left to itself, the default algorithm would not be shorter.
            is_short = run.setting("controller.taps") == "auto" and self._taps < _DEFAULT_TAPS
            gain = trials.gain_db(defaults | ({"controller.taps": _DEFAULT_TAPS} if is_short else {}))
            yield Cause("adaptation", "the filter has not converged", settings=defaults, gain_db=gain)
        if algorithm.startswith("mixed") and self._behind_db < 0 and not given:
            window: Settings = {"controller.window": 4 * self._taps, "controller.taps": self._taps}
            yield self._tried("adaptation", "the noise or the duct changes faster than it follows", window)

    def _prior(self) -> Iterator[Cause]:
        finding = "`delta` keeps the weights too small"
        if self._run.setting("controller.delta"):
            yield self._tried("the prior", finding, {"controller.delta": None})
        inputs, path = self._recording.inputs, self._recording.path
        power = np.mean(
            [convolve(path.reshape(len(path), -1, 1), each[:, None]).var(axis=0) for each in inputs.T]
        )
        best = 0.0
        for factor in (30, 1000):
            delta = 10.0 ** round(math.log10(factor / (power + 1e-300)))
            cause = self._tried(
                "the prior", f"{finding}, and raising it plays louder", {"controller.delta": delta}
            )
            if cause.gain_db < best + WORTH_DB:
                return
            best = cause.gain_db
            yield cause

    def _length(self) -> Iterator[Cause]:
        if longer := self._longer:
            # The longest may start too roughly for the guard.
            for taps in (longer.taps, longer.taps // 2)[: 1 + (longer.taps > 2 * self._taps)]:
                yield (cause := self._tried("taps", "the filter is too short", {"controller.taps": taps}))
                if cause.gain_db > WORTH_DB:
                    return

    def _structure(self) -> Iterator[Cause]:
        recording, hybrid = self._recording, self._trials.as_hybrid
        if recording.structure == "hybrid" or not recording.reference.shape[1]:
            return
        both = replace(recording, structure="hybrid").regression()
        if (taps := min(max(self._taps, _FAIR_TAPS), most_to_try(both))) < 1:
            return
        (wider,), (alone,) = (try_lengths(each, [taps]) for each in (both, recording.regression()))
        if wider.attenuation_db - alone.attenuation_db <= WORTH_DB:
            return
        if recording.structure == "feedback":
            yield self._tried("the loop's delay", "feedback cannot predict this noise that far ahead", hybrid)
        else:
            yield self._tried("a noise that the reference does not hear", "", hybrid)

    def _causality(self) -> Iterator[Cause]:
        recording, rate = self._recording, self._run.rate
        if recording.structure == "feedback" or not self.lengths:
            return
        low, high = 0, round(_LONGEST_LEAD_SECONDS * rate)
        taps = min(self.lengths[1].taps + high, int(1.3 * most_to_try(recording.regression(high))))

        def with_lead(samples: int) -> float:
            """All are as long, so that extra taps do not pass for time."""
            return try_lengths(recording.regression(samples), [taps])[0].attenuation_db

        if taps < 2 * high or (most := with_lead(high)) - (now := with_lead(0)) <= WORTH_DB:
            return
        for _ in range(_LEAD_STEPS):
            middle = (low + high) // 2
            low, high = (low, middle) if with_lead(middle) >= now + 0.8 * (most - now) else (middle, high)
        milliseconds = math.ceil(1000 * high / rate)
        lead = round(milliseconds * rate / 1000)
        grown = self.lengths[1].taps if self._run.setting("controller.taps") == "auto" else self._taps
        gain = self._trials.gain_db(
            {"controller.taps": grown}, self._trials.scene.with_reference_earlier(lead)
        )
        key = "simulation.duct.latency" if self._run.setting("simulation.duct") else "audio.block"
        how = f"less latency (`{key}`)" if self._run.setting(key) else "less latency"
        metres = 0.343 * milliseconds
        cure = f"a reference {milliseconds} ms earlier, by {how} or {metres:.1f} m further upstream,"
        yield Cause(
            "causality", "the anti-noise comes too late", cure, gain_db=gain, earlier_s=milliseconds / 1000
        )
