"""Watches a running loop, a frame at a time, by three cumulative sums (Page's CUSUM) for each microphone.

They add up log likelihood ratios, in nats, and never fall below zero. *Deaf* rises while the dither is
missing from the microphone, and *faint* while half of it is, as when one of two loudspeakers is off.
*Changed* rises while the anti-noise is left in it, since good weights leave an error that is orthogonal to
the anti-noise. An alarm blames nothing: it only starts the pilot's test.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..dsp.spectra import is_hiss
from .whitening import TINY, block_starts, whitened

ALARM = 24  # nats; chance gets a sum there about once in e^24 tries
_SUSPECT = 6  # nats of deafness, over which a microphone's figures are not trusted
_MOST_A_BLOCK = 8  # nats, so that no single bang raises an alarm
_ORDER = 12  # of the whitener
_RISE = 2  # of the error over the anti-noise, in power, that makes a correlation between them news
_STEP = 0.7  # of a microphone's power: a fall to less would spoil a figure
_SURE = 6  # standard errors of a frame's level, which is what limits a step at a low rate
_SETTLING = 1000  # samples, and at least a second, in which control that has just begun explains a step
_REMEMBERED = 8  # frames


class Frame(NamedTuple):
    """A quarter of a second, as (samples, microphones): the references, and then the error microphones."""

    heard: Array
    dither: Array  # what the model says that each should hear of the dither or the pilot
    anti_noise: Array  # the same for control, at the error microphones alone
    playing: bool


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the monitor makes of the frames so far. It is also all that it remembers of them."""

    deaf: Array  # nats, for each microphone
    faint: Array  # nats, for each error microphone
    changed: Array  # the same
    hisses: bool = False  # an error microphone does, in the last frame
    levels: list[Array] = field(
        default_factory=list
    )  # of each microphone and the anti-noise, in the last frames
    error_shares: list[Array] = field(default_factory=list)  # the errors' power over the anti-noise's
    same_playing: int = 0  # samples since control was last switched on or off
    playing: bool = False

    @classmethod
    def at_first(cls, references: int, errors: int) -> "Verdict":
        return cls(np.zeros(references + errors), np.zeros(errors), np.zeros(errors), same_playing=1 << 30)

    @property
    def is_trusted(self) -> bool:
        """Whether every error microphone can be taken to hear the duct."""
        return bool(np.all(self.deaf[-len(self.changed) :] < _SUSPECT))


def observe(before: Verdict, frame: Frame, rate: int) -> Verdict:
    heard, errors = frame.heard - frame.heard.mean(axis=0), slice(-len(before.changed), None)
    anti_noise = np.zeros_like(heard)
    anti_noise[:, errors] = frame.anti_noise
    white = whitened(
        heard, np.stack([heard, frame.dither, anti_noise], axis=2), min(_ORDER, len(heard) // 10)
    )
    starts = block_starts(len(white) - 2, rate)

    # Noise is strongest in the lower half of the frequencies, and hiss is not. Wind is taken out too.
    sounds = np.c_[heard, frame.anti_noise.sum(axis=1)]
    level = np.mean((sounds[2:] - sounds[:-2]) ** 2, axis=0)
    same_playing = (before.same_playing + len(heard)) * (frame.playing == before.playing)
    has_stepped = _has_stepped_down(before.levels, level, len(heard)) & (same_playing >= max(rate, _SETTLING))
    evidence, information = _deafness(white[1:-1, :, 0], white[1:-1, :, 1], starts)
    is_blind = information < 1  # the dither is off, or drowned
    hiss = is_hiss(heard)
    # A reference that hears nothing is only missing while the disturbance goes on.
    hiss[: errors.start] &= not hiss[errors].all()
    # An open input hisses, so a step down to hiss counts as deafness until the dither shows otherwise.
    deaf = _accumulated(np.where(has_stepped & hiss, ALARM, before.deaf), evidence * ~is_blind) * (
        hiss | ~is_blind
    )
    half = white[1:-1, errors, 1] / 2
    evidence = _deafness(white[1:-1, errors, 0] - half, half, starts)[0]
    faint = _accumulated(before.faint, evidence) * ~is_blind[errors]

    share = np.mean(white[:, errors, 0] ** 2, axis=0) / (np.mean(white[:, errors, 2] ** 2, axis=0) + TINY)
    changed = np.zeros_like(before.changed)
    if frame.playing and before.error_shares:
        has_risen = share > _RISE * np.median(before.error_shares, axis=0)
        if has_risen.any():
            evidence = _correlation(white[:, errors, 0], white[:, errors, 2], starts)
            changed = _accumulated(before.changed, evidence) * has_risen
    shares = [*before.error_shares, share][-_REMEMBERED:] if frame.playing else before.error_shares
    levels = [*before.levels, level][-4:]
    return Verdict(
        deaf, faint, changed, bool(hiss[errors].any()), levels, shares, same_playing, frame.playing
    )


def _accumulated(total: Array, evidence: Array) -> Array:
    """`evidence` has a row for each block. The sum stops at the alarm, so that it is soon back from one."""
    for nats in np.minimum(evidence, _MOST_A_BLOCK):
        total = np.clip(total + nats, 0, ALARM)
    return total


def _deafness(heard: Array, dither: Array, starts: Array) -> tuple[Array, Array]:
    """For each block, how much likelier it is without the dither than with it, at any level of the noise.
    And the nats that the whole frame would give, on average, if the dither were missing."""
    without, with_it, due = (np.add.reduceat(x**2, starts) + TINY for x in (heard, heard - dither, dither))
    half = len(heard) / len(starts) / 2
    return half * np.log(with_it / without), half * np.sum(np.log1p((due - TINY) / without), axis=0)


def _correlation(error: Array, anti_noise: Array, starts: Array) -> Array:
    """For each block, how much likelier the error is with some of the anti-noise in it, early or late."""
    columns = np.stack([anti_noise[:-2], anti_noise[1:-1], anti_noise[2:], error[1:-1]], axis=2)
    gram = np.add.reduceat(columns[..., :, None] * columns[..., None, :], starts)
    ridge = (1e-6 * gram[..., :1, :1] + TINY) * np.eye(3)
    explained = (gram[..., 3:, :3] @ np.linalg.solve(gram[..., :3, :3] + ridge, gram[..., :3, 3:]))[..., 0, 0]
    left = np.maximum(1 - explained / (gram[..., 3, 3] + TINY), 1e-9)
    # Three fitted numbers explain 1.5 nats by chance, and weights that are still settling a few more.
    return np.asarray(-len(error) / len(starts) / 2 * np.log(left) - _MOST_A_BLOCK)


def _has_stepped_down(earlier: list[Array], level: Array, samples: int) -> Array:
    """For each microphone: whether it fell under its recent levels, both by itself and against the other
    signals, and faster than it was falling already, as it does while control converges."""
    if len(earlier) < 2:
        return np.zeros(len(level) - 1, dtype=bool)
    levels = np.array([*earlier[:-1], level]) + TINY  # the frame before this may hold the start of the step
    both = np.stack([levels, levels / (levels.sum(axis=1, keepdims=True) - levels + TINY)], axis=1)
    trend = np.minimum(both[-2] / both[0], 1)
    step = min(_STEP, np.exp(-_SURE * np.sqrt(2 / samples)))
    return np.asarray(np.all(both[-1] < step * both[:-1].min(axis=0) * trend**2, axis=0)[:-1])
