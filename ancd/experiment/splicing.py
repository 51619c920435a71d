"""Joins stretches of a recording, so that a controller meets no click where they join."""

import numpy as np

from ..arrays import Array, convolve
from ..control.band import without_wind
from ..dsp.least_squares import fit_response

FADE_SECONDS = 0.25
_SEARCH_SECONDS = 0.1  # for the place where two stretches are most alike, so that tones keep their phase
_LEAD_SECONDS = 0.02  # by which a microphone may hear the noise before the reference does
_MOST_UNKNOWNS = 2048


def _coupling(stretch: Array, references: int, rate: int, lead: int) -> Array:
    """The FIR filter from the references, `lead` samples early, to the other columns."""
    stretch = stretch[: 1 << 16] - stretch[: 1 << 16].mean(axis=0)
    taps = max(min(rate // 2, _MOST_UNKNOWNS // references, len(stretch) // (6 * references)), 1)
    inputs, outputs = stretch[lead:, :references], stretch[:-lead, references:]
    fits = [fit_response(inputs, outputs, max(taps // share, 1), 1e-7) for share in (8, 3, 1)]
    left = [np.sum((outputs - convolve(fit, inputs))[taps:] ** 2) for fit in fits]
    # Tones say nothing of the filter's length, and a long one would smear them across the joint.
    enough = 1.3 * min(left) + 1e-7 * np.sum(outputs**2)
    return next(fit for fit, power in zip(fits, left, strict=True) if power <= enough)


def _explained(coupling: Array, reference: Array, lead: int) -> Array:
    return convolve(coupling, np.pad(reference, [(0, lead), (0, 0)]))[lead:]


def misfits(example: Array, others: list[Array], references: int, rate: int) -> list[float]:
    """For the example, then for the others: the share of its sound that the example's coupling misses."""
    lead = max(round(_LEAD_SECONDS * rate), 1)
    coupling, shares = _coupling(example, references, rate, lead), []
    for stretch in (without_wind(each[-(1 << 16) :], rate) for each in [example, *others]):
        left = stretch[:, references:] - _explained(coupling, stretch[:, :references], lead)
        shares.append(float(np.sum(left[len(coupling) : -lead] ** 2) / np.sum(stretch[:, references:] ** 2)))
    return shares


def _fade(first: Array, second: Array) -> Array:
    """At a steady power, however alike the two are."""
    mean = (first.mean(axis=0) + second.mean(axis=0)) / 2
    first, second = first - mean, second - mean
    likeness = max(np.sum(first * second) / np.sqrt(np.sum(first**2) * np.sum(second**2) + 1e-300), 0)
    angle = np.pi / 2 * np.sin(np.linspace(0, np.pi / 2, len(first)))[:, None] ** 2
    mixed = np.cos(angle) * first + np.sin(angle) * second
    return np.asarray(mean + mixed / np.sqrt(1 + likeness * np.sin(2 * angle)))


def _join(first: Array, second: Array, references: int, rate: int, coupling: Array | None) -> Array:
    """Both are short pieces from beside the joint."""
    fade, search, lead = (max(round(s * rate), 1) for s in (FADE_SECONDS, _SEARCH_SECONDS, _LEAD_SECONDS))
    offset = first.mean(axis=0)
    first, second = first - offset, second - offset
    if coupling is not None:
        for piece in (first, second):
            piece[:, references:] -= _explained(coupling, piece[:, :references], lead)
    # At their ends, what the references explain is not known.
    first = first[:-lead]
    second = second[0 if coupling is None else len(coupling) :]
    ending = first[-fade:, 0] - first[-fade:, 0].mean()
    second = second[int(np.argmax(np.correlate(second[: fade + search, 0], ending))) :]
    joined = np.concatenate([first[:-fade], _fade(first[-fade:], second[:fade]), second[fade:]])
    if coupling is not None:
        joined[:, references:] += _explained(coupling, joined[:, :references], lead)
    return np.asarray(joined + offset)


def shortest_stretch(rate: int) -> int:
    """That can be joined at both ends."""
    return 2 * rate


def spliced(stretches: list[Array], references: int, rate: int) -> Array:
    """The first columns are references. The part of the others that they explain is made anew across each
    joint, because a plain cross-fade would look to the controller like a sudden change of the duct.
    """
    if len(stretches) == 1:
        return stretches[0]
    lead, reach = max(round(_LEAD_SECONDS * rate), 1), round(1.5 * rate)
    coupling = _coupling(max(stretches, key=len), references, rate, lead) if references else None
    pieces, rest = [], stretches[0]
    for stretch in stretches[1:]:
        pieces.append(rest[:-reach])
        joined = _join(rest[-reach:], stretch[:reach], references, rate, coupling)
        rest = np.concatenate([joined, stretch[reach:]])
    return np.concatenate([*pieces, rest])
