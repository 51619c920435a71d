"""Which microphones have fallen so quiet that they may not hear."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..dsp.spectra import is_hiss

_REMEMBERED = 8  # stretches, whose lowest level a microphone is held against
_UNPROVEN = 16  # stretches of hiss between pilots; with no microphone, the weights wander 1 dB in that time
_BLOCKS = 10  # in a stretch
_LEARNING = 4  # stretches from the start of control


class _Levels(NamedTuple):
    """For each microphone. Those that are `latest` are of the last tenth of a second."""

    whole: Array
    latest: Array
    share: Array  # of all that is heard and played, in that tenth
    playing: bool


class Doubts:
    """A converter hisses, so no microphone ever looks dead, and good control or
    a fan that stops can sound the same. Only a pilot signal settles it."""

    def __init__(self, microphones: int, *, is_wary: bool) -> None:
        """Unless it `is_wary`, a fall to hiss that learning may explain is passed over."""
        self._is_wary = is_wary
        self.microphones = np.zeros(microphones, dtype=bool)
        self.age = 0  # stretches
        self.have_returned = False  # one that fell in the last stretch is loud again already
        self._blocks = np.zeros((0, microphones))  # the last powers, over 25 ms each
        self._is_strong = False  # the fall is large, and not that of control that has just begun
        self._earlier: deque[_Levels] = deque(maxlen=_REMEMBERED)
        self._sources: deque[float] = deque(maxlen=3)
        self._lowest = np.full(microphones, np.inf)  # level, since the doubt began
        self._unproven = np.zeros(microphones, dtype=int)  # stretches of hiss in a row
        self._share = np.zeros(microphones)  # when it last showed that it hears

    @property
    def spoil_figures(self) -> bool:
        return self._is_strong or self.age > 2

    def take(
        self,
        heard: Array,
        sound: Array,
        anti_noise: Array,
        source: Array,
        *,
        playing: bool,
        has_leapt: bool,
        unused: int,
    ) -> None:
        """`sound` is `heard` without wind. `source` is the generated noise, where that is the reference.
        `has_leapt`: the attenuation is not what it just was. The first `unused` ones do not matter."""
        # Noise is strongest in the lower half of the frequencies, and hiss is not.
        powers, end = (sound[1:] + sound[:-1]) ** 2 / 4, slice(-2 * len(sound) // 5, None)
        latest, hiss = powers[end].mean(axis=0), is_hiss(heard)
        played = np.sum(anti_noise[end] ** 2, axis=1).mean()
        total = latest.sum() + played + 1e-300
        now = _Levels(powers.mean(axis=0), latest, latest / total, playing)
        errors = np.arange(len(latest)) >= len(latest) - anti_noise.shape[1]
        # A mute takes the loudspeakers' sound from the references, and a fan's tenth can pass for hiss.
        was_muted = not playing and any(each.playing for each in list(self._earlier)[-2:])
        fallen, strong = self._fallen(
            now, hiss, has_leapt, lambda: is_hiss(heard[end]) & (errors | (not was_muted))
        )
        if played > 10 * latest[errors].sum():  # while the noise is being cancelled, the references hear it
            fallen, strong = fallen & errors, strong & errors
        cut_to = self._cut_off(powers)
        if np.count_nonzero(is_cut := np.isfinite(cut_to)) == 1 and self._earlier:
            last = self._earlier[-1]
            # Control that starts, or a howl that is muted, falls quickly too, but seldom so far.
            if last.playing == playing or np.any(100 * cut_to < last.whole):
                fallen, strong = fallen | is_cut, strong | is_cut
        # Control that has reached the hiss would sound the same with no microphone.
        self._unproven = (self._unproven + 1) * (hiss & (now.share < 0.1))
        fallen = fallen | ((self._unproven > _UNPROVEN) & self._is_wary)
        is_used = np.arange(len(latest)) >= unused
        fallen, strong = fallen & is_used, strong & is_used
        if source.size:
            self._sources.append(float(np.mean(source**2)))
            if min(self._sources[-1], np.mean(source[end] ** 2)) < max(self._sources) / 4:
                fallen = strong = np.zeros_like(fallen)
        self._lowest = np.where(self.microphones, np.minimum(self._lowest, latest), latest)
        self._lowest = np.minimum(self._lowest, cut_to)
        self.have_returned = bool(np.any(fallen & (latest > 4 * self._lowest)))
        self.microphones = fallen | (self.microphones & (hiss | (latest < 4 * self._lowest)))
        self._share = np.where(hiss, np.maximum(self._share, now.share), now.share)
        self._earlier.append(now)
        self.age = (self.age + 1) * bool(self.microphones.any())
        self._is_strong = bool(self.age and (self._is_strong or strong.any()))

    def _cut_off(self, powers: Array) -> Array:
        """The level that each has dropped to faster than a duct's sound dies away, or else infinity."""
        blocks = powers[len(powers) % _BLOCKS :].reshape(_BLOCKS, -1, powers.shape[1]).mean(axis=1)
        self._blocks = np.vstack([self._blocks[-5:], blocks])
        windows = np.lib.stride_tricks.sliding_window_view(self._blocks, 6, axis=0)
        before, after = windows[..., :2].min(axis=2), windows[..., 3:].max(axis=2)
        return np.asarray(np.where(before > 20 * after, after, np.inf).min(axis=0))

    def _fallen(
        self, now: _Levels, hiss: Array, has_leapt: bool, ends_in_hiss: Callable[[], Array]
    ) -> tuple[Array, Array]:
        """Those that have fallen quiet, and those of them that have fallen far."""
        earlier = list(self._earlier)[:-1]  # the last may hold the start of the fall
        if not earlier:
            return hiss & self._is_wary, np.zeros_like(hiss)
        whole, latest, share, playing = (np.array(each) for each in zip(*earlier, strict=True))
        steady = (whole[-2:].max(axis=0) < 3 * whole[-2:].min(axis=0)) & np.all(playing[-2:] == now.playing)
        is_learning = now.playing and not np.all(playing[-_LEARNING:])
        is_far = now.latest < latest.min(axis=0) / 4
        to_hiss = hiss & ((now.whole < 0.8 * whole.min(axis=0)) | (now.share < 0.1 * self._share))
        if (
            sudden := (steady & (now.latest < 0.6 * latest.min(axis=0))) | (is_far & (not is_learning))
        ).any():
            to_hiss |= sudden & ends_in_hiss()
        # An open input may hum. A fan that slows down takes all levels with it.
        strong = steady & is_far & (now.share < share.min(axis=0) / 4)
        strong |= to_hiss & (is_far | has_leapt) & (not is_learning)
        return strong | (to_hiss & self._is_wary), strong

    def dispel(self) -> None:
        """They all hear, as quiet as they are."""
        if self._earlier:
            last = self._earlier[-1]
            self._earlier.extend([last._replace(whole=np.minimum(last.whole, last.latest))] * 2)
        self.microphones, self.age, self._is_strong = np.zeros_like(self.microphones), 0, False
        self._share, self._unproven = np.zeros_like(self._share), np.zeros_like(self._unproven)
