"""The signals that block RLS learns from, made a block at a time as the C controller makes them."""

from copy import copy

import numpy as np

from ..arrays import Array
from ..dsp.iir import NO_FILTER, Cascade
from ..dsp.normal_equations import Penalty
from ..dsp.toeplitz import fast_size, padded_spectrum
from ..native.designs import ControllerDesign


class BlockFilter:
    """FIR filters in a row, by FFT, for up to `block` samples. The input begins `history` samples earlier."""

    def __init__(self, block: int, *responses: Array) -> None:
        self.history = sum(len(response) - 1 for response in responses)
        self._size = fast_size(self.history + block)
        self._spectra = [padded_spectrum(response, self._size) for response in responses]

    def __call__(self, signals: Array) -> Array:
        spectrum = padded_spectrum(signals, self._size)[..., None]
        for response in self._spectra:
            spectrum = response @ spectrum
        return np.fft.irfft(spectrum[..., 0], self._size, axis=0)[self.history : len(signals)]

    def with_first(self, response: Array) -> "BlockFilter":
        """The same, but for the first filter, which is as long as the one that it replaces."""
        other = copy(self)
        other._spectra = [padded_spectrum(response, self._size), *self._spectra[1:]]
        return other


class BlockSignals:
    """From references, played signals and errors to the weighted references and disturbance."""

    def __init__(self, design: ControllerDesign, block: int) -> None:
        assert design.secondary is not None
        self._design, self._block = design, block
        self.take_path(design.secondary)
        self._played = np.zeros((self._path.history, design.speakers))
        self._references = np.zeros((design.taps - 1 + self._path.history, design.references))
        self.unweighted = np.zeros(
            (design.taps - 1, design.references)
        )  # the last block's, with their history
        self._last_disturbance = np.zeros((1, design.mics))
        self._reference_filter = _cascade(design.reference_filter, design.references)
        self._reference_weighting = _cascade(design.weighting, design.references)
        self._error_weighting = _cascade(design.weighting, 2 * design.mics)
        self._higher_modes = _cascade(design.higher_modes, design.mics)
        self._infrasound = _cascade(design.infrasound, design.references)
        self._infrasound_power, self._fed_back_power = np.zeros(design.references), 0.0

    def take_path(self, path: Array) -> None:
        self._path = BlockFilter(self._block, path)

    def take(self, reference: Array, played: Array, error: Array) -> tuple[Array, Array, Array]:
        """The references with their history, the disturbance and the error. One that was not heard is NaN."""
        design, samples = self._design, len(error)
        self._played = _moved_on(self._played, played, self._path.history)
        disturbance = error - self._path(self._played)
        disturbance[np.isnan(disturbance)] = 0
        if design.internal_model is not None:
            reference = np.hstack([reference, np.concatenate([self._last_disturbance, disturbance[:-1]])])
            self._last_disturbance = disturbance[-1:]
        seen = self._reference_filter(reference)
        self.unweighted = _moved_on(self.unweighted, seen, design.taps - 1)
        weighted = self._reference_weighting(seen)
        self._references = _moved_on(self._references, weighted, design.taps - 1 + self._path.history)

        share = -np.expm1(-samples * design.settings.get("infrasound_rate", 0))
        self._infrasound_power += share * (
            np.mean(self._infrasound(seen) ** 2, axis=0) - self._infrasound_power
        )
        share = -np.expm1(-samples / design.taps)
        self._fed_back_power += share * (np.mean(weighted[:, -design.mics :] ** 2) - self._fed_back_power)
        target, heard = np.hsplit(self._error_weighting(np.hstack([disturbance, np.nan_to_num(error)])), 2)
        if design.higher_modes is not None:
            left_alone = self._higher_modes(disturbance)
            target, heard = target - left_alone, heard - left_alone
        return self._references, target, heard

    @property
    def penalty(self) -> Penalty | None:
        """The prices on the feedback loop's gain and on infrasound, which the C controllers add as noise."""
        design, noise = self._design, np.zeros(self._design.references)
        noise[design.given :] = design.settings.get("regularisation", 0) * self._fed_back_power
        if design.infrasound is None or not len(design.infrasound):
            return Penalty(noise, 0 * noise, NO_FILTER) if noise.any() else None
        return Penalty(noise, design.settings["infrasound_price"] * self._infrasound_power, design.infrasound)


def _cascade(sections: Array | None, channels: int) -> Cascade:
    return Cascade(NO_FILTER if sections is None else sections, channels)


def _moved_on(earlier: Array, newest: Array, history: int) -> Array:
    return np.concatenate([earlier[len(earlier) - history :], newest])
