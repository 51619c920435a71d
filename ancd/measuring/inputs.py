"""What a few seconds of a card's raw inputs say of them."""

from dataclasses import dataclass

import numpy as np

from ..acoustics.weighting import a_weighting
from ..arrays import Array, decibels
from ..dsp.hum import find_hum
from ..dsp.spectra import power_spectrum
from ..errors import RigError

_FULL_SCALE = 0.999
_SILENT_DB, _LOW_DB = -110, -65  # rms, of full scale
_CALIBRATOR_HZ = (100, 5000)
_STEADY_DB = 0.2


@dataclass(frozen=True)
class InputLevel:
    power: float  # without any offset
    a_weighted: float
    peak: float
    troubles: list[str]


def judge_input(signal: Array, rate: int, level_seconds: float = np.inf) -> InputLevel:
    """Hum is sought in all of it, and the levels are those of its last `level_seconds`."""
    if not np.isfinite(signal).all():
        return InputLevel(0, 0, 0, ["not a number: check the card's driver"])
    whole, signal = signal, signal[-round(min(level_seconds * rate, len(signal))) :]
    size = min(rate, len(signal)) // 2 * 2
    spectrum, hertz = power_spectrum(signal[:, None], size)[:, 0] + 1e-300, np.fft.rfftfreq(size, 1 / rate)
    power, peak, troubles = float(signal.var()), float(np.abs(signal).max()), []
    if peak >= _FULL_SCALE:
        troubles.append("clipping: turn its gain down")
    elif decibels(power) < _SILENT_DB:
        troubles.append("silent: check cable, phantom power and channel")
    elif decibels(power) < _LOW_DB:
        troubles.append("too low: turn its gain up, if the noise is on")
    if decibels(power) >= _SILENT_DB:
        if (hum := find_hum(whole, rate)) and hum.is_certain:
            under = f", {-decibels(hum.share):.0f} dB under the sound" * (hum.share < 0.5)
            troubles.append(f"mains hum at {hum.mains} Hz{under}: look for a ground loop")
        if spectrum[hertz < 30].sum() > 0.5 * spectrum.sum():
            troubles.append("mostly wind: fit a windscreen, or take it out of the flow")
    return InputLevel(power, float(spectrum @ a_weighting(hertz)), peak, troubles)


@dataclass(frozen=True)
class CalibratorTone:
    channel: int  # from 1
    hertz: float
    amplitude: float

    def full_scale_db_spl(self, level_db: float) -> float:
        return level_db - 20 * float(np.log10(self.amplitude))


def find_calibrator(signals: Array, rate: int) -> CalibratorTone:
    """The loudest input that is nearly all one tone. Raises if that is not to be trusted."""
    size = rate // 16 * 2
    hertz, spectra = np.fft.rfftfreq(size, 1 / rate), power_spectrum(np.nan_to_num(signals), size)
    spectra[hertz < 40] = 0
    peaks = np.argmax(
        spectra * ((_CALIBRATOR_HZ[0] <= hertz) & (hertz <= _CALIBRATOR_HZ[1]))[:, None], axis=0
    )
    near = np.abs(np.arange(len(hertz))[:, None] - peaks) <= 4
    tones = np.sum(spectra * near, axis=0)
    tones[(tones < 0.7 * spectra.sum(axis=0)) | (decibels(tones) < _LOW_DB - 20)] = 0
    if not tones.any():
        raise RigError(
            "no input has a calibrator's tone; put it on a microphone, switch it on, and stop other noise"
        )
    channel = int(np.argmax(tones))
    signal, spectrum, where = signals[:, channel], spectra[:, channel], f"the tone on input {channel + 1}"
    frequency = float(np.average(hertz, weights=spectrum * near[:, channel]))
    harmonics = sum(spectrum[np.abs(hertz - k * frequency) < 4 * hertz[1]].sum() for k in range(2, 8))
    # A calibrator may have 3 % of distortion of its own.
    if np.abs(signal).max() >= _FULL_SCALE or harmonics > 0.04**2 * tones[channel]:
        raise RigError(f"{where} is clipped; turn that input's gain down, and leave it there")
    starts = range(0, len(signal) - size + 1, size // 2)
    levels = [
        decibels(power_spectrum(signal[start : start + size, None], size)[near[:, channel]].sum())
        for start in starts
    ]
    if np.ptp(levels) > _STEADY_DB:
        raise RigError(
            f"{where} is unsteady by {np.ptp(levels):.1f} dB; seat the calibrator well, and let it settle"
        )
    return CalibratorTone(channel + 1, frequency, float(np.sqrt(2 * tones[channel])))
