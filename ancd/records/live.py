"""The last second as spectra, for `ancd top` and `ancd view`. The socket's threads call these."""

import base64
from typing import Any

import numpy as np

from ..arrays import Array, convolve, decibels
from ..dsp.spectra import third_octaves
from .layout import Signals
from .levels import HIGHEST, bands_for
from .readings import Readings
from .scoring import Scorer, total_spectrum

_MOST_FILTERS = 4


def _as_picked_up(scorer: Scorer, signals: Signals, truth: str) -> Array:
    """With a simulated microphone's wind, and noise like its own. Or control would seem to add them."""
    wind = signals["virtual_turbulence" if scorer.target == "virtual" else "turbulence"]
    sound = signals[truth] + wind if wind.shape == signals[truth].shape else signals[truth]
    powers = [scorer.self_noise.get(f"{scorer.target}_{i + 1}", 0) for i in range(sound.shape[1])]
    return np.asarray(sound + np.sqrt(powers) * np.random.default_rng().standard_normal(sound.shape))


def band_spectra(readings: Readings) -> dict[str, Any]:
    """Third octaves in dB."""
    last, target, rate = readings.last_second, readings.scorer.target, readings.config.rate
    if last is None:
        return {}
    truth = readings.scorer.truth(target)
    pair = {
        "before": total_spectrum(_as_picked_up(readings.scorer, last, truth), rate)
        if truth
        else readings.baseline_spectrum,
        "after": total_spectrum(last[target], rate),
    }
    bands = {name: third_octaves(power, rate) for name, power in pair.items() if power is not None}
    return {"hertz": bands["after"][0]} | {name: decibels(power) for name, (_, power) in bands.items()}


def _packed(values: Array) -> str:
    """As little-endian float32, which costs the supervisor a tenth of what JSON's numbers would."""
    return base64.b64encode(np.nan_to_num(values).astype("<f4").tobytes()).decode()


def _tone_powers(signal: Array, size: int) -> Array:
    """Scaled so that a tone's peak is its power, and padded so that no peak falls between two bins."""
    window = np.hanning(size + 1)[:-1]
    segments = np.lib.stride_tricks.sliding_window_view(signal - signal.mean(), size)[:: -(size // 2)]
    return np.asarray(
        2 * np.mean(np.abs(np.fft.rfft(segments * window, 2 * size)) ** 2, axis=0) / window.sum() ** 2
    )


def _without_control(readings: Readings, signals: Signals) -> tuple[str, Array | None]:
    target = readings.scorer.target
    if truth := readings.scorer.truth(target):
        return "true", _as_picked_up(readings.scorer, signals, truth)[:, 0]
    if target == "error" and readings.secondary is not None:
        return "estimated", signals[target][:, 0] - convolve(readings.secondary[:, :1], signals["control"])[
            :, 0
        ]
    return "baseline", None if readings.baseline is None else readings.baseline[target][:, 0]


def narrow_spectra(readings: Readings) -> dict[str, Any] | None:
    """At the first microphone where quiet is wanted."""
    signals, rate = readings.latest(), readings.config.rate
    size = min(rate // 4 * 2, 4096)
    if signals is None:
        return None
    name, hertz = f"{readings.scorer.target}_1", np.fft.rfftfreq(2 * size, 1 / rate)
    hertz = hertz[hertz <= HIGHEST * rate]
    gain = readings.levels.gains.get(name, 1) / bands_for(readings.config).resampler_gain(hertz)
    source, before = _without_control(readings, signals)
    pair = {"before": before, "after": signals.named([name])[:, 0]}
    spectra = {
        key: _packed(decibels(gain * _tone_powers(signal[-rate:], size)[: len(hertz)]))
        for key, signal in pair.items()
        if signal is not None and len(signal) >= size
    }
    unit = "dB SPL" if name in readings.levels.gains else "dBFS"
    return {"microphone": name, "step_hz": hertz[1], "unit": unit, "before_is": source} | spectra


def filters(weights: Array | None) -> list[str]:
    return [] if weights is None else list(map(_packed, weights.reshape(len(weights), -1).T[:_MOST_FILTERS]))
