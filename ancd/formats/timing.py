"""Puts a response where its file says that it lies in time."""

import numpy as np

from ..acoustics.path import MAX_TAPS, AcousticPath, response_of
from ..arrays import Array
from ..dsp.resampling import delayed
from ..errors import InputError
from .contents import Contents, Shift
from .frequency_response import FrequencyResponse

_LATEST_SECONDS = 2  # a later start is a time of day, or a place in a recording
_RIPPLE = 32  # samples before a pulse that falls between two


def _samples(shift: Shift, response: Array, rate: float | None, notes: list[str]) -> float:
    if shift.in_seconds and not rate:
        notes.append(f"its {shift.said} was passed over, as it states no rate; give `file_rate`")
        return 0
    samples = shift.size * (rate if rate and shift.in_seconds else 1)
    if samples > _LATEST_SECONDS * (rate or 48000):
        notes.append(f"its {shift.said} was passed over, as no sound takes so long")
        return 0
    if shift.may_be_held:
        size = np.abs(response).max(axis=(1, 2))
        if samples < np.argmax(size > 0.5 * size.max()) + 2:
            notes.append(f"its {shift.said} was passed over, as the response seems to hold it already")
            return 0
        notes.append(f"its {shift.said} was put before the response, which does not hold it")
    return samples


def spectrum_from_time_zero(spectrum: FrequencyResponse, stated: Contents) -> FrequencyResponse:
    """An analyser may take out too much delay. If it states how much, that is put back before it wraps."""
    if not (early := spectrum.early_share):
        return spectrum
    longest = min(_LATEST_SECONDS, 0.5 / spectrum.step)  # a longer delay would itself wrap round
    for shift in stated.shifts:
        if 0 < shift.size <= longest and not (later := spectrum.delayed(shift.size)).early_share:
            stated.notes.append(f"its {shift.said} was put before the response, which does not hold it")
            stated.shifts = [other for other in stated.shifts if not np.isclose(other.size, shift.size)]
            return later
    cure = "export it with its whole delay, and with frequencies close enough to show that delay"
    if not spectrum.mirrored().early_share:
        cure = f"if its phase has the opposite sign, negate it or name it `phase_lag_deg`; otherwise {cure}"
    fate = "wraps round to the path's end" if spectrum.is_whole_grid else "cannot be kept in its place"
    stated.notes.append(
        f"{100 * early:.0f} % of its energy seems to come before time zero, and {fate}; {cure}"
    )
    return spectrum


def from_time_zero(path: AcousticPath, stated: Contents, rate: float | None) -> AcousticPath:
    response = response_of(path)
    shifts = [Shift(f"start at {stated.start:g} s", stated.start, in_seconds=True), *stated.shifts]
    # A delay may be given twice, in two units.
    sizes = {round(_samples(shift, response, rate, stated.notes), 3) for shift in shifts if shift.size}
    samples = sum(sizes)
    if not samples:
        return path
    if not -len(response) < samples < MAX_TAPS:
        raise InputError(
            f"starts at sample {samples:g}, so far from its cause that no path is left; export it again"
        )
    whole, energy = round(samples), np.sum(response**2)
    if abs(samples - whole) > 0.01:
        lead = min(max(whole, 0), _RIPPLE)
        response = delayed(np.pad(response, [(lead, 0), (0, 0), (0, 0)]), np.array(samples - whole))
        whole -= lead
    if (early := np.sum(response[: max(-whole, 0)] ** 2) / energy) > 0.01:
        stated.notes.append(
            f"{100 * early:.0f} % of its energy comes before time zero, and is dropped; export it "
            "with a timing reference"
        )
    return AcousticPath(
        np.pad(response[max(-whole, 0) :], [(max(whole, 0), 0), (0, 0), (0, 0)]), rate=path.rate
    )
