"""What a user's algorithm is written against."""

from dataclasses import dataclass

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Size:
    """What `setup` is told."""

    taps: int
    references: int  # with those that the structure takes from the model
    speakers: int
    mics: int
    rate: int  # Hz
    secondary_path: Array  # (taps, mics, speakers), with the band's weighting: what makes r of x

    @property
    def weights(self) -> int:
        return self.speakers * self.references * self.taps


class Algorithm:
    """The base of your own algorithm. An annotated class attribute is a setting.

    To replace the FIR filter, add `output(self, w, x, u)`. It fills u, (speakers,), from the
    references x, (references, taps), newest first.

    To record numbers on `self` after each sample, name them: `traces = ("misalignment",)`.
    """

    def setup(self, size: Size) -> None:
        """Plain Python, before any sample. The numbers and arrays that it sets on `self` are the state."""

    def update(self, w: Array, r: Array, e: Array, d: Array) -> None:
        """Compiled, and called after each sample to change w in place.

        w, (weights,), has a block of taps for each loudspeaker and, within it, each reference.
        r, (mics, weights), holds the references through the secondary path, newest first in each block.
        e, (mics,), is the error as heard.
        d, (mics,), is the estimated disturbance: d + r @ w is what the present weights would have left.
        """
        raise NotImplementedError
