"""The few ways in which a rig drifts: the speed of sound, the loop's delay, and gains."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array, fit_length
from ..control.band import SOUND_EDGE
from ..dsp.resampling import Spectrum, reshaped
from .causality import arrival
from .model import RigModel

_KELVIN = 293.15  # that the rig is taken to have had when it was measured
_AIR_SECONDS = 0.0015  # from a loudspeaker to the nearest error microphone; the rest is electronics
_SAME_RIG = 0.8  # of a newly measured path's energy, that a drift of the old one must explain


@dataclass(frozen=True, eq=False)
class Drift:
    """One vector, for fitting: the stretch of time and the delay, and then every loudspeaker's gain and every
    microphone's. All but the delay, which is in samples, are logarithms."""

    values: Array
    speakers: int

    @property
    def stretch(self) -> float:
        return float(np.exp(self.values[0]))

    @property
    def delay(self) -> float:
        return float(self.values[1])

    @property
    def gains(self) -> Array:
        """(microphones, loudspeakers)"""
        return np.exp(np.add.outer(self.values[2 + self.speakers :], self.values[2 : 2 + self.speakers]))

    @property
    def warming(self) -> float:
        """Degrees. The speed of sound goes with the root of the temperature."""
        return _KELVIN * (self.stretch**-2 - 1)

    def stretched(self, by: float) -> "Drift":
        return self.plus(by * (np.arange(len(self.values)) == 0))

    def delayed(self, samples: float) -> "Drift":
        return self.plus(samples * (np.arange(len(self.values)) == 1))

    def amplified(self, decibels: float) -> "Drift":
        """Every loudspeaker."""
        is_speaker = np.isin(np.arange(len(self.values)), 2 + np.arange(self.speakers))
        return self.plus(decibels * np.log(10) / 20 * is_speaker)

    def plus(self, change: Array) -> "Drift":
        return replace(self, values=self.values + change)


def stretch_for(degrees: float) -> float:
    """As `Drift.values` has it."""
    return float(-0.5 * np.log(1 + degrees / _KELVIN))


def change_by_stretch(response: Array, stretch: float, pivot: float) -> Array:
    """What a small stretch of time about tap `pivot` adds to a response."""
    size = 1 << (2 * len(response) + 64).bit_length()
    frequencies = np.fft.rfftfreq(size)[:, None, None]
    turn = np.exp(-2j * np.pi * frequencies * (1 - stretch) * pivot)
    spectrum = Spectrum(response)
    change = spectrum.at(stretch * frequencies) * turn - spectrum.at(frequencies)
    return np.fft.irfft(change * (frequencies < 0.42), size, axis=0)[: len(response)]


def heard_paths(model: RigModel, references: int = 0) -> Array:
    """To every microphone that stays on the rig: the references, and then the error microphones.

    If the model has no feedback path, so many `references` get one of zeros.
    """
    unreached = np.zeros((1, references, model.secondary.shape[2]))
    paths = [unreached if model.feedback is None else model.feedback, model.secondary]
    return np.concatenate([fit_length(path, max(map(len, paths))) for path in paths], axis=1)


class DriftingModel:
    """A model, and what any drift makes of it. Each starts from the same one, so no errors add up.

    `converters` gives the response of the low-passes in every path, which do not stretch with the air.
    """

    def __init__(self, model: RigModel, converters: Callable[[Array], Array]) -> None:
        low_passes = np.fft.irfft(converters(np.fft.rfftfreq(256)))[:128, None, None]
        self._converters, self._their_delay = Spectrum(low_passes), arrival(low_passes).item()
        self.model, stacked = model, heard_paths(model)
        self.references = stacked.shape[1] - model.secondary.shape[1]
        self.still = Drift(np.zeros(2 + sum(stacked.shape[1:])), stacked.shape[2])
        self._heard = Spectrum(stacked)
        self._virtual = None if model.virtual is None else Spectrum(model.virtual)
        strongest = np.argmax(np.sum(model.secondary**2, axis=0))
        # Samples of delay that are not in the air.
        self.fixed = max(arrival(model.secondary).flat[strongest] - _AIR_SECONDS * model.rate, 0)

    def _moved(self, spectrum: Spectrum, drift: Drift, frequencies: Array) -> Array:
        delay = drift.delay + (1 - drift.stretch) * (self.fixed - self._their_delay)
        stretched = drift.stretch * frequencies
        here, there = self._converters.at(frequencies), self._converters.at(stretched)
        # Where they let nothing through, there is nothing to put right.
        unstretch = (here * there.conj() + 1e-3) / (np.abs(there) ** 2 + 1e-3)
        turn = np.exp(-2j * np.pi * frequencies.reshape(-1, 1, 1) * delay)
        return np.asarray(spectrum.at(stretched) * unstretch * turn)

    def response(self, drift: Drift, frequencies: Array) -> Array:
        """Of `heard_paths`, at so many cycles a sample."""
        return np.asarray(self._moved(self._heard, drift, frequencies) * drift.gains)

    def after(self, drift: Drift) -> RigModel:
        def path(spectrum: Spectrum, gains: Array) -> Array:
            pulse = np.ones((1, 1, 1))
            return reshaped(pulse, lambda at: self._moved(spectrum, drift, at) * gains, spectrum.taps)[
                : spectrum.taps + 16
            ]

        heard = path(self._heard, drift.gains)
        paths = {"secondary": heard[:, self.references :]}
        if self.references:
            paths["feedback"] = heard[:, : self.references]
        if self._virtual:
            # Nothing hears these any more, but they are in the same air and have the same loudspeakers.
            paths["virtual"] = path(self._virtual, drift.gains[self.references :].mean(axis=0))
        return self.model.with_paths({name: trimmed(path, 1e-9) for name, path in paths.items()})


def drift_between(old: RigModel, new: RigModel, converters: Callable[[Array], Array]) -> Drift | None:
    """The stretch and delay that turn the strongest secondary path of one into the other's, if any do."""
    energies = np.sum(new.secondary**2, axis=0)
    mic, speaker = np.unravel_index(np.argmax(energies), energies.shape)
    before, after = (each.secondary[:, mic, speaker, None, None] for each in (old, new))
    rig, fineness = DriftingModel(RigModel(old.rate, before), converters), 32
    size = 1 << (len(before) + len(after)).bit_length()
    frequencies = np.fft.rfftfreq(size)
    in_band = (frequencies * old.rate > 1.4 * SOUND_EDGE) & (frequencies < 0.36)
    measured = np.fft.rfft(after[:, 0, 0], size) * in_band

    def fit(degrees: float) -> tuple[float, Drift]:
        drift = rig.still.stretched(stretch_for(degrees))
        response = rig.response(drift, frequencies)[:, 0, 0] * in_band
        match = np.abs(np.fft.irfft(measured * response.conj(), fineness * size)) * fineness * size / 2
        delay = (np.argmax(match) / fineness + size / 2) % size - size / 2
        whole = np.linalg.norm(measured) * np.linalg.norm(response) + 1e-300
        return float(match.max() / whole) ** 2, drift.delayed(delay)

    coarse = max(range(-40, 41, 2), key=lambda degrees: fit(degrees)[0])
    share, drift = max((fit(coarse + tenths / 10) for tenths in range(-14, 15)), key=lambda each: each[0])
    return drift if share > _SAME_RIG else None
