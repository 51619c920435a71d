"""The model and weights that make up for a jump of gain, sign or delay."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array
from ..dsp.resampling import delayed
from ..identification.model import RigModel
from .diagnosis import is_heard, speaker_gains
from .pilot_fit import PilotFit

_REAL = 3  # standard errors, under which a change of gain or delay is taken for chance


@dataclass(frozen=True, eq=False)
class Jump:
    delay: float  # samples
    gains: Array  # of each loudspeaker, with its sign
    signs: Array  # of each microphone: the references, and then the error microphones

    @property
    def flips(self) -> int:
        return int(np.sum(self.gains < 0) + np.sum(self.signs < 0))

    @property
    def gain_db(self) -> float:
        return 20 * float(np.log10(np.mean(np.abs(self.gains))))

    def and_then(self, fit: PilotFit) -> "Jump":
        """With the little more that a finer fit, of the model after this jump, has found."""
        rest = jumps_of(fit)[0]
        is_little = abs(rest.delay) < 0.5 and np.all(np.abs(rest.gains - 1) < 0.3) and is_heard(fit).any()
        return Jump(self.delay + rest.delay, self.gains * rest.gains, self.signs) if is_little else self

    def model(self, old: RigModel) -> RigModel:
        references = len(self.signs) - old.secondary.shape[1]
        signs = {"feedback": self.signs[:references, None], "secondary": self.signs[references:, None]}
        paths = {name: path * self.gains * signs.get(name, 1) for name, path in old.paths.items()}
        if self.delay:
            paths = {name: trimmed(delayed(path, np.array(self.delay)), 1e-9) for name, path in paths.items()}
        return old.with_paths(paths)

    def weights(self, old: Array, inputs: list[int | None]) -> Iterator[Array]:
        """`inputs` are the microphones that the weights' references come from, or None for a generated one.

        There may be two candidates, since a noise that leaves through the same card is delayed with the rest.
        """
        weights = old / self.gains[:, None] * [1 if mic is None else self.signs[mic] for mic in inputs]
        yield weights
        if self.delay:
            yield delayed(weights, np.array(-self.delay))[: len(weights)]


def jumps_of(fit: PilotFit) -> list[Jump]:
    """Flipped loudspeakers sound like flipped microphones, so there may be two. Fewer flips come first."""
    (gains, errors), scores = speaker_gains(fit), is_heard(fit) * fit.gains / fit.gain_errors
    gains = np.where(np.abs(gains - 1) > _REAL * errors, gains, 1)
    delay = fit.delay * (abs(fit.delay) > _REAL * fit.delay_error)
    if scores.min() >= 0:
        return [Jump(delay, gains, np.ones(len(scores)))]
    speakers = np.where(np.linalg.svd(scores)[2][0] < 0, -1, 1)
    jumps = [Jump(delay, gains * each, np.where(scores @ each < 0, -1, 1)) for each in (speakers, -speakers)]
    return sorted(jumps, key=lambda jump: jump.flips)
