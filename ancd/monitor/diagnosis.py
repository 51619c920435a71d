"""What a pilot's fit says has happened to the rig, by its estimates and their standard errors."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .pilot_fit import PilotFit

# Standard errors. A pilot is heard if it stands out by the first, which a night of tries does not give by
# chance. If it is not, but should have stood out by the second, a channel is lacking. By the third, even an
# amplifier that is turned down by 14 dB would have shown, so the channel is gone.
_HEARD, _LACKING, _GONE = 6.5, 11, 35
_SURE = 3  # standard errors, by which a change must pass its limit
# A smaller change is left to adaptation and the tracker: the logarithm of a gain, and samples of delay.
_SAME_GAIN, _SAME_DELAY = 0.15, 0.2
# The relative error of a gain: to find that nothing has happened, and to mend the model by.
_COARSE, _FINE = 0.08, 0.035
_MISFIT = 0.3
_LEAST_GAIN = 0.15  # that is mended; weights that made up for less would be too loud if it were wrong


class Finding(Enum):
    UNCLEAR = auto()  # as yet
    UNSTEADY = auto()  # the rig changed while the pilot played
    AS_MODELLED = auto()
    JUMP = auto()  # of gain, sign or delay
    RESHAPED = auto()  # the paths have changed in another way
    LACKING = auto()  # a channel is faint or gone
    GONE = auto()


class Diagnosis(NamedTuple):
    finding: Finding
    deaf: Array  # for each microphone, whether it is gone
    silent: Array  # the same for each loudspeaker


def is_heard(fit: PilotFit) -> Array:
    """For each path."""
    return fit.clarity > _HEARD


def speaker_gains(fit: PilotFit) -> tuple[Array, Array]:
    """Each loudspeaker's gain without its sign, and the standard error, from the paths that are heard."""
    weights = is_heard(fit) / fit.gain_errors**2 + 1e-30
    return np.average(np.abs(fit.gains), axis=0, weights=weights), weights.sum(axis=0) ** -0.5


def diagnose(
    fit: PilotFit, quiet: Array, missing: Array, *, is_last: bool, has_moved: bool = False
) -> Diagnosis:
    """`quiet` microphones hear nothing of the noise. `missing` ones are references that the monitor has
    given up. If this `is_last` look, the finding is the likeliest one, and never that it needs more time.
    `has_moved`: the fit is relative to another model than the running one, which is a jump in itself."""
    of_mics, of_speakers = _missed(fit, quiet, missing)
    gone = _LACKING if is_last else _GONE
    deaf, silent = of_mics > gone, of_speakers > gone
    if deaf.any() or silent.any():
        return Diagnosis(Finding.GONE, deaf, silent)
    if max(of_mics.max(), of_speakers.max()) > _LACKING:
        return Diagnosis(Finding.LACKING, deaf, silent)
    return Diagnosis(_change(fit, is_last, has_moved), deaf, silent)


def _missed(fit: PilotFit, quiet: Array, missing: Array) -> tuple[Array, Array]:
    """For each microphone and loudspeaker that is not heard: how clearly it should have been."""
    heard, due = is_heard(fit), 1 / fit.gain_errors
    hears, plays = heard.any(axis=1), heard.any(axis=0)
    if heard.any():
        # A loudspeaker that is turned down says that much less about a microphone.
        gains, errors = speaker_gains(fit)
        of_mics = ~hears * np.linalg.norm(due * plays * np.minimum(gains + errors, 1), axis=1)
        of_speakers = ~plays * np.linalg.norm(due[hears], axis=0)
    else:
        # A microphone that hears the noise works. One amplifier is likelier to fail than all of several.
        suspects = quiet & (len(quiet) == 1 or not quiet.all())
        # If one that works should have heard the pilot, the others may only be in a lull.
        suspects &= np.linalg.norm(due[~suspects]) < _LACKING
        of_mics = suspects * np.linalg.norm(due, axis=1)
        of_speakers = np.linalg.norm(due[~suspects], axis=0) * (not suspects.any())
    # No pilot can clear a reference that the loudspeakers do not reach.
    return np.where(missing & ~hears & (due.max(axis=1) < _HEARD), np.inf, of_mics), of_speakers


def _change(fit: PilotFit, is_last: bool, has_moved: bool) -> Finding:
    heard, (gains, errors) = is_heard(fit), speaker_gains(fit)
    if not heard.any(axis=0).all():
        return Finding.AS_MODELLED if is_last else Finding.UNCLEAR  # too faint to tell
    if np.any(gains + _SURE * errors < _LEAST_GAIN) or (is_last and np.any(gains < _HEARD * errors)):
        return Finding.RESHAPED  # the pilot is heard, but not as the model has it
    if fit.unsteadiness > _SURE + _SAME_GAIN * np.linalg.norm(gains / errors) and not is_last:
        return Finding.UNSTEADY
    if fit.misfit > _MISFIT:  # which a faint pilot may give by chance
        return Finding.RESHAPED if is_last or np.linalg.norm(fit.clarity) > 1 / _FINE else Finding.UNCLEAR
    # How far each is beyond the small changes, in standard errors.
    beyond = max(
        np.max((np.abs(np.log(gains)) - _SAME_GAIN) * gains / errors),
        (abs(fit.delay) - _SAME_DELAY) / fit.delay_error,
        np.inf if has_moved or np.any(heard & (fit.gains < 0)) else -np.inf,
    )
    if np.max(errors / gains) > (_FINE if beyond > 0 else _COARSE) and not is_last:
        return Finding.UNCLEAR
    return Finding.JUMP if beyond > _SURE / 2 else Finding.AS_MODELLED
