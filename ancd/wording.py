"""A status or a summary in words, alike wherever it is shown. `ancd ctl` may import nothing heavier."""

import math
from typing import Any

from .limits import ABOVE_BAND

_LEFT_OUT_DB = 6  # a microphone's own hiss in the next octave accounts for up to 4


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def is_estimated(figures: dict[str, Any]) -> bool:
    """Whether the figure to go by rests on the model."""
    return figures.get("attenuation_db") is None or figures.get("baseline_holds") is False


def result_db(figures: dict[str, Any]) -> float | None:
    return figures.get("estimated_attenuation_db" if is_estimated(figures) else "attenuation_db")


def attenuation_text(status: dict[str, Any]) -> str:
    result, estimate = result_db(status), status.get("estimated_attenuation_db")
    if result is None:
        return "not measurable at the moment"
    if is_estimated(status):
        return f"{result:z.1f} dB (estimated)"
    return f"{result:z.1f} dB" + ("" if estimate is None else f" (estimated {estimate:z.1f})")


def baseline_text(figures: dict[str, Any]) -> str:
    change = figures["estimated_noise_change_db"]
    if abs(change) < 1:
        return "out of date: the noise is not steady"
    return (
        f"out of date: the noise is an estimated {abs(change):.0f} dB "
        f"{'louder' if change > 0 else 'quieter'} now"
    )


def above_band_text(figures: dict[str, Any]) -> str | None:
    """Where the sound that a card's rate leaves out is most of what is left."""
    result, above, rate = result_db(figures), figures.get("estimated_above_band_db"), figures["rate"]
    if result is None or above is None:
        return None
    share = 10 ** (above / 10)
    whole = 10 * math.log10((1 + share) / (10 ** (-result / 10) + share))
    if result - whole < _LEFT_OUT_DB:
        return None
    return (
        f"ancd cancels nothing above {ABOVE_BAND * rate:.0f} Hz at this rate, and with the octave above that "
        f"the noise is only an estimated {whole:.0f} dB quieter; `rate: {2 * rate}` cancels it too, "
        "if the duct is too narrow for higher modes there"
    )


def clock_text(ppm: float) -> str:
    cure = "use one interface for both"
    return f"the clocks of input and output differ by an estimated {abs(ppm):.0f} ppm; {cure}"


def moved_text(figures: dict[str, Any]) -> str | None:
    if "estimated_warming_c" not in figures:
        return None
    warming, delay, gain = (figures[f"estimated_{name}"] for name in ("warming_c", "delay_ms", "gain_db"))
    if not (warming or delay or gain):
        return "no change of temperature, delay or gain"
    return (
        f"an estimated {abs(warming):.1f} degrees {'colder' if warming < 0 else 'warmer'}, "
        f"delay {delay:+z.2f} ms, gain {gain:+.1f} dB"
    ) + (f"; {clock_text(ppm)}" if (ppm := figures.get("estimated_clock_drift_ppm")) else "")


def amplifier_caution(figures: dict[str, Any]) -> str:
    """Goes after advice to turn it up: the limit on the rms only protects at one position of the knob."""
    caution = "; with the amplifier turned up, lower safety.output_rms by as much"
    return caution if figures.get("output_rms") else ""


def loudspeaker_facts(figures: dict[str, Any]) -> dict[str, str]:
    """Where their limit or their distortion matters."""
    facts, limit, gain = {}, figures.get("output_rms"), figures.get("estimated_distortion_gain_db")
    if (drives := figures.get("loudspeaker_rms")) and (limit or gain is not None):
        share = f", {100 * max(drives) / limit:.0f} % of `safety.output_rms`" if limit else ""
        if limit and figures.get("held_back") and max(drives) < 0.9 * limit:
            share += " on average, and all of it when the noise is loud"
        facts["Loudspeaker drive"] = f"an rms of {', '.join(f'{each:.3g}' for each in drives)}{share}"
    if figures.get("held_back"):
        facts["At the limit"] = "`safety.output_rms` holds the result back"
        if needed := figures.get("estimated_needed_rms"):
            facts["At the limit"] += (
                f"; an rms of {needed:.2g} would give an estimated {figures['estimated_unlimited_db']:.0f} dB"
            )
    if gain is not None:
        facts["Distortion"] = (
            f"corrected, without which the residual would be an estimated {gain:.1f} dB louder"
        )
        if (result := result_db(figures)) is not None:
            facts["Distortion"] = (
                f"corrected; the result is {result:.1f} dB with that, and an estimated "
                f"{result - gain:.1f} dB without"
            )
    return facts


def level_facts(figures: dict[str, Any]) -> dict[str, str]:
    """For each microphone that is calibrated."""

    def pair(levels: dict[str, Any], unit: str) -> str:
        before, after = (levels[f"{when}_{unit}"] for when in ("before", "after"))
        return " to ".join("?" if level is None else f"{level:.1f}" for level in (before, after))

    low, high = figures.get("sound_band_hz", (0, 0))
    return {
        f"Level at {name}": f"{pair(levels, 'db_spl')} dB SPL, {pair(levels, 'db_a')} dB(A), over "
        f"{low:g} to {high:g} Hz"
        for name, levels in figures.get("sound_levels", {}).items()
    }
