"""What keeps a run from doing better. Each cause is named only on evidence from the recording."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..acoustics.spectra import coherence, power_spectrum, third_octaves
from ..arrays import convolve, decibels
from ..control.long_filter import choose_length, most_to_try, try_lengths
from ..limits import MAX_TAPS
from ..records.folder import StoredRun
from ..records.scoring import scorer_of, total_spectrum
from .limit import BestFixed, Recording

_WORTH_DB = 2
_FAIR_TAPS = 1000  # or a second reference would pass for what more taps would gain too
_LEAD_SECONDS = 0.024
_WRONG_MODEL, _DECLINE_DB = 0.03, 6
MODEL = "the model"


class Cause(NamedTuple):
    gain_db: float  # if it were gone
    text: str


def _coherent_db(recording: Recording) -> float | None:
    """How much quieter it would be without all that the references explain of what is left."""
    size, inputs = recording.rate // 4 * 2, recording.reference.shape[1]
    segments = 2 * len(recording.heard) // size - 1
    if recording.structure == "feedback" or segments < 6 * inputs:
        return None
    # By chance alone, each input explains one segment's worth.
    unexplained = (1 - coherence(recording.reference, recording.heard, size)) / (1 - inputs / segments)
    power = power_spectrum(recording.heard, size)
    return float(decibels(power.sum(), np.sum(power * unexplained)))


def _output_limit(run: StoredRun, recording: Recording, best: BestFixed | None, taps: int) -> Cause | None:
    limit, start = run.summary["output_limit"], run.frames - len(recording.heard)
    raw = run.read(start, run.frames)
    cut = np.any(np.abs(raw["control"]) >= 0.999 * limit, axis=1)
    if not cut.any() or best is None:
        return None
    # The best filter is free to be loud outside the band, which says nothing of the limit.
    control = convolve(best.weights, recording.inputs)
    settled = min(len(recording.path) + taps, len(cut) // 2)
    left = (
        recording.disturbance + convolve(recording.path, u)
        for u in (np.clip(control, -limit, limit), control)
    )
    lost = min(float(decibels(*(np.sum(each[settled:] ** 2) for each in left))), best.gain_db)
    text = (
        f"the output limit: it cut {100 * cut.mean():.2g} % of the samples; turn the amplifier up and "
        "measure again, "
        "or turn the noise down"
    )
    return Cause(lost, text) if lost > 1 else None


def _unheard_noise(recording: Recording, taps: int) -> list[Cause]:
    if recording.structure != "feedforward":
        return []
    hybrid = replace(recording, structure="hybrid").regression()
    if (taps := min(taps, most_to_try(hybrid))) < 1:
        return []
    (both,), (alone,) = (try_lengths(each, [taps]) for each in (hybrid, recording.regression()))
    gain = both.attenuation_db - alone.attenuation_db
    return [
        Cause(gain, f"a noise that the reference does not hear: `structure: hybrid` would gain {gain:.0f} dB")
    ]


def _length_and_causality(recording: Recording, taps: int) -> list[Cause] | None:
    choice = choose_length(recording.regression(), taps, MAX_TAPS)
    if choice is None:
        return None
    present, chosen = choice
    longer = chosen.attenuation_db - present.attenuation_db
    causes = [Cause(longer, f"taps: {chosen.taps} of them would gain {longer:.0f} dB")]
    if recording.structure == "feedback":
        return causes
    lead = round(_LEAD_SECONDS * recording.rate)
    earlier = recording.regression(lead)
    if chosen.taps + lead <= 1.3 * most_to_try(earlier):
        # Against a filter just as long, so that its extra taps do not pass for time.
        (with_lead,), (without,) = (
            try_lengths(each, [chosen.taps + lead]) for each in (earlier, recording.regression())
        )
        gain = with_lead.attenuation_db - without.attenuation_db
        cure = "cut the latency, or move the reference upstream"
        causes.append(
            Cause(
                gain,
                f"causality: a reference {1000 * _LEAD_SECONDS:.0f} ms earlier would gain {gain:.0f} "
                f"dB; {cure}",
            )
        )
    return causes


def _has_declined(run: StoredRun, recording: Recording) -> float | None:
    """By how many dB from its best, if the noise is of the kind that it was."""
    history, now = run.history(), total_spectrum(recording.disturbance, run.rate)
    before = run.summary.get("baseline_spectrum")
    if (
        history is None
        or now is None
        or before is None
        or any(event.get("do") for event in run.events if event.get("do") != "temperature")
    ):
        return None
    then, now = (third_octaves(np.array(power, dtype=float), run.rate)[1] for power in (before, now))
    powers = np.stack([history["modelled"], history["heard"]])
    powers = powers[:, np.isfinite(powers).all(axis=0)]
    # Over five points, so that a noise that comes and goes is no decline.
    attenuation = decibels(*(np.convolve(np.r_[0, each], np.ones(5))[5:-4] for each in powers))
    if len(attenuation) < 4 or np.minimum(then, now).sum() < 0.4 * max(then.sum(), now.sum()):
        return None
    decline = float(attenuation.max() - attenuation[-1])
    return decline if decline > _DECLINE_DB else None


def _model(run: StoredRun, recording: Recording) -> str | None:
    cure = "measure again with `ancd identify`, and keep identification.follow on"
    if truth := scorer_of(run).truth(recording.target):
        settled = len(recording.path)
        played = recording.signals["control"][settled:]
        wrong = (recording.disturbance - recording.signals[truth])[settled:]
        anti_noise = (recording.heard - recording.disturbance)[settled:]
        size = recording.rate // 4 * 2
        if len(played) > 6 * size * played.shape[1]:
            # The microphones' own noise is in it too, but has nothing to do with what was played.
            chance = played.shape[1] * size / len(played)
            share = (
                np.sum((coherence(played, wrong, size) - chance) * power_spectrum(wrong, size))
                / anti_noise.var(axis=0).sum()
            )
            if share > _WRONG_MODEL:
                return f"{MODEL}: it is {100 * np.sqrt(share):.0f} % off the simulated duct; {cure}"
    if decline := _has_declined(run, recording):
        return f"{MODEL}: the rig has changed, since the same noise was once {decline:.0f} dB quieter; {cure}"
    return None


def held_back_by(run: StoredRun, recording: Recording, best: BestFixed | None) -> str:
    taps, played = run.summary["taps"], recording.signals["control"]
    if np.abs(played[-len(played) // 8 :]).max() < 1e-9 * recording.heard.std():
        return "nothing was playing: control was muted, by the guard or on request"
    coherent = _coherent_db(recording)
    behind = 0.0 if best is None else best.gain_db - best.overfit_db
    if recording.structure == "feedback":
        behind -= _WORTH_DB  # the best filter has no margin of stability, and the run's has
    if max(coherent or 0, behind) > _WORTH_DB and (model := _model(run, recording)):
        return model
    tried = _length_and_causality(recording, taps)
    unheard = _unheard_noise(recording, max(taps, _FAIR_TAPS))
    causes = [cause for cause in [*(tried or []), *unheard] if cause.gain_db > _WORTH_DB]
    if cut := _output_limit(run, recording, best, taps):
        causes.append(cut)
    elif behind > _WORTH_DB:
        other = (
            "a longer controller.window"
            if run.summary["algorithm"] == "mixed-rls"
            else "mixed-rls with its defaults"
        )
        cure = f"give it longer, or try {other}"
        causes.append(Cause(behind, f"adaptation: a fixed filter as long would gain {behind:.0f} dB; {cure}"))
    if causes:
        return max(causes).text
    if tried is not None and best is not None and recording.structure == "feedback":
        return "the loop's delay: what is left cannot be predicted that far ahead, and would need a reference"
    if tried is None or coherent is None or best is None:
        return "not known: the filter is too large, or the recording too short, to try others"
    if coherent < _WORTH_DB:
        share = 100 * min(10 ** (-coherent / 10), 1)
        return (
            f"coherence: {share:.0f} % of what is left is not in the reference, such as the "
            "microphones' own noise, "
            "wind, or another source"
        )
    if recording.path.shape[1] > recording.path.shape[2]:
        return (
            "too few loudspeakers: what is left is in the reference, but they cannot cancel it at every "
            "microphone"
        )
    return "not known: what is left is in the reference, but more taps or less latency would gain little"
