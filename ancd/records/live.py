"""The last second as spectra, for `ancd top` and `ancd view`. The socket's threads call these."""

import base64
from typing import Any

import numpy as np

from ..arrays import Array, convolve, decibels
from ..control.band import meter_filter
from ..dsp.iir import filtered
from ..dsp.spectra import third_octaves
from ..wording import is_estimated, result_db
from .layout import Signals, columns
from .levels import HIGHEST, bands_for
from .readings import Readings
from .scoring import Scorer, total_spectrum

_MOST_FILTERS = 4


def _as_picked_up(scorer: Scorer, signals: Signals, kind: str, truth: str) -> Array:
    """With a simulated microphone's wind, and noise like its own. Or control would seem to add them."""
    wind = signals[truth.replace("disturbance", "turbulence")]
    sound = signals[truth] + wind if wind.shape == signals[truth].shape else signals[truth]
    powers = [scorer.self_noise.get(f"{kind}_{i + 1}", 0) for i in range(sound.shape[1])]
    return np.asarray(sound + np.sqrt(powers) * np.random.default_rng().standard_normal(sound.shape))


def band_spectra(readings: Readings) -> dict[str, Any]:
    """Third octaves in dB."""
    last, target, rate = readings.last_second, readings.scorer.target, readings.config.rate
    if last is None:
        return {}
    truth = readings.scorer.truth(target)
    pair = {
        "before": total_spectrum(_as_picked_up(readings.scorer, last, target, truth), rate)
        if truth
        else readings.baseline_spectrum,
        "after": total_spectrum(last[target], rate),
    }
    if not _is_trusted(readings):
        del pair["before"]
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


def _microphones(readings: Readings) -> list[str]:
    """That can be drawn. Those where quiet is wanted come first."""
    kinds = dict.fromkeys([readings.scorer.target, "error", "virtual", "monitor"])
    return [readings.scorer.channels[i] for kind in kinds for i in columns(readings.scorer.channels, kind)]


def _is_trusted(readings: Readings) -> bool:
    """A microphone with its cable pulled is very quiet, and that is no success."""
    return not readings.faulty and all(frame.trusted for frame in list(readings.health)[-4:])


def _without_control(readings: Readings, signals: Signals, name: str) -> tuple[str, Array | None]:
    kind, _, number = name.rpartition("_")
    mic = int(number) - 1
    if truth := readings.scorer.truth(kind):
        return "true", _as_picked_up(readings.scorer, signals, kind, truth)[:, mic]
    if kind == "error" and readings.secondary is not None:
        anti_noise = convolve(readings.secondary[:, mic : mic + 1], signals["control"])[:, 0]
        return "estimated", signals[kind][:, mic] - anti_noise
    return "baseline", None if readings.baseline is None else readings.baseline[kind][:, mic]


def _narrow_spectra(readings: Readings, signals: Signals, name: str) -> dict[str, Any]:
    rate = readings.config.rate
    size = min(rate // 4 * 2, 4096)
    hertz = np.fft.rfftfreq(2 * size, 1 / rate)
    hertz = hertz[hertz <= HIGHEST * rate]
    gain = readings.levels.gains.get(name, 1) / bands_for(readings.config).resampler_gain(hertz)
    source, before = _without_control(readings, signals, name) if _is_trusted(readings) else (None, None)
    pair = {"before": before, "after": signals.named([name])[:, 0]}
    spectra = {
        key: _packed(decibels(gain * _tone_powers(signal[-rate:], size)[: len(hertz)]))
        for key, signal in pair.items()
        if signal is not None and len(signal) >= size
    }
    unit = "dB SPL" if name in readings.levels.gains else "dBFS"
    return {"microphone": name, "step_hz": hertz[1], "unit": unit, "before_is": source} | spectra


def _estimated_by_mic(readings: Readings, signals: Signals) -> dict[str, float]:
    """At the error microphones, for when the baseline no longer holds."""
    assert readings.secondary is not None
    rate, after = readings.config.rate, signals["error"] - signals["error"].mean(axis=0)
    pair = after - convolve(readings.secondary, signals["control"]), after
    powers = (filtered(meter_filter(readings.band, rate), each)[-rate:].var(axis=0) for each in pair)
    return {f"error_{mic}": round(float(db), 1) for mic, db in enumerate(decibels(*powers), 1)}


def for_the_page(readings: Readings, weights: Array | None, microphone: object) -> dict[str, Any]:
    """The spectra are of that `microphone`, or else of the first where quiet is wanted."""
    names, signals, config = _microphones(readings), readings.latest(), readings.config
    name = str(microphone) if microphone in names else names[0]
    shown: dict[str, Any] = {"microphones": names, "rate": config.rate, "filters": [], "filter_names": []}
    shown["spectra"] = _narrow_spectra(readings, signals, name) if signals else None
    figures = readings.figures
    if (
        signals
        and is_estimated(figures)
        and result_db(figures) is not None
        and readings.secondary is not None
    ):
        shown["estimated_attenuation_by_mic_db"] = _estimated_by_mic(readings, signals)
    if weights is not None:
        # Estimated disturbances come last among the references.
        channels, structure = readings.scorer.channels, config.controller.structure
        given = len(columns(channels, "reference")) * (structure != "feedback")
        fed_back = "error" if readings.scorer.target == "error" else "virtual"
        inputs = [
            f"reference_{i + 1}" if i < given else f"{fed_back}_{i - given + 1}"
            for i in range(weights.shape[2])
        ]
        labels = [
            f"{each} to control_{speaker + 1}" for speaker in range(weights.shape[1]) for each in inputs
        ]
        shown["filters"] = list(map(_packed, weights.reshape(len(weights), -1).T[:_MOST_FILTERS]))
        shown["filter_names"] = labels
    return shown
