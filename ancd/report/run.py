"""The page of one run."""

import math
from datetime import datetime
from typing import Any

from ..experiment.past_run import PastRun
from ..records.folder import StoredRun
from ..records.scoring import NEAR_DB, changes_of, scored_frames
from ..wording import (
    baseline_text,
    counted,
    is_estimated,
    level_facts,
    loudspeaker_facts,
    moved_text,
    result_db,
)
from .advice.cause import RMS_LIMIT
from .analysis import Analysis
from .duct_facts import after_the_headline, change_text, duct_facts, is_narrow
from .events import event_table
from .page import Page, with_unit
from .run_panels import run_panels

_UNFINISHED = {
    "running": "This run was killed or is still going. The page shows what has been recorded.",
    "failed": "This run failed. The events below say why.",
}
_SUDDEN = ("shift-reference", "temperature", "reset", "paths")
_REPLAY = (
    "This is a replay of recorded noise through that run's measured paths. It cannot show an error in those "
    "paths, a duct that changes, how a loudspeaker distorts at another drive, or whether a computer keeps "
    "up in real time."
)


def _headline(summary: dict[str, Any], simulated_as: str = "simulation") -> str:
    result = result_db(summary)
    if result is None or summary["seconds"] <= summary["baseline_s"]:
        return f"This run has no figure: {summary.get('no_figure', 'control had not started when it ended')}."
    virtual = "estimated_virtual_1" in summary["channels"]
    place, second = (
        ("the virtual point", "estimated_virtual_2") if virtual else ("the error microphone", "error_2")
    )
    place += "s" * (second in summary["channels"])
    low, high = summary.get("band_hz") or (0, summary["rate"])
    band = f" from {low:g} to {high:g} Hz" * is_narrow(summary)
    return (
        f"{summary['algorithm']} made {place} {'an estimated ' * is_estimated(summary)}{abs(result):.1f} dB "
        f"{'quieter' if result >= 0 else 'louder'}{band}{f' in {simulated_as}' * summary['simulated']}."
    ) + (after_the_headline(summary) + _with_pauses(summary.get("attenuation_with_pauses_db"), result))


def _with_pauses(figure: float | None, result: float) -> str:
    if figure is None or figure > result - NEAR_DB:
        return ""
    return f" But control paused by itself, and the whole last quarter was {change_text(figure)}."


def _supervision(summary: dict[str, Any]) -> dict[str, str]:
    if summary.get("supervised") is False:
        return {"Supervision": "off" + ", and the algorithm diverged" * bool(summary.get("diverged"))}
    parts = []
    if outages := summary.get("outages"):
        parts.append(f"control was out {counted(outages, 'time')}, for {summary['outage_s']:.1f} s in all")
    if retries := summary.get("guard_retries"):
        parts.append(f"the guard restarted it from zero {counted(retries, 'time')}")
    if halved := summary.get("halved_steps"):
        parts.append(f"its step size was halved {counted(halved, 'time')}")
    return {"Supervision": "; ".join(parts)} if parts else {}


def _mutes(summary: dict[str, Any]) -> dict[str, str]:
    if not (mutes := summary.get("mutes_s")):
        return {}
    seconds = sum(last - first for first, last in mutes)
    return {"Muted": f"{counted(len(mutes), 'time')}, for {seconds:.1f} s in all, which is not scored"}


def _date(started: str | None) -> dict[str, str]:
    """By the clock of the PC that it ran on."""
    return (
        {"Date": f"{datetime.fromisoformat(started):%Y-%m-%d %H:%M}" + " UTC" * started.endswith("Z")}
        if started
        else {}
    )


def _facts(summary: dict[str, Any]) -> dict[str, str]:
    facts, each = duct_facts(summary), summary["attenuation_by_mic_db"]
    virtual, estimate = "estimated_virtual_1" in summary["channels"], summary.get("estimated_attenuation_db")
    if summary.get("baseline_holds") is False:
        facts["Baseline"] = baseline_text(summary)
    elif each and (len(each) > 1 or virtual):
        facts["By microphone"] = ", ".join(f"{name} {value:.1f} dB" for name, value in each.items())
    if estimate is not None and not is_estimated(summary) and not summary["simulated"] and not virtual:
        facts["By the model"] = (
            f"an estimated {estimate:.1f} dB, whatever the noise has done since the baseline"
        )
    if summary.get("converge_s") is not None and summary.get("baseline_holds") is not False:
        facts["Start"] = f"stays within {NEAR_DB} dB of the result after {summary['converge_s']:.2f} s"
        if summary["overshoot_db"] is not None:
            facts["Start"] += f", with an overshoot of {with_unit(summary['overshoot_db'], 'dB')}"
    if summary.get("weights_are_last_good"):
        facts["Stored weights"] = "the last good ones, as control was taking less off when the run ended"
    if (stopped := summary.get("recording_stopped_s")) is not None:
        facts["Recording"] = (
            f"stopped at {stopped:.1f} s, as signals.wav could not be written; the result is that of the "
            "run's last second"
        )
    facts |= level_facts(summary) | loudspeaker_facts(summary)
    if summary["seconds"] and (moved := moved_text(summary)):
        facts["The rig has moved"] = moved
    facts |= _mutes(summary) | _supervision(summary)
    flags = "" if summary["simulated"] else f", {counted(summary['xruns'], 'xrun flag')}"
    return (
        facts
        | _date(summary.get("started"))
        | {
            "Run": f"{summary['seconds']:.1f} s, {counted(summary['taps'], 'tap')} at {summary['rate']} Hz, "
            f"{counted(summary['guard_trips'], 'guard trip')}{flags}"
        }
    )


def brief_page(summary: dict[str, Any]) -> Page:
    """Words alone, for when a stop request leaves no time to draw."""
    return Page(
        summary["name"], _headline(summary), _facts(summary), ["`ancd report` draws this run's plots."]
    )


def _recoveries(analysis: Analysis) -> dict[str, str]:
    """After each of a few sudden changes. Of many, only the slowest."""
    curve, result = analysis.curve, result_db(analysis.summary)
    if curve is None or result is None:
        return {}
    facts, changes = [], changes_of(analysis.run)
    for step in analysis.run.events:
        sudden = step.get("do") in _SUDDEN and not step.get("over")
        if sudden and step["t"] is not None and step["t"] >= analysis.run.start_s:
            seconds = curve.settles_in(result - NEAR_DB, step["t"], changes)
            text = "never back" if seconds is None else f"back after {seconds:.2f} s"
            facts.append(
                (
                    math.inf if seconds is None else seconds,
                    step["t"],
                    f"{step['do']}; {text} to within {NEAR_DB} dB of the result",
                )
            )
    if len(facts) > 5:
        return {f"Slowest of {len(facts)} steps": f"at {max(facts)[1]:g} s, {max(facts)[2]}"}
    return {f"At {when:g} s": text for _, when, text in facts}


def _scored(analysis: Analysis) -> dict[str, str]:
    """Where the result is not that of the run's last quarter."""
    run, until, parts = analysis.run, analysis.run.scored_until_s, []
    if result_db(analysis.summary) is None:
        return {}
    if until is not None:
        is_doubt = until == run.summary.get("doubted_from_s")
        why = "a microphone came into doubt" if is_doubt else "control was muted"
        parts.append(f"up to {until:.1f} s, when {why}")
    frames = scored_frames(part := run.scored_part())
    if part.pauses and isinstance(frames, range) and len(frames) < part.frames // 4:
        parts.insert(0, f"only {len(frames) / run.rate:.1f} s, once control had settled after a pause")
    return {"Scored": "; ".join(parts)} if parts else {}


def _source(run: PastRun) -> tuple[dict[str, str], list[str]]:
    """Of signals that were not made for this run: a fact, and a warning."""
    if folder := run.setting("simulation.replay"):
        return {"Replay of": f"{folder}, whose measured paths are taken to be exact"}, [_REPLAY]
    if run.setting("simulation.recording"):
        return {"Noise": "recorded signals, with the given paths taken to be exact"}, []
    return {}, []


def run_page(run: StoredRun) -> Page:
    analysis = Analysis(run)
    summary = analysis.summary
    facts, warnings = _source(analysis.run)
    headline = _headline(summary, "a replay" if "Replay of" in facts else "simulation")
    page = Page(summary["name"], headline, facts, warnings, run_panels(analysis), [event_table(run)])
    if analysis.limit_db is not None:
        sensor = ", with a perfect virtual sensor" * ("estimated_virtual_1" in summary["channels"])
        page.facts["Estimated limit"] = (
            f"{analysis.limit_db:.1f} dB, by the best fixed filter on these signals{sensor}"
        )
    if analysis.held_back_by:
        page.facts["Held back by"] = str(analysis.held_back_by)
    page.facts |= _facts(summary) | _scored(analysis) | _recoveries(analysis)
    start, took = summary["baseline_s"], summary.get("converge_s") or 0
    if "Start" in page.facts and (changes := [t for t in changes_of(run) if start < t < start + took]):
        page.facts["Start"] += f"; it got there only after the change at {changes[-1]:g} s"
    cause = analysis.held_back_by
    if cause and cause.name == RMS_LIMIT:
        del page.facts["At the limit"]  # it would say the same again, untried
    if cause and cause.misleads_following and "The rig has moved" in page.facts:
        page.facts["The rig has moved"] = f"not known, as {cause.name} misleads following"
    if "Date" not in page.facts and run.events:  # earlier releases left it to the log
        page.facts |= _date(run.events[0]["timestamp"])
    page.facts["Run"] = page.facts.pop("Run")
    if summary["state"] in _UNFINISHED:
        page.warnings.append(_UNFINISHED[summary["state"]])
    return page
