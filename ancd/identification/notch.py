"""Noise that lies in a notch of the secondary path, where no filter can reach it."""

import numpy as np

from ..arrays import Array, decibels
from ..control.band import SOUND_EDGE
from ..dsp.spectra import power_spectrum, transfer

_DEEP_DB = 18  # under the path's mean gain: the loudspeaker then needs eight times its usual drive
_SPEED_OF_SOUND = 343


def notch_under(noise: Array, secondary: Array, rate: int) -> str | None:
    """Words for it, if most of the noise at an error microphone lies in one."""
    size = min(2 * rate, len(noise)) // 2 * 2
    hertz = np.fft.rfftfreq(size, 1 / rate)
    playable = (hertz > SOUND_EDGE) & (hertz < 0.4 * rate)
    gains = np.sum(np.abs(transfer(secondary, size)) ** 2, axis=2)[playable]
    for gain, power in zip(gains.T, power_spectrum(noise, size)[playable].T, strict=True):
        depth_db = decibels(gain.mean(), gain)
        lost = power * (depth_db > _DEEP_DB)
        if lost.sum() > 0.5 * power.sum():
            worst = int(np.argmax(lost))
            tone = hertz[playable][worst]
            return (
                f"the loudspeaker cannot radiate {tone:.0f} Hz there. Its path to the error microphone is "
                f"{depth_db[worst]:.0f} dB weaker at that frequency, which has most of the noise. One of "
                "the two stands at a node of the standing wave; move the loudspeaker along the duct by up "
                f"to {_SPEED_OF_SOUND / tone / 4:.1f} m, or else the microphone"
            )
    return None
