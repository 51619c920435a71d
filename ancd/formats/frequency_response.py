"""Tells a frequency response from an impulse response, and makes the one of the other."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array
from ..dsp.resampling import reshaped
from ..errors import InputError
from .contents import Contents
from .units import split_unit

FREQUENCY = re.compile(
    r"(f|fr[eé]q\w*|hz|khz|hertz|omega|ω)(\b|_)|.*[(\[_](k?hz|rad/s(ec)?)\b", re.IGNORECASE
)
# What a column holds, by its name. The first that fits counts.
_ROLES = {
    "other": r"coh|delay|thd|dist",
    "radians": r"rad",
    "degrees": r"deg|°",
    "phase": r"pha|^(ph|phi|arg|angle)(\b|_)",
    "decibels": r"db|spl|level|pegel",
    "real": r"(\b|_)re(al)?(\b|_)",
    "imaginary": r"(\b|_)im(ag\w*)?(\b|_)",
    "magnitude": r"mag|amp|abs|gain",
}
_PHASES = ("degrees", "radians", "phase")
PHASED = {*_PHASES, "imaginary"}
_NO_PHASE = (
    "holds a spectrum with no phase, which makes no path; export the phase too, or the impulse response"
)
_NAME_THEM = "name its columns, as in `freq_Hz level_dB phase_deg` or `freq_Hz real imag`"
_USUAL_RATES = (1000, 2000, 4000, 8000, 16000, 32000, 48000, 96000, 192000)
_LAG = re.compile(r"(?<![^\W_])lag(?![^\W_])|phaselag", re.IGNORECASE)


def role_of(name: str) -> str | None:
    return next((role for role, words in _ROLES.items() if re.search(words, name, re.IGNORECASE)), None)


def _guessed_roles(columns: Array) -> list[str]:
    """With no header, only level and degrees are plain to see."""
    if columns.shape[1] == 1:
        raise InputError(_NO_PHASE)
    levels, phases = columns[:, 0::2], columns[:, 1::2]
    if columns.shape[1] % 2 or np.abs(phases).max() < 7 or not (levels.min() < 0 or np.median(levels) > 20):
        raise InputError(f"seems to be a frequency response, as its first column rises; {_NAME_THEM}")
    return ["decibels", "degrees"] * phases.shape[1]


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    hertz: Array  # rising
    values: Array  # (frequencies, microphones, loudspeakers)

    @classmethod
    def of(
        cls,
        label: str,
        hertz: Array,
        named: list[tuple[str, Array]],
        stated: Contents,
        wanted: str | None = None,
    ) -> "FrequencyResponse":
        """`label` is the name of the frequencies. The arrays are frequency first, and unnamed ones
        are columns. `wanted` names a column, or its channel."""
        hertz = hertz.real.astype(float) * (1000 if re.search("khz", label, re.IGNORECASE) else 1)
        if re.search("omega|ω", label, re.IGNORECASE) and not re.search(r"hz|rad.s", label, re.IGNORECASE):
            raise InputError(f"{label!r} has no unit; name it `freq_Hz` or `omega_rad_s`")
        if re.search("rad.sample", label, re.IGNORECASE):
            raise InputError(f"{label!r} counts by the sample; give the frequencies in Hz or in rad/s")
        hertz /= 2 * np.pi if re.search("rad", label, re.IGNORECASE) else 1
        parts = [array for _, array in named if np.iscomplexobj(array)] or _from_pairs(
            named, wanted, stated.notes
        )
        values = parts[0] if len(parts) == 1 else np.column_stack(parts)
        if not (np.isfinite(values).all() and np.isfinite(hertz).all()):
            raise InputError("holds NaN or infinity; remove those frequencies")
        hertz, places = np.unique(hertz, return_index=True)
        hertz, values = hertz[hertz >= 0], values[places][hertz >= 0]
        if stated.rate and 0.9 * stated.rate < hertz[-1] <= stated.rate:
            # A whole FFT, whose upper half mirrors the lower.
            hertz, values = hertz[hertz <= stated.rate / 2], values[hertz <= stated.rate / 2]
        if len(hertz) < 3:
            raise InputError("holds under three frequencies; export more")
        response = cls(hertz, values.reshape(values.shape + (1,) * (3 - values.ndim)))
        lag = next((name for name, _ in named if role_of(name) in _PHASES and _LAG.search(name)), None)
        if lag and response.mirrored().early_share > response.early_share:
            stated.notes.append(f"{lag!r} is read as a phase, since as a lag it would come before time zero")
            return response
        return response.mirrored() if lag else response

    def mirrored(self) -> "FrequencyResponse":
        """In time, which gives the phase the opposite sign."""
        return replace(self, values=self.values.conj())

    def delayed(self, seconds: float) -> "FrequencyResponse":
        return replace(self, values=self.values * np.exp(-2j * np.pi * seconds * self.hertz)[:, None, None])

    @property
    def early_share(self) -> float:
        """Of the worst path's energy, what seems to lie before time zero; or 0 if that is harmless.

        It shows at the end of the inverse transform, where a slow decay or noise would not rise again.
        """
        if self.is_whole_grid:
            values, harmless = self.values, 0.01
        else:
            points = int(np.clip(4 * self.hertz[-1] / self.step, 64, 1 << 15))
            # The edges of the data ring, and `impulse_response` makes up for that.
            values, harmless = self._at(np.linspace(0, self.hertz[-1], points + 1)), 0.1
        quarters = [part.sum(axis=0) for part in np.array_split(np.fft.irfft(values, axis=0) ** 2, 4)]
        share = float(np.max((quarters[3] - quarters[2]) / np.maximum(sum(quarters), 1e-300)))
        return share if share > harmless else 0

    @property
    def is_whole_grid(self) -> bool:
        """As an FFT leaves it."""
        return bool(
            np.allclose(
                self.hertz, np.linspace(0, self.hertz[-1], len(self.hertz)), atol=0.01 * self.hertz[1]
            )
        )

    @property
    def step(self) -> float:
        """In Hz, where the frequencies lie close. Times that differ by its inverse look alike."""
        return float(np.quantile(np.diff(self.hertz), 0.25))

    @property
    def own_rate(self) -> float:
        highest = 2 * float(self.hertz[-1])
        if abs(highest - round(highest)) < 1e-5 * highest:  # printed frequencies are rounded
            highest = float(round(highest))
        return (
            highest
            if self.is_whole_grid
            else next((rate for rate in _USUAL_RATES if rate >= highest), highest)
        )

    def impulse_response(self, rate: float) -> Array:
        if self.is_whole_grid and rate == self.own_rate:
            return trimmed(np.fft.irfft(self.values, axis=0), 1e-16)
        taps = int(np.clip(rate / self.step, 64, 2 * rate))
        return trimmed(reshaped(np.ones((1, 1, 1)), lambda at: self._at(at.ravel() * rate), taps), 1e-8)

    def _at(self, hertz: Array) -> Array:
        paths = self.values.reshape(len(self.values), -1).T
        values = np.stack([_interpolated(self.hertz, path, hertz) for path in paths], axis=1)
        # Far above the data nothing is known, so it fades out there.
        fade = np.clip(hertz / self.hertz[-1] - 1.3, 0, 1)
        return np.asarray(values * np.cos(np.pi / 2 * fade[:, None]) ** 2).reshape(-1, *self.values.shape[1:])


def _channel_of(name: str) -> str:
    """A column's name without the words for what it holds."""
    words = re.findall(r"[^\W\d_]+|\d+", split_unit(name)[0])
    return " ".join(word for word in words if not role_of(word)).lower()


def _with_phases(
    named: list[tuple[str, Array]], wanted: str | None, notes: list[str]
) -> list[tuple[str, Array]]:
    """Channel by channel. A network analyser also lists its reference channel, which has no phase."""
    channels: dict[str, list[tuple[str, Array]]] = {}
    for name, array in named:
        if role_of(name) not in (None, "other"):
            channels.setdefault(_channel_of(name), []).append((name, array))
    whole = {
        channel: columns
        for channel, columns in channels.items()
        if len(roles := {role_of(name) for name, _ in columns}) > 1 and roles & PHASED
    }
    if wanted and _channel_of(wanted) in whole:
        return whole[_channel_of(wanted)]
    if wanted and whole:
        names = ", ".join(columns[0][0] for columns in whole.values())
        raise InputError(f"{wanted!r} has no phase; set `variable` to one of {names}")
    left = [name for channel in channels.keys() - whole.keys() for name, _ in channels[channel]]
    if not whole or any(role_of(name) in _PHASES for name in left):
        return named
    if left:
        notes.append(f"{', '.join(map(repr, sorted(left)))} was passed over, as it has no phase")
    return [column for columns in whole.values() for column in columns]


def _from_pairs(named: list[tuple[str, Array]], wanted: str | None, notes: list[str]) -> list[Array]:
    named = _with_phases(named, wanted, notes)
    roles = [role_of(name) for name, _ in named]
    if not any(roles):
        columns = np.column_stack([array for _, array in named])
        named, roles = [("", column) for column in columns.T], list(_guessed_roles(columns))

    def having(*wanted: str) -> list[tuple[str | None, Array]]:
        return [(role, array) for role, (_, array) in zip(roles, named, strict=True) if role in wanted]

    if (reals := having("real")) and len(reals) == len(having("imaginary")):
        return [
            real + 1j * imaginary
            for (_, real), (_, imaginary) in zip(reals, having("imaginary"), strict=True)
        ]
    sizes, phases = having("decibels") or having("magnitude"), having(*_PHASES)
    if not phases or (not any(phase.any() for _, phase in phases) and all(np.ptp(size) for _, size in sizes)):
        raise InputError(_NO_PHASE)
    if len(sizes) != len(phases):
        raise InputError(f"has {len(sizes)} levels for {len(phases)} phases; {_NAME_THEM}")
    parts = []
    for (size_role, size), (phase_role, phase) in zip(sizes, phases, strict=True):
        in_degrees = phase_role == "degrees" or (phase_role == "phase" and _seems_degrees(phase))
        gain = 10 ** (size / 20) if size_role == "decibels" or size.min() < 0 else size
        parts.append(gain * np.exp(1j * (np.radians(phase) if in_degrees else phase)))
    return parts


def _seems_degrees(phase: Array) -> bool:
    if np.abs(phase).max() < 6.3:
        return False
    if np.abs(np.diff(phase, axis=0)).max() > 180:
        return True
    raise InputError(
        "its phase never wraps, so it may be degrees or radians; name it `phase_deg` or `phase_rad`"
    )


def _unwrapped(hertz: Array, values: Array) -> Array:
    """On a logarithmic grid a delay turns the phase by ever more from point to point, so that is foreseen."""
    angles = np.angle(values)
    phase = angles.copy()
    for i in range(1, len(phase)):
        back = min(max(int(np.searchsorted(hertz, hertz[i - 1] / 2)), 0), max(i - 2, 0))
        slope = (phase[i - 1] - phase[back]) / (hertz[i - 1] - hertz[back]) if i > 1 else 0
        foreseen = phase[i - 1] + slope * (hertz[i] - hertz[i - 1])
        phase[i] = foreseen + (angles[i] - foreseen + np.pi) % (2 * np.pi) - np.pi
    return phase


def _interpolated(known: Array, values: Array, hertz: Array) -> Array:
    """The gain is held beyond the data. The phase goes on above it, and below it to where a real
    path has it."""
    phase, middle = _unwrapped(known, values), int(np.searchsorted(known, known[-1] / 2)) - 1
    slope = (phase[-1] - phase[max(middle, 0)]) / (known[-1] - known[max(middle, 0)])
    at_zero = np.pi * np.round((phase[0] - known[0] * (phase[1] - phase[0]) / (known[1] - known[0])) / np.pi)
    turned = np.interp(hertz, np.r_[-1e-9, known], np.r_[at_zero, phase]) + slope * np.maximum(
        hertz - known[-1], 0
    )
    return np.asarray(np.interp(hertz, known, np.abs(values)) * np.exp(1j * turned))
