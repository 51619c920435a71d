"""How many periods an ALSA card's buffer gets: the fewest that run cleanly."""

from collections import deque
from collections.abc import Callable

from ...config.sections import Audio
from .proxy import Card
from .wiring import BufferTooSmall, CardLost, CardStalled

_LADDER = (2, 3, 4, 6, 8, 12, 16, 24, 32)
_LONGEST_SECONDS = 0.05  # of a buffer; three periods are always tried
_TOO_MANY, _WITHIN_SECONDS = 3, 60  # bursts of xruns


class Periods:
    """Remembers, for as long as a run has the same card, what has proved too few."""

    def __init__(self, audio: Audio) -> None:
        self._audio, period = audio, (audio.block or 256) / audio.sample_rate
        ladder = [count for count in _LADDER if count <= 3 or count * period <= _LONGEST_SECONDS]
        self._choices = ladder if audio.periods == "auto" else [audio.periods]
        self._bursts: deque[float] = deque(maxlen=_TOO_MANY)

    def open(self, make: Callable[[int], Card]) -> Card:
        self._bursts.clear()
        for periods in self._choices:
            card, is_last = make(periods), periods == self._choices[-1]
            try:
                if card.start() or is_last:
                    self._choices = [count for count in self._choices if count >= periods]
                    return card
            except BaseException as error:
                if not isinstance(error, CardStalled) or not card.is_alsa:
                    card.close()
                    raise
            card.close()
        tried = " or ".join(map(str, self._choices))
        cure = (
            "raise audio.block" if self._audio.periods == "auto" else "raise audio.periods, or write `auto`"
        )
        raise CardLost(
            f"the card opens, but does not run with {tried} periods of {self._audio.block} frames; {cure}"
        )

    def note_xruns(self, seconds: float) -> None:
        """Raises BufferTooSmall if they keep coming, and more periods are to be had."""
        if not self._bursts or seconds - self._bursts[-1] > 0.5:
            self._bursts.append(seconds)
        if (
            len(self._bursts) == _TOO_MANY
            and seconds - self._bursts[0] < _WITHIN_SECONDS
            and self._choices[1:]
        ):
            before = self._choices.pop(0)
            raise BufferTooSmall(f"xruns keep coming with {before} periods; going on with {self._choices[0]}")
