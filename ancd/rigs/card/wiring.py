"""The engine behind its resampler: all of a card but PortAudio."""

from dataclasses import dataclass

from ...acoustics.iir import resampling_lowpass
from ...native import ffi, lib, owned
from ...native.designs import Loan
from ...records.layout import Layout
from ..engine import Engine


class CardLost(Exception):
    """The card has gone, or stands still. It may come back."""


@dataclass(frozen=True)
class Wiring:
    layout: Layout
    sample_rate: int
    block: int
    inputs: tuple[int, ...]  # from 1: reference, error, then virtual microphones
    speakers: tuple[int, ...]
    noise: int | None
    noise_delay: int = 0  # samples
    seed: int = 0

    @property
    def input_count(self) -> int:
        return max(self.inputs)

    @property
    def output_count(self) -> int:
        return max(*self.speakers, self.noise or 0)


class CardEngine(Engine):
    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring.layout, wiring.seed, wiring.noise_delay)
        loan = Loan()
        spec = {
            "sample_rate": wiring.sample_rate,
            "input_count": wiring.input_count,
            "output_count": wiring.output_count,
            "inputs": [channel - 1 for channel in wiring.inputs],
            "outputs": [channel - 1 for channel in (*wiring.speakers, wiring.noise or 0)],
            "lowpass": loan.doubles(resampling_lowpass(wiring.layout.rate, wiring.sample_rate)),
        }
        card = lib.ancd_card_create(self.native, ffi.new("ancd_card_spec *", spec))
        self.card = owned(card, lib.ancd_card_destroy)
