"""Finds mains hum, even far under a fan: its lines are much narrower than anything that a fan makes."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

SECONDS = 6  # to listen for, so that hum shows 15 dB under broadband noise
_LOW_RATE = 2000
# A fan may well run at the even harmonics, so only odd ones are evidence.
_HARMONICS, _ODD = 9, (1, 3, 5, 7)
_OFF_NOMINAL_HZ = 0.2  # that a grid keeps within
_AROUND_HZ, _AROUND_BINS = 6, 16  # at least, on each side of a line, where the noise under it is judged
_EVIDENCE = 24  # the lines over that noise, summed; noise alone gives 4
# A line stands out by itself if it is so far over that noise, and holds most of the power that is so near.
_PLAIN, _NEAR_HZ = 10, 2
_LEAST_SHARE = 1e-3  # of the sound; every input has some hum


@dataclass(frozen=True)
class Hum:
    mains: int  # Hz
    share: float  # of the power, in the odd harmonics
    is_certain: bool  # or else its lines may as well be a machine's
    lines: list[float]  # Hz, of the harmonics that stand out by themselves


def _lines(spectrum: Array, step: float, hertz: Array, seconds: float) -> tuple[Array, float]:
    """The power at these nearby frequencies, or 0 on another tone's flank; and the noise about them."""
    places = np.round(hertz / step).astype(int)
    middle, reach = int(np.median(places)), round(max(_AROUND_HZ, _AROUND_BINS / seconds) / step)
    noise = np.median(spectrum[max(middle - reach, 0) : middle + reach]) / np.log(2)
    lobe = np.arange(-round(1.5 / seconds / step), round(1.5 / seconds / step) + 1)
    return spectrum[places] * (2 * spectrum[places] > spectrum[places[:, None] + lobe].max(axis=1)), noise


def _is_narrow(spectrum: Array, step: float, hertz: float, seconds: float) -> bool:
    """A fan's tone wanders, and so spreads its power."""
    centre, width = round(hertz / step), round(2 / seconds / step)
    line, near = (
        spectrum[max(centre - bins, 0) : centre + bins + 1].sum()
        for bins in (width, max(round(_NEAR_HZ / step), 5 * width))
    )
    return bool(line > 0.5 * near)


def find_hum(signal: Array, sample_rate: int) -> Hum | None:
    """The longer the signal, the weaker the hum that shows."""
    seconds, power = len(signal) / sample_rate, signal.var()
    if seconds < 0.5 or not power:
        return None
    # Averaging is low-pass enough, and quick enough for a live meter.
    step = max(sample_rate // _LOW_RATE, 1)
    signal, rate = signal[: len(signal) // step * step].reshape(-1, step).mean(axis=1), sample_rate / step
    size = 1 << (4 * len(signal)).bit_length()
    # Nearly flat, since a Hann window would let in half as much noise again.
    ramp = np.minimum(np.arange(len(signal)), np.arange(len(signal))[::-1]) / (0.15 * len(signal))
    window = np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2
    spectrum = 2 * np.abs(np.fft.rfft((signal - signal.mean()) * window, size) / window.sum()) ** 2 + 1e-300
    found = []
    for mains in (50, 60):
        tried = mains + np.arange(-_OFF_NOMINAL_HZ, _OFF_NOMINAL_HZ, 0.04 / seconds)
        harmonics = [k for k in range(1, _HARMONICS + 1) if k * mains < 0.45 * rate]
        lines = {k: _lines(spectrum, rate / size, k * tried, seconds) for k in harmonics}
        odd = {k: line for k, line in lines.items() if k in _ODD}
        # One higher harmonic alone could be a blade tone.
        evidence = np.zeros_like(tried) + sum(
            np.minimum(line / noise, np.inf if k == 1 else 0.45 * _EVIDENCE)
            for k, (line, noise) in odd.items()
        )
        has_odd = evidence.max() > _EVIDENCE
        best = int(np.argmax(evidence if has_odd else sum(line / noise for line, noise in lines.values())))
        share = min(float(sum(max(line[best] - noise, 0) for line, noise in odd.values()) / power), 1)
        plain = [
            float(k * tried[best])
            for k, (line, noise) in lines.items()
            if line[best] > _PLAIN * noise and _is_narrow(spectrum, rate / size, k * tried[best], seconds)
        ]
        is_certain = bool(has_odd and share > _LEAST_SHARE)
        # Hum from a ground loop or a rectifier has one of the first three harmonics.
        if is_certain or (plain and plain[0] < 3.5 * mains):
            found.append(Hum(mains, share, is_certain, plain))
    return max(
        found, key=lambda hum: (hum.is_certain, hum.share * hum.is_certain, len(hum.lines)), default=None
    )
