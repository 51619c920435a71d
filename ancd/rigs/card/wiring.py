"""The engine behind its resampler: all of a card but PortAudio."""

from dataclasses import dataclass, replace

from ...dsp.iir import octave_above, resampling_lowpass
from ...limits import ABOVE_BAND
from ...native import ffi, lib, owned
from ...native.designs import Loan
from ...records.layout import Layout
from ..engine import Engine


class CardLost(Exception):
    """The card has gone, or stands still. It may come back."""


class CardStalled(CardLost):
    """Its callback does not run."""


class BufferTooSmall(CardLost):
    """Xruns keep coming, so it is to be opened again with more periods."""


@dataclass(frozen=True)
class Wiring:
    layout: Layout
    sample_rate: int
    block: int
    inputs: tuple[int, ...]  # from 1, in the order of the layout's inputs
    speakers: tuple[int, ...]
    noise: int | None
    noise_delay: int = 0  # samples
    seed: int = 0
    periods: int = 2  # of the buffer
    period: int = 0  # frames, where it is known what the card will make of `block`
    opened: tuple[int, int] = (0, 0)  # inputs and outputs of the stream, where that has more than are used

    @property
    def input_count(self) -> int:
        return max(*self.inputs, self.opened[0])

    @property
    def output_count(self) -> int:
        return max(*self.speakers, self.noise or 0, self.opened[1])

    def in_pairs(self, most_inputs: int, most_outputs: int) -> "Wiring":
        """On ALSA, an odd last channel may be copied to the next output, or averaged with the next input."""
        inputs, outputs = (count + count % 2 for count in (self.input_count, self.output_count))
        return replace(self, opened=(min(inputs, most_inputs), min(outputs, most_outputs)))


class CardEngine(Engine):
    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring.layout, wiring.seed, wiring.noise_delay)
        loan, share = Loan(), wiring.layout.rate / wiring.sample_rate
        spec = {
            "sample_rate": wiring.sample_rate,
            "input_count": wiring.input_count,
            "output_count": wiring.output_count,
            "inputs": [channel - 1 for channel in wiring.inputs],
            "outputs": [channel - 1 for channel in (*wiring.speakers, wiring.noise or 0)],
            "lowpass": loan.doubles(resampling_lowpass(wiring.layout.rate, wiring.sample_rate)),
            "above_band": loan.doubles(octave_above(ABOVE_BAND * share)),
        }
        card = lib.ancd_card_create(self.native, ffi.new("ancd_card_spec *", spec))
        self.card = owned(card, lib.ancd_card_destroy)
