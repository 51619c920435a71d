"""`simulation.replay`: the noise and the paths of an earlier run, as a simulated rig."""

from dataclasses import dataclass, replace

import numpy as np

from ..acoustics.duct import Duct
from ..arrays import Array, convolve
from ..dsp.resampling import resampled_signal
from ..errors import InputError
from ..identification.model import RigModel
from ..records.folder import MODEL
from ..validation import validate
from .past_run import PastRun
from .plant import RecordedNoise, TruePaths
from .splicing import misfits, shortest_stretch

_MARGIN_SECONDS = 0.5  # a fault is there a little before it shows, and rings a little after
_PIECE = 1 << 16


@dataclass(frozen=True, eq=False)
class Replay:
    paths: TruePaths
    model: RigModel
    noise_lead: int | None  # as StoredFilter has it
    notes: list[str]


def model_of(run: PastRun) -> RigModel:
    """A run with no model still has paths if its duct was simulated."""
    if run.model:
        return run.model
    if duct := run.setting("simulation.duct"):
        return TruePaths.of_duct(validate(Duct, duct), run.rate).as_model(run.rate)
    raise InputError(
        f"{run.folder}: has no {MODEL}, since {run.summary['algorithm']} measures no paths; put one from "
        "`ancd identify` into the folder under that name"
    )


def _changes_the_paths(event: dict) -> bool:
    if event["event"] == "model_aligned":
        delay, gain = (np.max(np.abs(event.get(key, 0))) for key in ("delay_samples", "gain_db"))
        return bool(event.get("polarity_flipped") or delay > 0.2 or gain > 1)
    return event["event"] in ("identification_started", "jump_mended")


def _doubtful_seconds(run: PastRun) -> list[list[float]]:
    """Its pauses, and the microphones' faults, which the first two releases only logged."""
    spans = [list(pause) for pause in run.untrusted]
    faulty: dict[str | None, float] = {}
    for event in run.events:
        name, microphone = event["event"], event.get("microphone")
        if str(microphone).startswith("monitor"):  # a replay has none
            continue
        if (
            name in ("microphone_dead", "microphone_clipping", "microphone_nan")
            and event.get("t") is not None
        ):
            faulty.setdefault(microphone, event["t"])
        elif name == "microphone_recovered" and microphone in faulty:
            spans.append([faulty.pop(microphone), event["t"]])
    # The log thins out repeats, so a fault that never ends there is taken to be short.
    return sorted(spans + [[began, began + 1] for began in faulty.values()])


def _changes_at(run: PastRun) -> list[float]:
    return [event["t"] for event in run.events if event.get("t") and _changes_the_paths(event)]


def trusted_frames(run: PastRun, path_taps: int) -> list[range]:
    """Stretches in which the rig was in order, and its paths did not jump."""
    # What was played before a recording's first sample is not known.
    start, found = min(path_taps, run.frames // 4) if run.start_s else 0, []
    for first, last in sorted(_doubtful_seconds(run) + [[when - 1, when] for when in _changes_at(run)]):
        found.append(range(start, run.frame_at(first - _MARGIN_SECONDS)))
        start = max(start, run.frame_at(last + _MARGIN_SECONDS))
    found = [each for each in [*found, range(start, run.frames)] if len(each)]
    return [each for each in found if len(each) >= shortest_stretch(run.rate)] or sorted(found, key=len)[-1:]


def _with_the_last_paths(run: PastRun, frames: list[range], noises: list[Array]) -> list[Array]:
    """The model is from the run's end. Where the paths were others, it makes another disturbance."""
    changed = (max(_changes_at(run), default=0) - run.start_s) * run.rate
    since = [noise for each, noise in zip(frames, noises, strict=True) if each.start >= changed]
    if not since or len(since) == len(noises):
        return since
    earlier, references = noises[: -len(since)], run.count("reference")
    if not references:
        return since
    usual, *others = misfits(max(since, key=len), earlier, references, run.rate)
    return [
        noise for noise, misfit in zip(earlier, others, strict=True) if misfit < max(3 * usual, 0.01)
    ] + since


def _noise_in(run: PastRun, frames: range, model: RigModel, virtual: int) -> Array:
    """References, then the error and virtual microphones without the anti-noise, then any known wind."""
    paths = {"error": model.secondary} | ({"virtual": model.virtual} if virtual else {})
    lead, pieces = max(len(path) for path in model.paths.values()), []
    for start in frames[::_PIECE]:
        signals = run.read(max(start - lead, 0), min(start + _PIECE, frames.stop))
        heard = [
            signals[kind] - convolve(np.asarray(path), signals["control"]) for kind, path in paths.items()
        ]
        wind = np.hstack([signals["turbulence"], signals["virtual_turbulence"][:, :virtual]])
        noise = np.hstack(heard) - (wind if wind.size else 0)
        pieces.append(np.hstack([signals["reference"], noise, wind])[min(start, lead) :])
    return np.concatenate(pieces)


def replay_of(run: PastRun, rate: int) -> Replay:
    model, references, notes = model_of(run), run.count("reference"), []
    if model.secondary.shape[1:] != (run.count("error"), run.count("control")) or (
        model.feedback is not None and model.feedback.shape[1] != references
    ):
        raise InputError(f"{run.folder / MODEL}: is for other channels than the run's; restore it")
    model = model.at_rate(run.rate)
    virtual = run.count("virtual") * (model.virtual is not None)
    frames = trusted_frames(run, len(model.secondary))
    noises = _with_the_last_paths(run, frames, [_noise_in(run, each, model, virtual) for each in frames])
    kept = sum(map(len, noises))
    if kept < run.rate // 4:
        raise InputError(
            f"{run.folder}: has no stretch to replay: it is too short, or its rig was at fault or had just "
            "changed when it ended; name another run"
        )
    stretches = [resampled_signal(noise, run.rate, rate) for noise in noises]
    if (lost := (run.frames - kept) / run.rate) >= 1:
        notes.append(
            f"{lost:.1f} s are left out, in which the rig was being measured, was at fault, or had other "
            "paths than at the end"
        )
    if rate != run.rate:
        notes.append(f"resampled from {run.rate} Hz, but the converters' delay and band stay as they were")
    if run.noise_lead is None and references and model.feedback is None:
        notes.append(
            "its model holds no feedback path, so what its loudspeakers played stays in the reference"
        )

    model = model.at_rate(rate)
    speakers, errors = run.count("control"), run.count("error")
    feedback = np.zeros((1, references, speakers)) if model.feedback is None else model.feedback
    to_virtual = model.virtual if virtual and model.virtual is not None else np.zeros((1, 0, speakers))
    noise = RecordedNoise(stretches, references, errors + virtual, rate)
    paths = TruePaths.with_recording(noise, feedback, model.secondary, to_virtual)
    return Replay(paths, replace(model, feedback=feedback if references else None), run.noise_lead, notes)
