"""Attenuation: which signal is held against which."""

from copy import copy
from typing import Any

import numpy as np

from ..arrays import Array, decibels
from ..control.band import SOUND_EDGE
from ..dsp.spectra import is_hiss, power_spectrum
from .curves import Curve
from .folder import StoredRun
from .layout import columns
from .mic_faults import fault_during

# The kinds that are scored, and the channels that hold their true disturbances in a simulation.
MICROPHONES = {"error": "disturbance", "virtual": "virtual_disturbance", "monitor": "monitor_disturbance"}
_TRUTHS = MICROPHONES | {"outlet": "outlet_disturbance"}
_PIECE = 1 << 17  # frames that are read at once
_SETTLE_SECONDS = 5  # after a pause
_LATE_DOUBT_SECONDS = 3  # from its start to the run's end
_HARMLESS_EVENTS = ("output_limited", "taps_changed")
_SERIOUS_EVENTS = ("microphone_dead", "microphone_nan", "loudspeaker_silent", "guard_tripped", "scheduled")
_CHANGES = ("scheduled", "command", "reloaded", "card_lost", "microphone_dead", "loudspeaker_silent")
_AGAINST_THE_BASELINE = ("attenuation_db", "attenuation_with_pauses_db", "converge_s")
_UNLIKE_DB = 6  # between a monitor's figure and the error microphones'
_DIVERGED_DB = 3  # louder than without control, at the end
CURVE_POINTS = 2000
NEAR_DB = 3  # of its result: where a run counts as converged


class Scorer:
    """Works on powers, one for each channel. `baseline` is that vector from before control."""

    def __init__(self, channels: list[str], baseline: Any = None) -> None:
        self.channels = channels
        self.baseline: Array | None = None if baseline is None else np.array(baseline, dtype=float)
        self.self_noise: dict[str, float] = {}  # in simulation, each microphone's as a power
        sensing = bool(columns(channels, "estimated_virtual"))
        # Where quiet is wanted.
        self.target = (
            "error" if not sensing else "virtual" if columns(channels, "virtual") else "estimated_virtual"
        )

    def truth(self, kind: str) -> str | None:
        """The channels that hold this kind's true disturbance, which only a simulation has."""
        return _TRUTHS[kind] if columns(self.channels, _TRUTHS.get(kind, "")) else None

    def without_control(self, kind: str, powers: Array) -> Array | None:
        if truth := self.truth(kind):
            return powers[..., columns(self.channels, truth)]
        return None if self.baseline is None else self.baseline[columns(self.channels, kind)]

    def is_off(self, power: Any, kind: str) -> Any:
        """Whether there is no noise to speak of, so that only the microphones' own could be scored."""
        usual = self.baseline[columns(self.channels, kind)].sum() if self.baseline is not None else 0
        return power <= 1e-6 * usual

    def total_db(self, kind: str, powers: Array | None) -> float | None:
        before = None if powers is None else self.without_control(kind, powers)
        if before is None or powers is None or self.is_off(before.sum(), kind):
            return None
        return round(float(decibels(before.sum(), powers[columns(self.channels, kind)].sum())), 2)

    def figures(self, powers: Array | None) -> dict[str, Any]:
        """A figure that rests on the model is named so, and is never `attenuation_db`."""
        measured = self.target != "estimated_virtual"
        figures: dict[str, Any] = {"attenuation_db": self.total_db(self.target, powers) if measured else None}
        if self.target != "error":
            figures["estimated_attenuation_db"] = self.total_db("estimated_virtual", powers)
        each: dict[str, float] = {}
        for kind in MICROPHONES:
            before = None if powers is None else self.without_control(kind, powers)
            if before is not None and powers is not None and not self.is_off(before.sum(), kind):
                pairs = zip(columns(self.channels, kind), before, strict=True)
                each |= {self.channels[i]: round(float(decibels(power, powers[i])), 2) for i, power in pairs}
        return figures | {"attenuation_by_mic_db": each}


def without_outdated(figures: dict[str, Any]) -> dict[str, Any]:
    """Less those that were measured against a baseline that no longer holds."""
    if figures.get("baseline_holds") is not False:
        return figures
    outdated = {key: None for key in _AGAINST_THE_BASELINE if key in figures}
    return figures | outdated | {"attenuation_by_mic_db": {}}


def scorer_of(run: StoredRun) -> Scorer:
    return Scorer(run.channels, run.summary.get("baseline_powers"))


def total_spectrum(signal: Array, rate: int) -> Array | None:
    """Summed over the channels, in bins of 4 Hz. None if the signal is too short."""
    size = rate // 8 * 2
    return power_spectrum(signal, size).sum(axis=1) if len(signal) >= size else None


def pauses_recur(run: StoredRun) -> bool:
    """As with two clocks. Then they belong to the run, and what follows the last one says little of it."""
    length = run.frames / run.rate
    quarters = np.histogram([first for first, _ in run.pauses], 4, (run.start_s, run.start_s + length))[0]
    since = run.start_s + 0.75 * length
    if (
        quarters.min() < 2
        or sum(last - max(first, since) for first, last in run.pauses if last > since) > length / 8
    ):
        return False
    return not any(last > since for _, last in run.mutes) and not any(
        event["event"] in _SERIOUS_EVENTS and (event.get("t") or 0) > since for event in run.events
    )


def scored_frames(run: StoredRun) -> range | str:
    """The last quarter of the recording, as far as it is settled control. Or else why there is none."""

    def frame(seconds: float) -> int:
        return round((seconds - run.start_s) * run.rate)

    start = max(run.frames - run.frames // 4, frame(run.summary["baseline_s"]))
    if run.pauses and not pauses_recur(run):
        stretch = run.frames - frame(run.pauses[-1][1])
        stretch *= stretch >= run.rate // 4  # a pause is noted four times a second
        if stretch < run.rate and (faults := run.summary.get("faults")):
            return f"it ended while {' and '.join(f'{name} was {fault}' for name, fault in faults.items())}"
        if stretch <= 0:
            return "it ended while control was off, or a microphone could not be trusted"
        if stretch < run.rate:
            return "it ended less than a second after control had been off"
        start = max(start, run.frames - stretch + min(_SETTLE_SECONDS * run.rate, 3 * stretch // 4))
    return range(start, run.frames) if run.frames - start > 1 else "control had not started when it ended"


def _late_doubt(run: StoredRun) -> dict[str, float]:
    """`doubted_from_s`, if a short doubt that came to nothing is all that leaves a steady run unscored."""
    scorer, end = scorer_of(run), run.start_s + run.frames / run.rate
    # With no truth, only the last seconds' readings could tell whether the baseline still holds.
    if not run.pauses or run.summary.get("faults") or not scorer.truth(scorer.target):
        return {}
    first = min((began for began, ended in run.pauses if ended > end - _LATE_DOUBT_SECONDS), default=0)
    steady = max([run.summary["baseline_s"], *(ended for _, ended in run.pauses if ended < first)])
    if first < max(end - _LATE_DOUBT_SECONDS, steady + _SETTLE_SECONDS) or run.pauses[-1][1] <= end - 1:
        return {}
    since = {event["event"] for event in run.events if (event.get("t") or 0) > first - 1}
    return {"doubted_from_s": first} if since.issubset(_HARMLESS_EVENTS) else {}


def unpaused(run: StoredRun, start: int, values: Array) -> Array:
    """Of samples from that frame on."""
    seconds = run.start_s + (start + np.arange(len(values))) / run.rate
    is_paused = np.zeros(len(values), dtype=bool)
    for first, last in run.pauses:
        is_paused[slice(*np.searchsorted(seconds, [first, last]))] = True
    return np.asarray(values[~is_paused])


def _powers_in(run: StoredRun, frames: range) -> Array:
    """Without any pauses among them."""
    energy, count = np.zeros(len(run.channels)), 0
    for start in frames[::_PIECE]:
        if len(values := unpaused(run, start, run.sound(start, start + _PIECE).values)):
            energy, count = energy + values.var(axis=0) * len(values), count + len(values)
    return np.asarray(energy / count)


def learning_curve(run: StoredRun, frames: int | None = None) -> Curve | None:
    """Over the first `frames`, in blocks of 25 ms, or longer ones if there would be too many."""
    scorer, frames = scorer_of(run), min(frames or run.frames, run.frames)
    block = max(run.rate // 40, -(-frames // CURVE_POINTS))
    step, end = block * max(_PIECE // block, 1), frames // block * block
    pieces = []
    for start in range(0, end, step):
        values = run.sound(start, min(start + step, end)).values
        pieces.append(
            np.mean((values - values.mean(axis=0)).reshape(-1, block, values.shape[1]) ** 2, axis=1)
        )
    if not pieces:
        return None
    powers = np.concatenate(pieces)
    before = scorer.without_control(scorer.target, powers)
    if before is None:
        return None
    heard = powers[:, columns(run.channels, scorer.target)].sum(axis=1)
    seconds = run.start_s + np.arange(1, len(powers) + 1) * block / run.rate
    uncontrolled = np.broadcast_to(before.sum(axis=-1), heard.shape)
    heard[scorer.is_off(uncontrolled, scorer.target)] = np.nan
    for first, last in run.pauses:
        heard[(seconds > first) & (seconds - block / run.rate < last)] = np.nan
    return Curve(seconds, heard, uncontrolled)


def changes_of(run: StoredRun) -> list[float]:
    """When something was done to the rig or the controller, from outside."""
    return [event["t"] for event in run.events if event["event"] in _CHANGES and event.get("t") is not None]


def change_while_scored(run: StoredRun) -> float | None:
    """When the last of those fell into the time that gives the result, which is then no steady one."""
    frames = scored_frames(run.scored_part())
    if isinstance(frames, str):
        return None
    return max((when for when in changes_of(run) if run.frame_at(when) in frames), default=None)


def _converge_s(run: StoredRun, beginning: Curve, level_db: float) -> float | None:
    """`beginning` is the curve's first part, in short blocks."""
    rest = learning_curve(run) if run.frames > run.frame_at(beginning.seconds[-1] + 1) else None
    curve = beginning.followed_by(rest) if rest else beginning
    return curve.settles_in(level_db, run.summary["baseline_s"], changes_of(run))


def _transmitted(run: StoredRun, frames: range, powers: Array) -> dict[str, float | None]:
    """The power that leaves a simulated duct: all sound, and apart from that a narrower band's."""
    in_band, band = scorer_of(run).total_db("outlet", powers), run.band
    if band is None or (band[0] <= SOUND_EDGE and band[1] >= run.rate / 2):
        return {"transmitted_attenuation_db": in_band}
    whole = copy(run)
    whole.summary = run.summary | {"band_hz": [min(band[0], SOUND_EDGE), run.rate / 2]}
    overall = scorer_of(run).total_db("outlet", _powers_in(whole, frames))
    return {"transmitted_attenuation_db": overall, "transmitted_in_band_db": in_band}


def _drive(run: StoredRun, frames: range) -> dict[str, float]:
    """Of the loudspeaker that is driven hardest."""
    energy, peak, count = np.zeros(1), 0.0, 0
    for start in frames[::_PIECE]:
        played = unpaused(run, start, run.read(start, start + _PIECE)["control"])
        energy, count = energy + np.sum(played**2, axis=0), count + len(played)
        peak = max(peak, np.abs(played).max(initial=0))
    return {"drive_rms": float(f"{np.sqrt(energy.max() / count):.4g}"), "drive_peak": float(f"{peak:.4g}")}


def _unscored_monitors(run: StoredRun, frames: range, figures: dict[str, Any]) -> dict[str, str]:
    """Nothing guards them, so a fault shows only here."""
    unscored, seconds = {}, [run.start_s + frame / run.rate for frame in (frames.start, frames.stop)]
    for name in (run.channels[i] for i in columns(run.channels, "monitor")):
        fault = fault_during(run, name, *seconds)
        if not run.summary["simulated"]:
            fault = fault or fault_during(run, name, 0, run.summary["baseline_s"])
            # An open input hisses. So does a microphone where all is cancelled, but then the others agree.
            gap = figures["attenuation_by_mic_db"].get(name, 0) - (figures["attenuation_db"] or 0)
            last = run.read(frames[-_PIECE:].start, frames.stop).named([name])
            if abs(gap) > _UNLIKE_DB and is_hiss(last).all():
                fault = fault or "hearing only its own noise"
        if fault:
            unscored[name] = fault
    return unscored


def _with_own_pauses(run: StoredRun, frames: range) -> dict[str, float | None]:
    """The whole last quarter, if the result leaves out a pause that nothing from outside explains."""
    first = max(run.frames - run.frames // 4, run.frame_at(run.summary["baseline_s"]))
    since = run.start_s + first / run.rate - _SETTLE_SECONDS
    causes = changes_of(run) + [end for *_, end in run.summary.get("faults_s", [])]
    causes += [event.get("t") or 0 for event in run.events if event["event"] == "jump_mended"]
    if frames.start <= first or any(when > since for when in causes):
        return {}
    whole, scorer = copy(run), scorer_of(run)
    whole.pauses = []
    powers = _powers_in(whole, range(first, run.frames))
    return {"attenuation_with_pauses_db": scorer.total_db(scorer.target, powers)}


def _beside_the_result(
    run: StoredRun, frames: range, powers: Array, figures: dict[str, Any]
) -> dict[str, Any]:
    more: dict[str, Any] = _drive(run, frames) | _with_own_pauses(run, frames)
    if columns(run.channels, "outlet"):
        more |= _transmitted(run, frames, powers)
    if unscored := _unscored_monitors(run, frames, figures):
        each = {name: db for name, db in figures["attenuation_by_mic_db"].items() if name not in unscored}
        more |= {"attenuation_by_mic_db": each, "unscored_mics": unscored}
    return more


def score(run: StoredRun) -> dict[str, Any]:
    """The figures of summary.json that come from the recording."""
    doubt, run = _late_doubt(run.scored_part()), copy(run)
    run.summary = run.summary | doubt
    run, scorer = run.scored_part(), scorer_of(run)
    frames = scored_frames(run)
    powers = None if isinstance(frames, str) else _powers_in(run, frames)
    figures = scorer.figures(powers) | {"converge_s": None, "overshoot_db": None} | doubt
    figures |= dict.fromkeys(["transmitted_attenuation_db"] if columns(run.channels, "outlet") else [])
    if isinstance(frames, range) and powers is not None:
        figures |= _beside_the_result(run, frames, powers, figures)
    final, start = scorer.total_db(scorer.target, powers), run.summary["baseline_s"]
    if final is None:
        reason = (
            "the noise was off"
            if scorer.baseline is not None or scorer.truth(scorer.target)
            else "it has no baseline"
        )
        figures["no_figure"] = frames if isinstance(frames, str) else reason
        figures |= {key: None for key in ("estimated_attenuation_db",) if key in run.summary}
    if run.summary.get("supervised") is False:
        has_run_away = "algorithm_fault" in run.summary and run.summary["state"] != "failed"
        figures["diverged"] = has_run_away or (final is not None and final < -_DIVERGED_DB)
        figures |= {"no_figure": "it diverged"} if has_run_away and final is None else {}
    curve = learning_curve(run, round((start + 45) * run.rate)) if run.start_s <= start else None
    if curve:
        figures["overshoot_db"] = curve.overshoot_db(start)
    if curve and final is not None:
        figures["converge_s"] = _converge_s(run, curve, final - NEAR_DB) if final > NEAR_DB else None
    return figures
