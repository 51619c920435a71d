"""Finds a jump of the loop's delay or gain, or a flipped cable, in the first moments after it.

The weights that worked before say what the noise is: d = -S W x, where with feedback
x holds d itself. With that known, the error microphones
show what the loudspeakers really gave, and that is held against shifted and scaled copies of the model.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array, convolve
from ..control.band import without_wind
from ..control.structure import Structure, references_of
from ..dsp.iir import filtered, frequency_response
from ..dsp.resampling import delayed
from .dither import Evidence, Grid
from .drift import heard_paths
from .model import RigModel

REACH_SECONDS = 0.035  # the largest jump that is looked for
_FINENESS, _CERTAIN = 16, 60  # steps a sample; chi squared
_SAME_GAIN, _SAME_DELAY = 0.15, 0.2  # a smaller change is left to the tracker
_LEAST_GAIN = 0.2  # under which a loudspeaker may be off, and weights that made up for it would be loud later
_CONVINCING, _UNIQUE = 0.05, 2  # the misfit, over that with no jump; the runner-up's, over it


class Powers(NamedTuple):
    """At the error microphones: without control, and with it."""

    noise: float
    residual: float


@dataclass(frozen=True, eq=False)
class Loop:
    """A model and weights, as what they make of a noise."""

    model: RigModel
    path: Array  # from the loudspeakers to what is minimised
    weights: Array  # as the controller has them
    control: Array  # the filter that they make: (taps, loudspeakers, references)
    reference_filter: Array
    structure: Structure
    shift: int = 0  # samples by which the references are made late

    def fed_back(self, played: Array, references: int) -> Array:
        feedback = self.model.feedback
        return np.zeros((len(played), references)) if feedback is None else convolve(feedback, played)

    @property
    def feedback_gain(self) -> float:
        """The peak power gain around the feedback path. The higher, the less error its model may have."""
        if (feedback := self.model.feedback) is None or self.structure == "feedback":
            return 0
        size = 2 * max(len(feedback), len(self.control))
        control, path = (np.fft.rfft(each, size, axis=0) for each in (self.control, feedback))
        passed = frequency_response(self.reference_filter, np.fft.rfftfreq(size))[:, None, None]
        return float(np.sum(np.abs(passed * control[:, :, : path.shape[1]] @ path) ** 2, axis=(1, 2)).max())

    def left(self, references: Array, disturbance: Array) -> Array:
        """What the weights would leave of such a noise."""
        late = np.pad(references, [(self.shift, 0), (0, 0)])[: len(references)]
        seen = references_of(self.structure, late, disturbance)
        return disturbance + convolve(
            self.path, convolve(self.control, filtered(self.reference_filter, seen))
        )


@dataclass(frozen=True, eq=False)
class Jump:
    model: RigModel
    weights: Array
    delay: float  # samples
    flipped: list[str]
    gain: float = 1  # the loudspeakers' mean


@dataclass(frozen=True, eq=False)
class _Guess:
    """heard = the sum of the parts, each with a gain, and all delayed."""

    side: str  # what the gains belong to. A microphone's can only be a sign
    heard: Array  # (samples, mics)
    parts: list[Array]
    may_shift: bool


def _guesses(loop: Loop, raw: Array, played: Array, error: Array) -> Iterator[_Guess]:
    """Weights that worked leave next to nothing of the true noise."""
    model, left = loop.model, loop.left

    def each(signals: Array) -> list[Array]:
        return [signals * chosen for chosen in np.eye(signals.shape[1])]

    fed_back, anti_noise = loop.fed_back(played, raw.shape[1]), convolve(loop.path, played)
    parts = [left(loop.fed_back(one, raw.shape[1]), convolve(loop.path, one)) for one in each(played)]
    yield _Guess("control", left(raw, error), parts, may_shift=True)
    # A generated noise leaves through the same card, so it is delayed with the rest.
    expected = left(fed_back - raw, anti_noise)
    yield _Guess("error", left(0 * raw, error), each(expected), may_shift=model.feedback is None)
    if model.feedback is not None and loop.structure != "feedback":
        parts = [-left(one, 0 * error) for one in each(raw)]
        yield _Guess("reference", left(-fed_back, error - anti_noise), parts, may_shift=False)


def _louder_noise(loop: Loop, raw: Array, played: Array, error: Array) -> _Guess:
    """The loop is as it was, and the noise has changed its level where no reference hears that."""
    references = raw - loop.fed_back(played, raw.shape[1])
    heard = loop.left(0 * raw, error - convolve(loop.path, played))
    return _Guess("noise", heard, [-loop.left(references, 0 * error)], may_shift=False)


def _fit(guess: _Guess, samples: int, reach: int, rate: int) -> tuple[float, float, Array, float]:
    """The misfit, the delay, the gains, and the misfit of the best delay that is not near."""
    stop = len(guess.heard) - reach
    heard = without_wind(guess.heard, rate)[stop - samples : stop]
    parts = np.stack([without_wind(part, rate)[stop - samples - 2 * reach :] for part in guess.parts], axis=2)
    spectrum = np.fft.rfft(parts, 2 * len(parts), axis=0)
    turn = -2j * np.pi * np.fft.rfftfreq(2 * len(parts))[:, None, None]

    def trial(delay: float) -> tuple[float, Array]:
        whole = round(delay)
        moved = parts if delay == whole else np.fft.irfft(spectrum * np.exp(turn * (delay - whole)), axis=0)
        moved = moved[2 * reach - whole :][:samples]
        moved = moved.reshape(heard.size, -1)
        gram = moved.T @ moved
        # A part that hardly plays says nothing of its gain, which then stays 1.
        prior = np.eye(len(gram)) * (1e-6 * np.trace(gram) + 1e-300)
        gains = np.linalg.solve(gram + prior, heard.ravel() @ moved + prior.diagonal())
        gains = gains if guess.side in ("control", "noise") else np.where(gains < 0, -1, 1)
        return float(np.sum((heard.ravel() - moved @ gains) ** 2)), gains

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


def realign(
    loop: Loop, reference: Array, played: Array, error: Array, samples: int, usual: Powers, is_pilot: bool
) -> Jump | None:
    """The last `samples` are from after the trouble began, and those before fill the filters. `reference`
    is as it came. `is_pilot`: nothing else was played."""
    model, reach = loop.model, round(REACH_SECONDS * loop.model.rate)
    guesses = list(_guesses(loop, reference, played, error))
    samples -= reach
    as_before = without_wind(guesses[0].heard - sum(guesses[0].parts), model.rate)[-samples - reach : -reach]
    fits = sorted(
        ((*_fit(guess, samples, reach, model.rate), guess.side) for guess in guesses), key=lambda fit: fit[0]
    )
    misfit, delay, gains, runner_up, side = fits[0]
    # With feedback alone, a flipped microphone and a flipped loudspeaker are the same thing.
    rival = np.inf if loop.structure == "feedback" else fits[1][0]
    # A howl or a tone fits many delays, but a pilot that came on time leaves only the gain in question.
    is_only_gain = abs(delay) < _SAME_DELAY and gains.min() > 0
    if is_pilot and is_only_gain:
        runner_up = rival = np.inf
    # Where control never left little, neither can the fit. So weak a fit would take warmer air for a flip.
    explains_all = is_only_gain and (is_pilot or misfit < _UNIQUE * samples * usual.residual)
    convincing = 1 / _UNIQUE if explains_all else _CONVINCING
    if misfit > convincing * np.sum(as_before**2) or min(runner_up, rival) < _UNIQUE * misfit:
        return None
    # A howl at one frequency can look like any jump, but then the rest of the noise does not fit it.
    if misfit > 0.2 * samples * usual.noise:
        return None
    # Weights that have grown with the noise look like weights that make up for a weaker loudspeaker.
    if _UNIQUE * _fit(_louder_noise(loop, reference, played, error), samples, reach, model.rate)[0] < misfit:
        return None
    gains = np.where(np.abs(np.abs(gains) - 1) < _SAME_GAIN, np.sign(gains), gains)
    delay *= abs(delay) >= _SAME_DELAY
    if (not delay and np.all(gains == 1)) or np.abs(gains).min() < _LEAST_GAIN:
        return None
    return _mended(model, loop.weights, loop.structure, side, delay, gains)


def realign_by_dither(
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
    # Clicks make the response noisier than its variance says, which shows in what even the best fit leaves.
    whole = np.sum((np.abs(second.response) ** 2 / second.variance(grid))[:, errors])
    scatter = (whole - 2 * np.abs(scores[best]).sum() + fitting) / expected[:, errors].size
    gain = 4 * (np.abs(scores[best]).sum() - scores[0].sum()) / max(scatter, 1)
    if (
        gain < _CERTAIN
        or np.abs(scores[best]).sum() < 0.8 * fitting
        or (abs(delay) < 0.5 and signs.min() > 0)
    ):
        return None
    return _mended(model, weights, structure, "error", delay if abs(delay) >= 0.5 else 0, signs)


def _mended(
    model: RigModel, weights: Array, structure: Structure, side: str, delay: float, gains: Array
) -> Jump:
    paths, signs = model.paths, np.sign(gains)
    if side == "control":
        paths = {name: path * gains for name, path in paths.items()}
        weights = delayed(weights / gains[:, None], np.array(-delay))[: len(weights)]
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
    flipped = [f"{side}_{i + 1}" for i in np.flatnonzero(signs < 0)]
    return Jump(model.with_paths(paths), weights, delay, flipped, float(np.mean(np.abs(gains))))
