"""The best fixed filter on a run's own signals, and what keeps that from doing better."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, convolve, decibels
from ..control.least_squares import MAX_UNKNOWNS, best_fixed_filter
from ..identification.model import RigModel
from ..records.folder import StoredRun
from ..records.scoring import scorer_of

_MOST_SAMPLES = 1 << 16
_WORTH_DB = 2


@dataclass(frozen=True)
class Limit:
    attenuation_db: float
    hint: str


def _fair_db(reference: Array, disturbance: Array, path: Array, taps: int) -> float:
    """Less what the weights gain by fitting noise, so that filters of different lengths compare."""
    share = taps * reference.shape[1] * path.shape[2] / disturbance.size
    if share > 0.3 or share * disturbance.size > MAX_UNKNOWNS / 2:
        return -np.inf
    return best_fixed_filter(reference, disturbance, path, taps).attenuation_db + float(decibels(1 - share))


def _hint(reference: Array, disturbance: Array, path: Array, taps: int, rate: int, cut_db: float) -> str:
    lead = max(round(0.016 * rate), 1)
    now = _fair_db(reference, disturbance, path, taps)
    known = np.isfinite(now)
    earlier = _fair_db(reference[lead:], disturbance[:-lead], path, taps + lead) - now if known else 0
    longer = _fair_db(reference, disturbance, path, 2 * taps + lead) - now if known else 0
    # Causality first: a filter that has to predict is also a loud one.
    if earlier > max(longer, _WORTH_DB):
        return (
            f"causality: a reference {1000 * lead / rate:.0f} ms earlier would gain {earlier:.0f} dB; "
            "cut the latency, or move the reference upstream"
        )
    if cut_db > 1:
        return "the output limit: turn the amplifier up and measure again, or turn the noise down"
    if not known:
        return "not known: the filter is too large, or the recording too short, to try others"
    if longer > _WORTH_DB:
        return f"taps: {2 * taps + lead} of them would gain {longer:.0f} dB"
    if path.shape[1] > path.shape[2]:
        return (
            "coherence, or too few loudspeakers for the microphones; "
            "more taps or less latency would gain little"
        )
    return "coherence: what is left is not in the reference, such as the microphone's own noise"


def find_limit(run: StoredRun, model: RigModel) -> Limit | None:
    """Over the last quarter, like the result. None if there is too little of it."""
    target, taps = scorer_of(run).target, run.summary["taps"]
    path = model.secondary if target == "error" else model.virtual
    if path is None:
        return None
    signals = run.read(max(run.frames - min(run.frames // 4, _MOST_SAMPLES) - len(path), 0), run.frames)
    played = signals["control"]
    reference, disturbance = (
        part[len(path) :] for part in (signals["reference"], signals[target] - convolve(path, played))
    )
    unknowns = taps * reference.shape[1] * played.shape[1]
    if unknowns > min(MAX_UNKNOWNS, len(reference) // 4) or not np.ptp(reference):
        return None
    disturbance = disturbance - disturbance.mean(axis=0)
    best = best_fixed_filter(reference, disturbance, path, taps)
    limit, settled, lost = run.summary["output_limit"], min(len(path) + taps, len(reference) // 2), 0.0
    # The best filter may be loud where the loudspeaker is mute, so it counts only if the run was cut too.
    if np.mean(np.abs(played) >= 0.999 * limit) > 1e-4:
        controls = np.clip(best.control, -limit, limit), best.control
        lost = decibels(*(np.sum((disturbance + convolve(path, u))[settled:] ** 2) for u in controls))
    return Limit(best.attenuation_db, _hint(reference, disturbance, path, taps, run.rate, lost))
