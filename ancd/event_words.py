"""A log's events in words, alike on the live page, in `ancd top`, in the history and in a report."""

from typing import Any

_UNSHOWN = ("timestamp", "level", "event", "t", "folder")
_SENTENCES = ("note", "reason")
_UNITS = {"db": "dB", "ms": "ms", "s": "s", "hz": "Hz", "c": "°C", "percent": "%"}
_UNITS |= {"samples": "samples", "frames": "frames"}
_COMMANDS = {
    "mute": "Control was muted",
    "resume": "Control was resumed",
    "freeze": "The filter was frozen",
    "reset": "The weights were reset",
    "set_weights": "New weights were set",
    "stop": "The run was stopped",
}
# What happened. Any reason and note follow it.
_OPENINGS = {
    "run_started": "The run started, with {algorithm}",
    "run_ended": "The run ended as {state}",
    "run_failed": "The run failed",
    "baseline_started": "The noise is being measured without control",
    "sound_above_band": "Most of what is left is too high for the rate",
    "baseline_outdated": "The noise has changed its level",
    "control_started": "Control started",
    "taps_changed": "The filter now has {taps} taps",
    "reloaded": "The config was reloaded",
    "reload_refused": "The new config was refused",
    "card_opened": "The sound card was opened",
    "card_lost": "The sound card was lost",
    "waiting_for_device": "The sound card does not open",
    "buffer_raised": "The card's buffer was made longer",
    "clock_drift": "The loop's delay is drifting",
    "real_time_refused": "The system refused real-time priority or locked memory",
    "xruns": "The card reported {count} xruns",
    "output_limited": "The output reached its limit",
    "output_held_back": "The loudspeakers reached the limit on their rms",
    "output_free": "The limit on the rms no longer binds",
    "distortion_compensated": "Correcting the distortion gains an estimated {estimated_gain_db} dB",
    "compensation_withdrawn": "The correction of distortion was taken back",
    "rig_warning": "The rig may not work well",
    "note": "",
    "health": "",
    "identification_started": "Measuring the rig began",
    "identified": "The rig was measured",
    "calibrated": "The virtual sensor was calibrated",
    "measurement_spoilt": "A measurement was spoilt, and is repeated",
    "model_aligned": "The model was checked, and fits the rig",
    "model_mismatch": "The model no longer fits the rig",
    "model_refined": "The model was refined",
    "model_stale": "The model has gone out of date",
    "polarity_flipped": "A cable's polarity has flipped",
    "weights_aligned": "The stored filter was corrected by {advance_samples} samples and {gain_db} dB",
    "warm_start": "The run starts from the rig's last good state",
    "cold_start": "The run starts from nothing",
    "refinement_undone": "A refinement of the model did not help, and was undone",
    "rig_moved": "The rig has moved by an estimated {estimated_warming_c} °C, {estimated_delay_ms} ms and "
    "{estimated_gain_db} dB",
    "jump_mended": "The loop's delay, gain or polarity jumped, and control was corrected for it",
    "stalled": "The daemon was stuck for {seconds} s, in which it watched and recorded nothing",
    "noise_louder": "The duct got {rise_db} dB louder",
    "transient_passed": "The duct was {rise_db} dB louder for a moment",
    "guard_retry": "The guard stepped in",
    "guard_tripped": "The guard tripped",
    "recovery_started": "Recovery began, with attempt {attempt}",
    "recovery_failed": "Measuring the rig failed",
    "backing_off": "The next measurement waits for {seconds} s, after {failures} failures",
    "microphone_dead": "Microphone {microphone} is dead",
    "microphone_clipping": "Microphone {microphone} is clipping",
    "microphone_nan": "Microphone {microphone} is faulty",
    "microphone_recovered": "Microphone {microphone} works again",
    "loudspeaker_silent": "Loudspeaker {loudspeaker} is silent",
    "loudspeaker_recovered": "Loudspeaker {loudspeaker} is heard again",
    "algorithm_failed": "Your algorithm failed",
    "solver_behind": "The solver is falling behind",
    "old_run_removed": "The old run {folder} was removed",
    "recording_stopped": "Recording to {file} stopped",
    "recording_resumed": "Recording to {file} began again",
    "write_failed": "The file {file} could not be written",
    "signals_lost": "{samples} samples were not recorded",
    "repeated": "The warning {what} came {times} more times",
}


def _in_words(value: Any, unit: str = "") -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_in_words(each, unit)}" for name, each in value.items())
    if isinstance(value, list):
        return ", ".join(_in_words(each, unit) for each in value)
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: "not known"}[value]
    return f"{value + 0:.6g} {unit}".rstrip() if isinstance(value, float) else f"{value} {unit}".rstrip()


def details(event: dict[str, Any]) -> str:
    """All that it holds."""
    parts = []
    for key, value in event.items():
        if key in _UNSHOWN or value is None:
            continue
        label, _, ending = key.rpartition("_")
        label, unit = (label, _UNITS[ending]) if label and ending in _UNITS else (key, "")
        parts.append(
            str(value) if key in _SENTENCES else f"{label.replace('_', ' ')}: {_in_words(value, unit)}"
        )
    return "; ".join(parts)


def _in_brackets(event: dict[str, Any]) -> str:
    facts = details({key: value for key, value in event.items() if key not in (*_SENTENCES, "do")})
    return f" ({facts})" if facts else ""


def _opening(event: dict[str, Any]) -> str:
    name = event["event"]
    if name == "command":
        return f"{_COMMANDS.get(event['do'], event['do'])} by command"
    if name == "scheduled":
        return f"The schedule took its step `{event['do']}`{_in_brackets(event)}"
    try:
        return _OPENINGS[name].format_map({key: _in_words(value) for key, value in event.items()})
    except KeyError:  # of another release
        return f"{name.replace('_', ' ').capitalize()}{_in_brackets(event)}"


def as_sentence(text: str) -> str:
    """A name such as error_1 keeps its spelling."""
    text = text[:1].upper() + text[1:] if text.partition(" ")[0].rstrip(":,;").isalpha() else text
    return text + "." * (not text.endswith("."))


def sentence(event: dict[str, Any]) -> str:
    why = "; ".join(str(event[key]) for key in ("reason", "note") if event.get(key))
    return as_sentence(": ".join(filter(None, [_opening(event), why])))
