"""What a duct's dimensions say about a rig, before it makes a sound."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..acoustics.cross_section import CrossSection, speed_of_sound
from ..acoustics.duct import Duct, Place
from ..arrays import Array
from ..config.schema import Config
from ..identification.causality import arrival
from ..records.layout import Layout
from ..wording import counted

_CUT_ONS_SHOWN = 4


def _near_field_metres(duct: CrossSection) -> float:
    """Over the duct's largest size, a decaying mode loses 27 dB or more at low frequencies."""
    return max(duct.width or 0, duct.height or 0, duct.diameter or 0)


def _along(duct: Duct, places: list[Place]) -> Array:
    return duct.points(places)[:, 0]


def causality_margin_ms(duct: Duct, rate: int) -> float:
    """By how much the anti-noise could be early, at the error microphone where that is least."""
    speed = speed_of_sound(duct.celsius)
    bare = Duct(reflection=[0, 0], latency=duct.latency).response(rate, [0], [0])
    electronics = float(arrival(bare).item()) / rate

    def soonest(sources: list[Place], mics: list[Place]) -> Array:
        """Seconds to each microphone."""
        metres = np.subtract.outer(_along(duct, mics), _along(duct, sources))
        return np.asarray(
            electronics + np.min(np.abs(metres) / (speed + np.sign(metres) * duct.flow), axis=1)
        )

    known = soonest([duct.source], duct.reference_mics).min() if duct.reference_mics else 0
    spare = soonest([duct.source], duct.error_mics) - soonest(duct.speakers, duct.error_mics)
    return 1000 * float(spare.min() - known)


def _channels_text(layout: Layout) -> str:
    return f"{counted(layout.speakers, 'loudspeaker')} and {counted(layout.error_mics, 'error microphone')}"


def _needs_margin(config: Config) -> Duct | None:
    duct = config.simulation.duct if config.simulation else None
    return duct if config.controller.structure != "feedback" else None


def duct_facts(config: Config, layout: Layout) -> dict[str, str]:
    facts, band = {}, config.band
    if section := config.duct:
        air = (section.celsius, section.flow) if isinstance(section, Duct) else ()
        cut_ons = section.cut_ons(*air)[1 : 1 + max(_CUT_ONS_SHOWN, min(layout.speakers, layout.error_mics))]
        alike = Counter(f"{hertz:.0f} Hz" for hertz in cut_ons)
        listed = ", ".join(hertz + f" ({count} modes)" * (count > 1) for hertz, count in alike.items())
        facts["Cross-section"] = f"{section.section_text}; its higher modes cut on at {listed}"
        if config.controller.band == "auto" and band.edges:
            facts["Band"] = f"{band.edges[0]:g} to {band.edges[1]:g} Hz" + (
                f"; it stops below the cut-on at {config.cut_on_hz:.0f} Hz, where the modes outnumber "
                f"{_channels_text(layout)}"
                if band.ceiling
                else f"; {_channels_text(layout)} can control every mode that this rate carries"
            )
        if config.audio:
            facts["Placing"] = (
                f"keep each microphone at least {_near_field_metres(section):g} m along the duct from any "
                "loudspeaker; `ancd identify` measures the causality margin"
            )
    if duct := _needs_margin(config):
        flow = f", with a flow of {duct.flow:g} m/s" * bool(duct.flow)
        facts["Causality margin"] = f"{causality_margin_ms(duct, config.rate):.1f} ms{flow}"
    return facts


def _in_near_fields(duct: Duct) -> Iterator[str]:
    least = _near_field_metres(duct)
    for kind in ("reference", "error", "virtual", "monitor"):
        gaps = np.abs(_along(duct, getattr(duct, f"{kind}_mics"))[:, None] - _along(duct, duct.speakers))
        for mic in np.flatnonzero(gaps.min(axis=1) < least - 1e-9):
            yield (
                f"simulation.duct.{kind}_mics: {kind}_{mic + 1} is in the near field of "
                f"control_{gaps[mic].argmin() + 1}, {gaps[mic].min():.2f} m from it along the duct, and "
                f"hears sound that does not travel on; move it at least {least:g} m away"
            )


def duct_warnings(config: Config, layout: Layout) -> Iterator[str]:
    cut_on, edges = config.cut_on_hz, config.band.edges
    if cut_on and config.controller.band != "auto" and cut_on < (edges[1] if edges else 0.45 * config.rate):
        yield (
            f"controller.band: it goes past the cut-on at {cut_on:.0f} Hz, above which the modes outnumber "
            f"{_channels_text(layout)}, so control may make a quiet spot and a louder duct; write `auto`, or "
            "add channels"
        )
    if isinstance(config.duct, Duct):
        yield from _in_near_fields(config.duct)
    duct = _needs_margin(config)
    if duct and config.noise.kind != "tones" and (margin := causality_margin_ms(duct, config.rate)) < 0:
        yield (
            f"simulation.duct: the anti-noise is {-margin:.1f} ms too late for broadband noise; put the "
            f"loudspeakers {-margin * (speed_of_sound(duct.celsius) + duct.flow) / 1000:.1f} m farther "
            "from the reference, or lower `latency`"
        )
