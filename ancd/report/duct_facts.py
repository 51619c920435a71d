"""What a run's summary says of dB(A), of the duct's modes and of the power that leaves, in words."""

from typing import Any

from ..control.band import SOUND_EDGE, Band
from ..wording import above_band_text, result_db

DIFFERENT_DB = 3  # between the microphones' figure and that of the power that leaves
QUIET_SPOT = (
    "they are in a quiet spot: above a cut-on, in a loudspeaker's near field or at a node, a microphone "
    "does not tell what goes down the duct"
)
HELD_DOWN = "their figure is held down by their own noise, or by sound that does not leave the duct"


def change_text(reduction_db: float, unit: str = "dB") -> str:
    return f"{abs(reduction_db):.1f} {unit} {'quieter' if reduction_db >= 0 else 'louder'}"


def is_narrow(summary: dict[str, Any]) -> bool:
    """Whether the figure's band leaves out some of the sound."""
    low, high = summary.get("band_hz") or (0, summary["rate"])
    return bool(low > SOUND_EDGE or 2 * high < summary["rate"])


def _power_text(reduction_db: float) -> str:
    return f"{'fell' if reduction_db >= 0 else 'rose'} by {abs(reduction_db):.1f} dB"


def _gap_db(summary: dict[str, Any], key: str) -> float:
    """By which the microphones' figure exceeds that of the power."""
    result, power = result_db(summary), summary.get(key)
    return 0 if result is None or power is None else float(result - power)


def after_the_headline(summary: dict[str, Any]) -> str:
    text = ""
    if (weighted := summary.get("attenuation_db_a")) is not None:
        opening = "Over all frequencies, that" if is_narrow(summary) else "That"
        text += f" {opening} is {change_text(weighted, 'dB(A)')}."
    if _gap_db(summary, "transmitted_attenuation_db") > DIFFERENT_DB:
        power = summary["transmitted_attenuation_db"]
        change = f"fell by only {power:.1f} dB" if power >= 0 else _power_text(power)
        text += f" But the power that leaves the duct {change}."
    if left_out := above_band_text(summary):
        text += f" But {left_out}."
    return text


def _why_they_differ(summary: dict[str, Any]) -> str:
    if (gap := _gap_db(summary, "transmitted_attenuation_db")) < 0:
        return HELD_DOWN
    if summary.get("transmitted_in_band_db") is None:
        return QUIET_SPOT
    in_band = _gap_db(summary, "transmitted_in_band_db")
    parts = {
        "the rest of the noise lies outside the band, and is not cancelled": gap - in_band,
        QUIET_SPOT: in_band,
    }
    larger, smaller = sorted(parts, key=parts.__getitem__, reverse=True)
    return larger + f". Besides, {smaller}" * (parts[smaller] > DIFFERENT_DB)


def duct_facts(summary: dict[str, Any]) -> dict[str, str]:
    facts = {}
    if (power := summary.get("transmitted_attenuation_db")) is not None:
        text = _power_text(power)
        if (in_band := summary.get("transmitted_in_band_db")) is not None:
            text += f"; within the band it {_power_text(in_band)}"
        if abs(gap := _gap_db(summary, "transmitted_attenuation_db")) > DIFFERENT_DB:
            text += f". The microphones' figure differs by {abs(gap):.1f} dB, as {_why_they_differ(summary)}"
        facts["Transmitted power"] = text
    usual = Band.of("auto", summary["rate"], cut_on := summary.get("cut_on_hz"))
    if usual.ceiling:
        reach = (summary["band_hz"] or (0, summary["rate"]))[1]
        outcome = (
            "control leaves the noise alone" if reach <= cut_on else "control may only make a quiet spot"
        )
        facts["Cut-on"] = f"above {cut_on:.0f} Hz the duct's modes outnumber the channels, so {outcome}"
    if unscored := summary.get("unscored_mics"):
        facts["Not scored"] = "; ".join(f"{name} was {fault}" for name, fault in unscored.items())
    return facts
