"""A run's result in bands: what bands.csv holds, and its dB(A)."""

import numpy as np

from ..arrays import Array
from ..config.schema import Config
from .bands import Reduction, pooled
from .folder import StoredRun
from .layout import Signals, columns
from .levels import bands_for, pressure_gain
from .meter import Meter
from .scoring import MICROPHONES, scored_frames, scorer_of, unpaused

_PARTS = 4  # of the time that is scored, whose spread gives the uncertainty
_MOST_FRAMES = 1 << 17


def scored_microphones(channels: list[str]) -> list[str]:
    return [channels[i] for kind in MICROPHONES for i in columns(channels, kind)]


def truths_of(microphones: list[str]) -> list[str]:
    """The channels that hold their true disturbances in a simulation."""
    kinds = (name.rpartition("_") for name in microphones)
    return [f"{MICROPHONES[kind]}_{number}" for kind, _, number in kinds]


def calibrations(config: Config, microphones: list[str]) -> Array:
    """Factors on power that make levels dB SPL; 1 where they stay relative to full scale."""
    scales = map(config.full_scale_db_spl, microphones)
    return np.array([1 if scale is None else pressure_gain(scale) for scale in scales])


def run_reductions(run: StoredRun, config: Config, baseline: Signals | None) -> dict[str, Reduction]:
    """Over the time that is scored: against the true disturbance in a simulation, and else the baseline."""
    run, bands, summary = run.scored_part(), bands_for(config), run.summary
    names = [
        name for name in scored_microphones(run.channels) if name not in summary.get("unscored_mics", ())
    ]
    if isinstance(frames := scored_frames(run), str):
        return {}
    frames = frames[-_MOST_FRAMES:]
    values = unpaused(run, frames.start, run.read(frames.start, frames.stop).values)
    if len(values) < run.rate // 8:
        return {}
    sound = Meter(run.channels, run.rate, None)(values)
    on, off = bands.powers(sound.named(names), _PARTS), None
    if summary["simulated"] and "no_figure" not in summary:
        own_noise = np.array([summary["self_noise_powers"].get(name, 0) for name in names]) * 2 / run.rate
        off = bands.powers(sound.named(truths_of(names)), _PARTS) + bands.of_white(own_noise)
    elif baseline and "no_figure" not in summary:
        off = bands.powers(baseline.named(names), _PARTS)
    return {
        name: Reduction(None if off is None else gain * off[:, :, mic], gain * on[:, :, mic])
        for mic, (name, gain) in enumerate(zip(names, calibrations(config, names), strict=True))
    }


def a_weighted_db(run: StoredRun, config: Config, reductions: dict[str, Reduction]) -> float | None:
    """Where quiet is wanted, over all bands."""
    kind = scorer_of(run).target
    together = pooled(each for name, each in reductions.items() if name.rpartition("_")[0] == kind)
    return None if together is None else round(float(bands_for(config).split(together.db)[2]["A"]), 2)
