"""The only module that touches sounddevice. Any of these calls may hang."""

import sys
from typing import Any

from ...errors import InputError, RigError
from ...native import ffi, lib
from .devices import BUSY, Device
from .wiring import CardEngine, Wiring


def _sounddevice() -> Any:
    try:
        import sounddevice
    except OSError as error:
        raise RigError(f"{error}; install it, on Debian or Ubuntu with `apt install libportaudio2`") from None
    return sounddevice


def list_devices() -> list[Device]:
    """As they were when this process first asked: PortAudio reads the list once."""
    sounddevice = _sounddevice()
    defaults = dict(zip(("input", "output"), sounddevice.default.device, strict=True))
    return [
        Device(
            index=found["index"],
            name=found["name"],
            host=sounddevice.query_hostapis(found["hostapi"])["name"],
            channels={direction: found[f"max_{direction}_channels"] for direction in defaults},
            default_for=tuple(direction for direction, index in defaults.items() if index == found["index"]),
            sample_rate=found["default_samplerate"],
        )
        for found in sounddevice.query_devices()
    ]


def leave() -> None:
    """A synchronous JACK server stalls for all its clients if one ends without saying so."""
    if "sounddevice" in sys.modules:
        _sounddevice()._terminate()


def start_stream(engine: CardEngine, wiring: Wiring, source: Device, sink: Device) -> Any:
    sounddevice = _sounddevice()
    try:
        # The public classes wrap the callback in Python. This private one takes a C pointer.
        stream = sounddevice._StreamBase(
            kind="duplex",
            wrap_callback=None,
            callback=ffi.addressof(lib, "ancd_card_callback"),
            userdata=ffi.cast("void *", engine.card),
            device=(source.index, sink.index),
            channels=(wiring.input_count, wiring.output_count),
            samplerate=wiring.sample_rate,
            blocksize=wiring.block,
            dtype="float32",
            # ALSA's "low" is 9 ms or so each way. Asking for one block gets two periods.
            latency=wiring.block / wiring.sample_rate or "low",
            dither_off=True,
        )
        stream.start()
    except sounddevice.PortAudioError as error:
        raise InputError(
            f"audio: {source.name!r} does not open with sample_rate {wiring.sample_rate} and block "
            f"{wiring.block} ({error.args[0]}); its own rate is {source.sample_rate:g} Hz. {BUSY}"
        ) from None
    return stream
