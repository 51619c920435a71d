"""Finds a jump of the loop's delay, or a flipped cable, in the first moments after it.

The weights that worked before say what the noise is: d = -S W x, where with feedback
x holds d itself. With that known, the error microphones
show what the loudspeakers really gave, and that is held against shifted and flipped copies of the model.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...acoustics.iir import filtered
from ...acoustics.path import trimmed
from ...acoustics.resampling import delayed
from ...arrays import Array, convolve
from ...control.band import without_wind
from ...control.structure import Structure, references_of
from ...identification.drift import heard_paths
from ...identification.model import RigModel
from .dither import Evidence, Grid

REACH_SECONDS = 0.035  # the largest jump that is looked for
_FINENESS, _CERTAIN = 16, 60  # steps a sample; chi squared
_CONVINCING, _UNIQUE = 0.05, 2  # the misfit, over that with no jump; the runner-up's, over it


@dataclass(frozen=True, eq=False)
class Loop:
    """As it was while it worked."""

    model: RigModel
    weights: Array  # as the controller has them
    control: Array  # the filter that they make: (taps, loudspeakers, references)
    reference_filter: Array
    structure: Structure
    noise_power: float  # at the error microphones, without control
    attenuation_db: float


@dataclass(frozen=True, eq=False)
class Jump:
    model: RigModel
    weights: Array
    delay: float  # samples
    flipped: list[str]


@dataclass(frozen=True, eq=False)
class _Guess:
    """heard = the sum of the parts, each with a sign, and all delayed."""

    side: str  # what the signs belong to
    heard: Array  # (samples, mics)
    parts: list[Array]
    may_shift: bool


def _guesses(loop: Loop, reference: Array, played: Array, error: Array) -> Iterator[_Guess]:
    model = loop.model
    feedback = (
        np.zeros((1, reference.shape[1], played.shape[1])) if model.feedback is None else model.feedback
    )

    def left(references: Array, disturbance: Array) -> Array:
        """What the old weights would leave of such a noise: next to nothing, if it is the true one."""
        seen = filtered(loop.reference_filter, references_of(loop.structure, references, disturbance))
        return disturbance + convolve(model.secondary, convolve(loop.control, seen))

    def each(signals: Array) -> list[Array]:
        return [signals * chosen for chosen in np.eye(signals.shape[1])]

    raw, anti_noise = reference + convolve(feedback, played), convolve(model.secondary, played)
    parts = [left(convolve(feedback, one), convolve(model.secondary, one)) for one in each(played)]
    yield _Guess("control", left(raw, error), parts, may_shift=True)
    # A generated noise leaves through the same card, so it is delayed with the rest.
    expected = left(-reference, anti_noise)
    yield _Guess("error", left(0 * raw, error), each(expected), may_shift=model.feedback is None)
    if model.feedback is not None and loop.structure != "feedback":
        parts = [-left(one, 0 * error) for one in each(raw)]
        yield _Guess("reference", left(reference - raw, error - anti_noise), parts, may_shift=False)


def _fit(guess: _Guess, samples: int, reach: int, rate: int) -> tuple[float, float, Array, float]:
    """The misfit, the delay, the signs, and the misfit of the best delay that is not near."""
    stop = len(guess.heard) - reach
    heard = without_wind(guess.heard, rate)[stop - samples : stop]
    parts = np.stack([without_wind(part, rate)[stop - samples - 2 * reach :] for part in guess.parts], axis=2)
    spectrum = np.fft.rfft(parts, 2 * len(parts), axis=0)
    turn = -2j * np.pi * np.fft.rfftfreq(2 * len(parts))[:, None, None]

    def trial(delay: float) -> tuple[float, Array]:
        whole = round(delay)
        moved = parts if delay == whole else np.fft.irfft(spectrum * np.exp(turn * (delay - whole)), axis=0)
        moved = moved[2 * reach - whole :][:samples]
        signs = np.where(np.linalg.lstsq(moved.reshape(heard.size, -1), heard.ravel())[0] < 0, -1, 1)
        return float(np.sum((heard - moved @ signs) ** 2)), signs

    if not guess.may_shift:
        return trial(0)[0], 0, trial(0)[1], np.inf
    coarse = np.array([trial(delay)[0] for delay in range(-reach, reach + 1)])
    dips = 1 + np.flatnonzero((coarse[1:-1] <= coarse[:-2]) & (coarse[1:-1] <= coarse[2:]))
    found = []
    for dip in dips[np.argsort(coarse[dips])[:6]]:
        delay = float(dip - reach)
        for step in (0.5, 0.05):
            early, middle, late = (trial(delay + offset)[0] for offset in (-step, 0, step))
            delay += float(
                np.clip(step * (early - late) / max(2 * (early + late - 2 * middle), 1e-300), -0.7, 0.7)
            )
        found.append((trial(delay)[0], delay))
    (misfit, delay), (runner_up, _) = sorted([*found, (np.inf, 0), (np.inf, 0)])[:2]
    return misfit, delay, trial(delay)[1], runner_up


def advise_jump(loop: Loop, reference: Array, played: Array, error: Array, samples: int) -> Jump | None:
    """The last `samples` are from after the trouble began, and those before fill the filters."""
    model, reach = loop.model, round(REACH_SECONDS * loop.model.rate)
    guesses = list(_guesses(loop, reference, played, error))
    samples -= reach
    as_before = without_wind(guesses[0].heard - sum(guesses[0].parts), model.rate)[-samples - reach : -reach]
    fits = sorted(
        ((*_fit(guess, samples, reach, model.rate), guess.side) for guess in guesses), key=lambda fit: fit[0]
    )
    misfit, delay, signs, runner_up, side = fits[0]
    # With feedback alone, a flipped microphone and a flipped loudspeaker are the same thing.
    rival = np.inf if loop.structure == "feedback" else fits[1][0]
    if misfit > _CONVINCING * np.sum(as_before**2) or min(runner_up, rival) < _UNIQUE * misfit:
        return None
    # A howl at one frequency can look like any jump, but then the rest of the noise does not fit it.
    if misfit > 0.2 * samples * loop.noise_power:
        return None
    if abs(delay) < 0.2:
        if signs.min() > 0:
            return None
        delay = 0

    return _mended(model, loop.weights, loop.structure, side, delay, signs)


def advise_quiet_jump(
    second: Evidence, model: RigModel, weights: Array, structure: Structure, grid: Grid
) -> Jump | None:
    """A flipped error microphone leaves the duct quiet, and so does a delay that a generated noise shares.
    Only the weights then slowly go wrong. The dither shows it before they have."""
    paths = heard_paths(model)
    errors = slice(paths.shape[1] - model.secondary.shape[1], None)
    expected = second.expected(grid.of(paths), errors.start)
    match = np.zeros((grid.bins.stop, model.secondary.shape[1]), dtype=complex)
    match[grid.bins] = np.sum(second.response * expected.conj() / second.variance(grid), axis=2)[:, errors]
    size = _FINENESS * grid.taps
    scores = np.fft.irfft(match, size, axis=0) * size / 2
    reach = round(REACH_SECONDS * model.rate) * _FINENESS * (model.feedback is None)
    lags = np.arange(-reach, reach + 1)
    best = int(lags[np.argmax(np.abs(scores[lags]).sum(axis=1))])
    signs, delay = np.where(scores[best] < 0, -1, 1), best / _FINENESS
    fitting = np.sum((np.abs(expected) ** 2 / second.variance(grid))[:, errors])
    gain = 4 * (np.abs(scores[best]).sum() - scores[0].sum())
    if (
        gain < _CERTAIN
        or np.abs(scores[best]).sum() < 0.8 * fitting
        or (abs(delay) < 0.5 and signs.min() > 0)
    ):
        return None
    return _mended(model, weights, structure, "error", delay if abs(delay) >= 0.5 else 0, signs)


def _mended(
    model: RigModel, weights: Array, structure: Structure, side: str, delay: float, signs: Array
) -> Jump:
    paths = model.paths
    if side == "control":
        paths = {name: path * signs for name, path in paths.items()}
        weights = delayed(weights * signs[:, None], np.array(-delay))[: len(weights)]
    elif side == "error":
        paths["secondary"] = model.secondary * signs[:, None]
        if structure != "feedforward":
            weights = weights * np.r_[np.ones(weights.shape[2] - len(signs)), signs]
    else:
        paths["feedback"], weights = (
            paths["feedback"] * signs[:, None],
            weights * np.r_[signs, np.ones(weights.shape[2] - len(signs))],
        )
    if delay:
        paths = {name: trimmed(delayed(path, np.array(delay)), 1e-9) for name, path in paths.items()}
    return Jump(
        model.with_paths(paths), weights, delay, [f"{side}_{i + 1}" for i in np.flatnonzero(signs < 0)]
    )
