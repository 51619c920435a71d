"""Insertion loss from a run in which control was switched off and on. It rests on the microphones alone."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..config.schema import Config
from ..dsp.spectra import is_hiss
from ..errors import InputError
from ..storage import save_text
from .bands import COLUMNS, Bands, Reduction, bands_csv
from .cycles import Cycle, Plan, Span
from .folder import BANDS, FORMAT_VERSION, VERIFICATION, StoredRun
from .layout import Signals, columns
from .levels import bands_for
from .log import plain
from .mic_faults import fault_during
from .run_bands import calibrations, scored_microphones
from .scoring import scorer_of
from .spans import merged

NEAR_NOISE_DB = 10  # over a microphone's own noise, which then adds 0.5 dB or more to a level
_CANCELLED = 2  # a white sound that control lowers by this factor in power is no hiss
_SLICES = 16  # of the spectrum, in the search for its quietest part


def _overlap(spans: list[list[float]], *others: Span) -> float:
    return sum(max(min(last, end) - max(first, start), 0) for first, last in spans for start, end in others)


class _Analysis:
    def __init__(self, run: StoredRun, config: Config, plan: Plan) -> None:
        self.run, self.bands, self.names = run, bands_for(config), scored_microphones(run.channels)
        self.cycles = [cycle for cycle in plan.cycles if self._was_kept_to(cycle)]
        if len(self.cycles) < 2:
            save_text(run.folder / BANDS, bands_csv(self.bands, {}))  # the run's own would pass for a proof
            raise InputError(
                f"{run.folder}: control was switched off and on as planned fewer than two times, so there is "
                "no result; let it run to its end, and do not mute or resume it meanwhile"
            )

    def off_and_on(self, channels: list[str]) -> tuple[Array, Array]:
        """Powers, as (cycles, bands, channels)."""
        return (
            np.array([self._powers(channels, *cycle.off) for cycle in self.cycles]),
            np.array([self._powers(channels, *cycle.on) for cycle in self.cycles]),
        )

    def fault(self, name: str, cycle: Cycle) -> str | None:
        fault = fault_during(self.run, name, *cycle.whole)
        return fault or ("hearing only its own noise" if self._only_hisses(name, cycle) else None)

    def _only_hisses(self, name: str, cycle: Cycle) -> bool:
        """An open input, or a fan that is off, would pass for control that does nothing."""
        offs, ons = ([self._read(span).named([name]) for span in spans] for spans in (cycle.off, cycle.on))
        with_control = np.var(np.concatenate(ons))
        return any(is_hiss(off).all() and np.var(off) < _CANCELLED * with_control for off in offs)

    def transmitted(self) -> dict[str, Any] | None:
        """The totals of the power that leaves a simulated duct with a cross-section."""
        if not (modes := [self.run.channels[i] for i in columns(self.run.channels, "outlet")]):
            return None
        off, on = (powers.sum(axis=2) for powers in self.off_and_on(modes))
        if scorer_of(self.run).is_off(off[:, -1].mean(), "outlet"):
            return None
        totals = self.bands.split(Reduction(off, on).figures)[2]
        return {total: dict(zip(COLUMNS[2:], figures, strict=True)) for total, figures in totals.items()}

    def _read(self, span: Span) -> Signals:
        return self.run.read(*map(self.run.frame_at, span))

    def _powers(self, channels: list[str], *spans: Span) -> Array:
        return np.asarray(
            np.mean([self.bands.powers(self._read(at).named(channels))[0] for at in spans], axis=0)
        )

    def _was_kept_to(self, cycle: Cycle) -> bool:
        run, sample = self.run, 1.5 / self.run.rate
        is_recorded = (
            run.start_s <= cycle.whole[0] and cycle.whole[1] <= run.start_s + run.frames / run.rate + sample
        )
        return (
            is_recorded
            and _overlap(run.mutes, *cycle.on) <= sample
            and not any(self._read((start, end - sample))["control"].any() for start, end in cycle.off)
        )

    def own_noise(self, config: Config, silence: Signals | None) -> tuple[Array, str]:
        """(bands, microphones), and how it was found."""
        if silence:
            return self.bands.powers(silence.named(self.names))[0], "measured"
        if config.simulation and not (config.simulation.replay or config.simulation.recording):
            hiss = np.array([self.run.summary["self_noise_powers"][name] for name in self.names])
            noise = self.bands.of_white(hiss * 2 / self.run.rate)
            if winds := [name for name in self.run.channels if "turbulence" in name]:
                noise += self._powers(winds, *(span for cycle in self.cycles for span in cycle.off))
            return noise, "simulated"
        return self.bands.of_white(self._least_density()), "estimated"

    def _least_density(self) -> Array:
        """A microphone's hiss is white, so it is no stronger than the quietest part of the spectrum."""
        densities = []
        for cycle in self.cycles:
            hertz, spectrum = self.bands.spectrum(self._read(cycle.on[-1]).named(self.names))
            inside = np.abs(spectrum[(hertz > self.bands.edges[0]) & (hertz < self.bands.edges[-1])]) ** 2
            densities.append([part.mean(axis=0) / hertz[1] for part in np.array_split(inside, _SLICES)])
        return np.asarray(np.median(densities, axis=0).min(axis=0))


def _by_band(bands: Bands, reduction: Reduction, own_noise: Array) -> dict[str, Any]:
    is_near = np.minimum(reduction.off_db, reduction.on_db) < 10 * np.log10(own_noise + 1e-30) + NEAR_NOISE_DB
    rows = np.array(
        [
            dict(zip(COLUMNS[2:], figures, strict=True)) | {"near_own_noise": near}
            for figures, near in zip(reduction.figures, is_near, strict=True)
        ]
    )
    return dict(zip(("thirds", "octaves", "totals"), bands.split(rows), strict=True))


def write_verification(run: StoredRun, config: Config, plan: Plan, silence: Signals | None) -> None:
    """Writes verification.json and bands.csv. `silence` is what the microphones gave with no noise."""
    analysis, reductions, microphones = _Analysis(run, config, plan), {}, {}
    bands, cycles, names = analysis.bands, analysis.cycles, analysis.names
    off, on = analysis.off_and_on(names)
    own_noise, own_noise_from = analysis.own_noise(config, silence)
    for mic, (name, gain) in enumerate(zip(names, calibrations(config, names), strict=True)):
        faults = [analysis.fault(name, cycle) for cycle in cycles]
        sound = np.array([fault is None for fault in faults])
        microphones[name] = {
            "unit": "dBFS" if config.full_scale_db_spl(name) is None else "dB SPL",
            "cycles": sound.sum(),
            "faults": sorted(set(filter(None, faults))),
        }
        if sound.sum() >= 2:
            reductions[name] = Reduction(gain * off[sound, :, mic], gain * on[sound, :, mic])
            microphones[name] |= _by_band(bands, reductions[name], gain * own_noise[:, mic])
    interruptions = merged([*run.untrusted, *run.summary.get("outage_spans_s", [])])
    result = {
        "version": FORMAT_VERSION,
        "planned_cycles": plan.count,
        "seconds": plan.seconds,
        "cycles_s": [cycle._asdict() for cycle in cycles],
        "interrupted_s": sum(_overlap(interruptions, *cycle.on) for cycle in cycles),
        "range_hz": bands.edges[[0, -1]],
        "own_noise": own_noise_from,
        "microphones": microphones,
        "transmitted": analysis.transmitted(),
    }
    save_text(run.folder / BANDS, bands_csv(bands, reductions))
    save_text(run.folder / VERIFICATION, json.dumps(plain(result), indent=1) + "\n")


def read_verification(folder: Path) -> dict[str, Any] | None:
    """None for a run that `ancd verify` did not make."""
    file = folder / VERIFICATION
    if not file.exists():
        return None
    try:
        result = dict(json.loads(file.read_bytes()))
        is_newer = result["version"] > FORMAT_VERSION
    except (OSError, ValueError, TypeError, KeyError):
        raise InputError(f"{file}: is damaged; restore it") from None
    if is_newer:
        raise InputError(f"{file}: has format version {result['version']}; upgrade ancd to read it")
    return result
