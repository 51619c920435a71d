"""Averaged spectra, with NumPy alone: see iir.py for why."""

import numpy as np

from ..arrays import Array

_DROOP = 0.68  # the power that a card's resampler passes just under a third of the rate


def segment_spectra(signal: Array, size: int) -> Array:
    """(segments, frequencies, channels) of half-overlapping Hann windows; their squares sum to power."""
    window = np.hanning(size + 1)[:-1]
    segments = np.lib.stride_tricks.sliding_window_view(signal - signal.mean(axis=0), size, axis=0)[
        :: size // 2
    ]
    return np.fft.rfft(segments * window).swapaxes(1, 2) * np.sqrt(2 / (size * np.sum(window**2)))


def power_spectrum(signal: Array, size: int) -> Array:
    """Power in each bin: (size / 2 + 1, channels)."""
    return np.asarray(np.mean(np.abs(segment_spectra(signal, size)) ** 2, axis=0))


def transfer(response: Array, size: int) -> Array:
    """At the size / 2 + 1 frequencies of a spectrum, however long the impulse response is."""
    step = len(response) // size + 1
    return np.fft.rfft(response, size * step, axis=0)[::step]


def coherence(inputs: Array, outputs: Array, size: int) -> Array:
    """The share of each output's power, by frequency, that the inputs together explain."""
    x, y = (segment_spectra(signal, size).swapaxes(0, 1) for signal in (inputs, outputs))
    adjoint = x.conj().swapaxes(1, 2)
    cross = adjoint @ y
    explained = np.sum(
        cross.conj() * (np.linalg.pinv(adjoint @ x, 1e-10, hermitian=True) @ cross), axis=1
    ).real
    return np.clip(explained / np.maximum(np.sum(np.abs(y) ** 2, axis=1), 1e-300), 0, 1)


def band_powers(spectrum: Array, rate: float, edges: Array) -> Array:
    """Between each two of these frequencies, from a one-channel spectrum."""
    hertz = np.linspace(0, rate / 2, len(spectrum))
    return np.diff(np.interp(edges, hertz + hertz[1] / 2, np.cumsum(spectrum)))


def third_octaves(spectrum: Array, rate: float) -> tuple[Array, Array]:
    """Centre frequencies from 40 Hz, and the power in each band, from a one-channel spectrum."""
    centres = 1000 * 10 ** (np.arange(-14, 14) / 10)
    centres = centres[centres * 10**0.05 <= rate / 2]
    edges = np.append(centres / 10**0.05, centres[-1] * 10**0.05)
    return centres, band_powers(spectrum, rate, edges)


def is_hiss(signals: Array) -> Array:
    """For each channel: whether it is as white as a converter's own noise. No sound in a duct is."""
    # Above a third of the rate, our own resampling shapes it.
    spectrum = (
        np.abs(np.fft.rfft(signals - signals.mean(axis=0), axis=0)[2 : len(signals) // 3]) ** 2 + 1e-300
    )
    if (width := len(spectrum) // 6) < 2:
        return np.zeros(signals.shape[1], dtype=bool)
    bands = spectrum[: 6 * width].reshape(6, width, -1).mean(axis=1)
    bands[-1] = np.clip(bands[:-1].mean(axis=0), bands[-1], bands[-1] / _DROOP)
    is_level = bands.max(axis=0) < np.exp(0.2 + 4.5 / np.sqrt(width)) * bands.min(axis=0)
    # White noise has a spectral flatness of exp(-0.577), and a duct's resonances lower it.
    flatness = np.log(spectrum).mean(axis=0) - np.log(spectrum.mean(axis=0))
    return np.asarray(is_level & (flatness > -0.6 - 2.4 / np.sqrt(len(spectrum))))


def smoothed(values: Array, width: float) -> Array:
    """A running mean over about so many places of the first axis. The ends are mirrored."""
    reach = min(round((width - 1) / 2), len(values) - 1)
    padded = np.pad(values, [(reach + 1, reach)] + [(0, 0)] * (values.ndim - 1), "reflect")
    sums = np.cumsum(padded, axis=0)
    return np.asarray((sums[2 * reach + 1 :] - sums[: len(values)]) / (2 * reach + 1))
