"""Block RLS: least squares with forgetting, solved between blocks of samples and off the audio thread.

A fit's weights only play once they have beaten those that play now, on signals that they were not fitted to.
When the residual jumps, the fit is set aside and a new one starts. If the old weights then work again, it
was a passing burst, such as a door; if the new ones do better, the noise has changed.
"""

import numpy as np

from ..acoustics.path import trimmed
from ..arrays import Array, fit_length
from ..dsp.normal_equations import NormalEquations, Penalty
from ..native.designs import ControllerDesign
from .block_signals import BlockFilter, BlockSignals
from .gliding import Gliding
from .output_price import OutputPrice

_SHORTEST_BLOCK = 256
_MOST_BLOCKS, _BLOCKS_AT_LEISURE = 8, 4  # between two solves: at most; and at least, behind the tracker
_ROUNDS, _TOLERANCE = 16, 3e-3
_PRIOR = 0.1  # the noise's share of the residual, as the ridge takes it
# Samples. With less, the fit leans on what little tells two references apart. That is largely the error of
# the feedback path's model, so the loop howls once the duct has warmed.
_LEAST_RIDGE = 0.5
_YOUNG = 2  # samples for each unknown
_SHRINK = 0.96  # over one memory. It stops weights that no signal excites from drifting.
# The output's price keeps loudspeakers from being driven where they are hardly heard, or cancel each other.
# It falls with the share of the noise that is left, so that it never limits a deep cancellation.
_OUTPUT_PRICE, _HIGHEST_PRICE = 0.03, 1e-4
# Ratios of the residual's power.
_JUMP, _PASSED = 4.0, 2.0  # to its usual share of the disturbance
_STALE = 1.5  # to its share when the weights were new
_HARMFUL, _USELESS = 1.5, 0.99  # to the disturbance
_BETTER = 1.05  # that of the playing weights to a new fit's, over a few blocks


def block_length(design: ControllerDesign) -> int:
    """It grows with the FFTs, so that the cost of a sample hardly does."""
    assert design.secondary is not None
    return max(_SHORTEST_BLOCK, (design.taps + len(design.secondary)) // 3)


class _Fit:
    """The normal equations since one start, and the blocks that wait to go into them."""

    def __init__(self, path: Array, weights: Array, memory: float, block: int) -> None:
        self._equations = NormalEquations(path, weights, np.exp(-1 / memory))
        self._memory, self._block = memory, block
        self._anchor = weights.copy()
        self._age, self._first_left = 0, 1.0
        self._waiting: list[tuple[Array, Array]] = []  # references with their history, and residuals
        self._unbroken = True
        self._patience = float(_MOST_BLOCKS)  # blocks that may wait
        self._left_when_new = 1.0  # by the weights, in their first block
        self.weights = weights
        self.antinoise = BlockFilter(block, weights, path)
        self.usual = np.inf  # share of the disturbance's power that is left
        self.lead = 0.0  # the logarithm of how much less that is than the playing weights leave

    def take_path(self, path: Array, change: Array) -> None:
        self._gather()
        self._equations.take_path(path)
        self._equations.shift(change)
        self._anchor += change
        self.weights = self.weights + change
        self.antinoise = BlockFilter(self._block, self.weights, path)

    def break_off(self) -> None:
        self._gather()
        self._unbroken = False

    def learn(
        self,
        x: Array,
        residual: Array,
        left: float,
        penalty: Penalty | None,
        limit: OutputPrice | None,
        *,
        at_leisure: bool,
    ) -> None:
        """A young fit has much to gain from each block, so it is solved more often than an old one."""
        if not self._age:
            self.usual, self._first_left = left, min(left, 1)
        self.usual *= (left / self.usual) ** 0.3
        self._waiting.append((x, residual))
        self._age += len(residual)
        samples = len(self._waiting) * self._block
        if len(self._waiting) == 1:
            self._left_when_new = left
        if left > _STALE * self._left_when_new:
            self._patience = 0  # as for a gliding tone
        is_due = samples >= min(self._age / 4, self._memory / 6, self._patience * self._block)
        is_due &= not at_leisure or len(self._waiting) >= _BLOCKS_AT_LEISURE
        if not (is_due or (limit and limit.is_due)):
            return
        if limit:
            limit.step()
        self._patience = min(self._patience + 0.25, _MOST_BLOCKS)
        self._gather()
        # The noise over the weights' variance. Until the samples outnumber the unknowns, the weights are
        # only expected to move as far as it takes to explain what they first left.
        unknowns = self.weights.size / residual.shape[1]
        to_explain = self._first_left ** np.exp(-self._age / (_YOUNG * unknowns))
        ridge = max(_PRIOR * unknowns * min(left / to_explain, 1), _LEAST_RIDGE)
        cost = float(np.sum(residual**2)) / len(residual) * self._equations.count
        price = min(_OUTPUT_PRICE * left, _HIGHEST_PRICE)
        self._equations.solve(
            ridge,
            self._anchor,
            penalty,
            rounds=_ROUNDS,
            cost=cost,
            tolerance=_TOLERANCE,
            output_price=price,
            limit_prices=limit.prices if limit else 0.0,
        )
        self.weights = self._equations.weights
        self.antinoise = self.antinoise.with_first(self.weights)
        self._anchor -= np.expm1(-samples / self._memory) * (_SHRINK * self.weights - self._anchor)

    def _gather(self) -> None:
        if not self._waiting:
            return
        x, residuals = zip(*self._waiting, strict=True)
        whole = np.concatenate([x[0], *(later[-self._block :] for later in x[1:])])
        self._equations.add(whole, np.concatenate(residuals), unbroken=self._unbroken)
        self._waiting, self._unbroken = [], True


class BlockSolver:
    """Takes the signals as they come, and says which `weights` should play."""

    def __init__(self, design: ControllerDesign) -> None:
        assert design.secondary is not None
        self._path = design.secondary
        self.block = block_length(design)
        # A triangular window weighs its samples about as an exponential one of a third its length does.
        self._memory = max(design.settings["window"] / 3, design.taps + len(self._path))
        self._signals = BlockSignals(design, self.block)
        self._buffers = [
            np.zeros((self.block, count)) for count in (design.given, design.speakers, design.mics)
        ]
        self.missing = self.block  # samples, until the next block is whole
        self._filling = design.taps + len(trimmed(self._path, 1e-3))
        self._unusable = self._filling  # samples from the start of the next block
        self.restarts = 0
        shape = design.taps, design.speakers, design.references
        self.weights: Array = np.zeros(shape) if design.weights is None else design.weights.reshape(shape)
        self._fit = _Fit(self._path, self.weights, self._memory, self.block)
        # The anti-noise of the playing weights, for as long as the fit has not beaten them.
        self._rival: BlockFilter | None = self._fit.antinoise
        self._set_aside: _Fit | None = None
        inputs = int(design.settings["tracker_inputs"])
        self._gliding = Gliding(inputs, design.given) if inputs else None
        rms = design.settings.get("priced_rms")
        self._limit = OutputPrice(rms, design.speakers, design.settings["rate"]) if rms else None

    @property
    def tracks(self) -> bool:
        """The tracker is to go on from `weights`, and newer ones are not to play meanwhile."""
        return bool(self._gliding and self._gliding.is_needed)

    def go_on_from(self, weights: Array) -> None:
        """Somebody else has made these play. What was learnt so far is dropped."""
        self._start_fit(weights)
        self._set_aside = None
        if self._gliding:
            self._gliding.end()

    def take_path(self, path: Array, change: Array | None = None) -> None:
        """A newer model, and what was added to the playing weights along with it."""
        change = np.zeros_like(self.weights) if change is None else change
        self._path = path = fit_length(path, len(self._path))
        self._signals.take_path(path)
        self.weights = self.weights + change
        if self._rival:
            self._rival = BlockFilter(self.block, self.weights, path)
        for fit in filter(None, (self._fit, self._set_aside)):
            fit.take_path(path, change)

    def note_gap(self) -> None:
        """Samples are missing before the next."""
        self._unusable = self.block - self.missing + self._filling

    def take(self, reference: Array, played: Array, error: Array, *, learn: bool = True) -> bool:
        """Any number of samples. True if there are `weights` to play, or `tracks` has changed."""
        before, tracked, first = self.weights, self.tracks, 0
        while first < len(error):
            count, held = min(self.missing, len(error) - first), self.block - self.missing
            for buffer, signal in zip(self._buffers, (reference, played, error), strict=True):
                buffer[held : held + count] = signal[first : first + count]
            first += count
            self.missing -= count
            if not learn:
                self._unusable = max(self._unusable, 1)
            if not self.missing:
                self._take_block(*self._signals.take(*self._buffers))
                self.missing, self._unusable = self.block, max(self._unusable - self.block, 0)
        return self.tracks != tracked or (self.weights is not before and not tracked)

    def _take_block(self, x: Array, disturbance: Array, heard: Array) -> None:
        energy = float(np.sum(disturbance**2))
        if self._unusable or not 1e-200 < energy < 1e200:
            self._fit.break_off()
            return
        self._learn(x, disturbance, energy)
        if self._gliding and self._limit and self._limit.binds:
            self._gliding.end()  # the tracker knows no price
        elif self._gliding:
            self._gliding.take(x, disturbance, heard, self._fit.antinoise)

    def _learn(self, x: Array, disturbance: Array, energy: float) -> None:
        def share(residual: Array) -> float:
            return max(float(np.sum(residual**2)) / energy, 1e-30)

        earlier = self._set_aside
        if earlier and share(disturbance + earlier.antinoise(x)) < min(_PASSED * earlier.usual, 1 / _BETTER):
            self._fit, self._set_aside, self._rival = earlier, None, None
        fit = self._fit
        residual = disturbance + fit.antinoise(x)
        left = share(residual)
        playing = share(disturbance + self._rival(x)) if self._rival else left
        if self._limit:
            self._limit.hear(
                BlockFilter(self.block, fit.weights)(self._signals.unweighted), residual - disturbance
            )
            if self._limit.binds and left < 1:
                # The price makes the residual jump, and the fit lose to weights that ask for too much.
                fit.usual, self._rival, self._set_aside, playing = left, None, None, left
        if left > _JUMP * fit.usual:
            self.restarts += 1
            if not self._rival:
                fit.break_off()
                self._set_aside = fit
            self._start_fit(self.weights * (playing < _HARMFUL))
            return
        if self._rival:
            fit.lead += (np.log(min(playing, 1) / left) - fit.lead) / 4
        if self._rival and fit.lead > np.log(_BETTER):
            self._rival = self._set_aside = None
        elif playing > _HARMFUL or (not self._rival and fit.usual > _USELESS and left > 1):
            self._fall_silent()
        at_leisure = bool(self._gliding and self._gliding.is_far_ahead)
        fit.learn(x, residual, left, self._signals.penalty, self._limit, at_leisure=at_leisure)
        if not self._rival:
            self.weights = fit.weights

    def _fall_silent(self) -> None:
        """Weights that fit nothing but the microphones' own noise may be loud when the real noise starts."""
        self.weights = np.zeros_like(self.weights)
        self._rival, self._fit.lead = self._fit.antinoise.with_first(self.weights), 0.0

    def _start_fit(self, weights: Array) -> None:
        self.weights = weights
        self._fit = _Fit(self._path, weights, self._memory, self.block)
        self._rival = self._fit.antinoise
