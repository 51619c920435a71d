"""What the signals themselves say of the rig: hum, distortion, and a model that is wrong."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, convolve, decibels, fit_length
from ...dsp.hum import find_hum
from ...dsp.iir import filtered
from ...dsp.least_squares import fit_response
from ...dsp.spectra import segment_spectra
from ...records.scoring import total_spectrum
from .trials import Scene

_FOLDS = 4
_FLOOR = 1e-6  # of an input's strongest frequency, in power
_RESONANCES = (45, 70, 110, 170)  # Hz, of loudspeakers that fit a duct
_MOST_UNKNOWNS = 1536


def unexplained(inputs: Array, outputs: Array, size: int) -> float:
    """The outputs' power that no filter on the inputs explains, on data that it was not fitted to."""
    x, y = (segment_spectra(signal, size).swapaxes(0, 1) for signal in (inputs, outputs))
    power = np.mean(np.abs(x) ** 2, axis=1, keepdims=True)
    # With no floor, the rounding errors of a stored tone would explain its harmonics.
    x = x / (np.sqrt(power + _FLOOR * power.max(axis=0)) + 1e-300)
    folds = list(zip(np.array_split(x, _FOLDS, axis=1), np.array_split(y, _FOLDS, axis=1), strict=True))
    grams, crosses = (
        [a.conj().swapaxes(1, 2) @ pair[side] for pair in folds for a in pair[:1]] for side in (0, 1)
    )
    ridge = 1e-6 * x.shape[1] * np.eye(x.shape[2])
    left = 0.0
    for (a, b), gram, cross in zip(folds, grams, crosses, strict=True):
        fit = np.linalg.solve(sum(grams) - gram + ridge, sum(crosses) - cross)
        left = left + np.sum(np.abs(b - a @ fit) ** 2, axis=(1, 2))
    # Where the fit does worse than none, there is nothing to explain.
    return float(np.sum(np.minimum(left, np.sum(np.abs(y) ** 2, axis=(1, 2)))) / x.shape[1])


def _tones(signals: Array, hertz: Array, rate: int) -> Array:
    """The steady tones at these frequencies, following their slow changes over a few seconds."""
    time = np.arange(len(signals))[:, None] / rate
    window = np.hanning(4 * rate + 1)[:, None, None]

    def smooth(values: Array) -> Array:
        return convolve(window, np.pad(values, [(0, 2 * rate), (0, 0)]))[2 * rate :]

    weight, total = smooth(np.ones_like(time)), np.zeros_like(signals)
    for frequency in hertz:
        for wave in (np.cos(2 * np.pi * frequency * time), np.sin(2 * np.pi * frequency * time)):
            total += 2 * wave / weight * np.hstack([smooth(wave * each[:, None]) for each in signals.T])
    return total


@dataclass(frozen=True, eq=False)
class HumInScene:
    mains: int  # Hz
    lines: list[float]  # Hz
    is_in_reference: bool
    without: Scene


def hum_in(scene: Scene, rate: int) -> HumInScene | None:
    """If its lines stand out and are not the noise."""
    settled = len(scene.heard) // 4
    signals = np.hstack([scene.disturbance, scene.heard])[settled:]
    found = [hum for signal in signals.T if (hum := find_hum(signal, rate)) and hum.lines]
    if not found:
        return None
    hum = max(found, key=lambda each: len(each.lines))
    tones = _tones(np.hstack([scene.reference, scene.disturbance]), np.array(hum.lines), rate)
    in_reference, in_error = np.split(tones, [scene.reference.shape[1]], axis=1)
    if np.sum(in_error**2) > 0.5 * np.sum(scene.disturbance**2):
        return None
    upstream = (find_hum(signal, rate) for signal in scene.reference[settled:].T)
    is_in_reference = any(each and each.lines and each.mains == hum.mains for each in upstream)
    without = replace(scene, reference=scene.reference - in_reference, heard=scene.heard - in_error)
    return HumInScene(hum.mains, hum.lines, is_in_reference, without)


def _distortion_products(drive: Array, resonance: float) -> Array:
    """Of one loudspeaker, whose stiffness and force factor change with its cone's excursion x."""
    frequencies = np.fft.rfftfreq(2 * len(drive)) / resonance
    spectrum = np.fft.rfft(drive, 2 * len(drive)) / (1 - frequencies**2 + 1.25j * frequencies)
    x, speed = (np.fft.irfft(each)[: len(drive)] for each in (spectrum, 1j * frequencies * spectrum))
    return np.stack([x**2, x**3, drive * x, drive * x**2, speed * x**2], axis=1)


def _untouched(heard: Array, baseline: list[float] | None, rate: int) -> float:
    """The power at those frequencies where it is as it was before anything played."""
    if baseline is None or (now := total_spectrum(heard, rate)) is None or len(now) != len(baseline):
        return 0
    return float(now[np.abs(decibels(now, np.array(baseline, dtype=float))) < 1].sum())


def distortion_db(scene: Scene, meter: Array, rate: int, baseline: list[float] | None) -> float:
    """By how much quieter it would be without what is a nonlinear function of the control signals."""
    last = slice(max(len(scene.heard) // 4, len(scene.heard) - 12 * rate), None)
    heard, size = filtered(meter, scene.heard[:, scene.target])[last], rate // 8 * 2
    linear = np.hstack([scene.reference, scene.played])[last]
    if 2 * len(heard) // size < 4 * (linear.shape[1] + 5):
        return 0
    without = unexplained(linear, heard, size)
    # The loudspeakers are taken in turn, as there are too few segments for all at once.
    explained = [
        max(
            without
            - unexplained(np.hstack([linear, _distortion_products(drive, hertz / rate)[last]]), heard, size)
            for hertz in _RESONANCES
        )
        for drive in scene.played.T
    ]
    whole = heard.var(axis=0).sum()
    # A steady tone at a multiple of the one that is played looks like its harmonic.
    left = max(whole - np.maximum(explained, 0).sum(), _untouched(heard, baseline, rate), 0.01 * whole)
    return float(decibels(whole, left))


def as_modelled(scene: Scene, rate: int) -> Scene | None:
    """Of a simulation, with the anti-noise that the model predicts. It needs a silent start, for the hiss."""
    silent = int(np.argmax(scene.played.any(axis=1)))
    if not scene.truth.size or silent < rate // 2:
        return None
    hiss = (scene.heard - scene.truth)[:silent]
    hiss = hiss[np.random.default_rng(0).integers(silent, size=len(scene.heard))]
    return replace(scene, heard=scene.heard - scene.disturbance + scene.truth + hiss)


def with_true_paths(scene: Scene) -> tuple[float, Scene]:
    """Of a simulation: the model's error as a share of the anti-noise, and the scene with that put right."""
    wrong, model = (scene.disturbance - scene.truth)[scene.unknown :], scene.model
    played, speakers = scene.played[scene.unknown :], scene.played.shape[1]
    last = slice(-max(scene.scored, min(len(played), 8 * len(model.secondary) * speakers)), None)
    taps = max(
        min(len(model.secondary) + 32, _MOST_UNKNOWNS // speakers, len(played[last]) // (6 * speakers)), 1
    )
    anti_noise = (scene.heard - scene.disturbance)[last]
    if np.sum(wrong[last] ** 2) < 1e-3 * np.sum(anti_noise**2):
        return 0, scene
    error = fit_response(played[last], wrong[last], taps, 1e-6)
    share = np.sum(convolve(error, played)[last] ** 2) / (np.sum(anti_noise**2) + 1e-300)
    parts = dict(
        zip(("secondary", "virtual"), np.split(error, [model.secondary.shape[1]], axis=1), strict=True)
    )
    length = max(taps, len(scene.target_path), len(model.secondary))
    paths = {
        name: fit_length(model.paths[name], length) + fit_length(part, length)
        for name, part in parts.items()
        if part.size
    }
    return float(np.sqrt(share)), replace(scene, model=model.with_paths(paths))


def model_misfit_db(scene: Scene, control_filter: Array, meter: Array, rate: int) -> float:
    """By how much another secondary path explains the error better than the model does, and than none.

    While the weights move, the control signal is more than a filtered reference, and that part is a probe.
    """
    last, size = slice(max(len(scene.heard) // 4, len(control_filter)), None), rate // 4 * 2
    probe = scene.played - convolve(control_filter, scene.reference)
    heard = scene.heard[:, scene.target]
    reference, probe, heard, modelled = (
        filtered(meter, each)[last]
        for each in (scene.reference, probe, heard, heard - convolve(scene.target_path, probe))
    )
    if 2 * len(heard) // size < 6 * (reference.shape[1] + probe.shape[1]):
        return 0
    rivals = min(unexplained(reference, each, size) for each in (heard, modelled))
    return float(decibels(rivals, unexplained(np.hstack([reference, probe]), heard, size)))
