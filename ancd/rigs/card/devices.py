"""Chooses devices by name. Their numbers change with every replug, and twin cards have the same name."""

import re
from dataclasses import dataclass
from typing import Literal

from ...errors import InputError

Direction = Literal["input", "output"]
BUSY = "A card that another program holds, such as PipeWire, may be missing or refuse to open"
_ALSA_NAME = re.compile(r"\((hw:\d+,\d+)\)")
_CARD_NUMBER = re.compile(r"\(hw:(\d+),")


class CardAbsent(InputError):
    """It is missing or busy, which time may mend."""


def card_number(name: str) -> int | None:
    found = _CARD_NUMBER.search(name)
    return int(found[1]) if found else None


def _unnumbered(name: str) -> str:
    return _CARD_NUMBER.sub("(hw:,", name).casefold()


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    host: str
    channels: dict[str, int]  # by direction
    default_for: tuple[str, ...]  # directions
    sample_rate: float
    socket: str = ""  # where the card is plugged in
    has_twin: bool = False  # even a busy one, which PortAudio does not list

    @property
    def is_alsa(self) -> bool:
        return self.host == "ALSA"

    @property
    def is_hardware(self) -> bool:
        return card_number(self.name) is not None

    @property
    def is_mixer(self) -> bool:
        """Or a sound server. JACK is one too, but its delay is short and fixed."""
        return not self.is_hardware and not self.host.startswith("JACK")

    @property
    def alsa_name(self) -> str:
        found = _ALSA_NAME.search(self.name)
        return found[1] if found else self.name

    @property
    def is_default(self) -> bool:
        """If ALSA's does not open, PortAudio takes the first each way: a webcam in, and HDMI out."""
        return bool(self.default_for) and (self.name == "default" or not self.is_alsa)

    @property
    def full_name(self) -> str:
        return f"{self.name} at {self.socket}" if self.socket else self.name

    @property
    def label(self) -> str:
        """What to paste into a config."""
        return self.full_name if self.has_twin else self.name

    @property
    def identity(self) -> tuple[str, str]:
        """What stays through a replug into the same socket."""
        return self.host, _unnumbered(self.full_name)


@dataclass(frozen=True)
class Wish:
    direction: Direction
    name: str | None  # None: the system's default
    channel: int  # the highest that is used
    key: str  # the config's key for that channel
    identity: tuple[str, str] | None = None  # of the device that this run has used so far


@dataclass(frozen=True)
class Buffer:
    period: int  # frames
    frames: int


@dataclass(frozen=True)
class Opening:
    devices: list[Device]  # input and output
    buffer: Buffer | None  # as ALSA granted it
    advice: list[str]


def _named(devices: list[Device], name: str) -> list[Device]:
    by_socket = [device for device in devices if device.socket and name.endswith(f"at {device.socket}")]
    return (
        [device for device in devices if name in (device.name, device.full_name)]
        or [device for device in devices if name.casefold() in device.name.casefold()]
        or [device for device in by_socket if _unnumbered(name) in _unnumbered(device.full_name)]
        # Under another number. Of twins, it could be the other one.
        or [
            device
            for device in devices
            if not device.has_twin and _unnumbered(name) in _unnumbered(device.name)
        ]
    )


def choose(devices: list[Device], wish: Wish) -> Device:
    direction, name = wish.direction, wish.name and wish.name.replace("\xa0", " ")  # as pasted from a page
    able = [device for device in devices if device.channels[direction]]
    if wish.identity:
        found = [device for device in able if device.identity == wish.identity]
        wanted = (
            f"the {direction} device {wish.identity[1]!r} is away; plug it into the same socket, or reload"
        )
    elif name is None:
        found = [device for device in able if device.is_default and direction in device.default_for]
        wanted = f"the default {direction} device does not open, so name the card"
    else:
        found, wanted = _named(able, name), f"no {direction} device is named {name!r}"

    if not found:
        names = ", ".join(repr(device.label) for device in able) or "none"
        raise CardAbsent(f"audio.device: {wanted}; `ancd devices` lists {names}. {BUSY}")
    if sum(device.is_hardware for device in found) == 1:
        # A sound server's entries for a card come and go with a desktop's login.
        found = [device for device in found if device.is_hardware]
    if len(found) > 1:
        names = ", ".join(repr(device.label) for device in found)
        raise InputError(f"audio.device: {name!r} fits {names}; give more of the name")
    device = found[0]
    if (
        device.has_twin
        and name
        and not wish.identity
        and "hw:" not in name
        and not name.endswith(device.socket)
    ):
        raise InputError(f"audio.device: {name!r} also fits a twin of {device.label!r}; give the whole name")
    if wish.channel > device.channels[direction]:
        raise InputError(
            f"{wish.key}: {device.name!r} has no {direction} channel {wish.channel}; "
            f"choose from 1 to {device.channels[direction]}"
        )
    return device


def duplex_hardware(devices: list[Device]) -> list[Device]:
    return [device for device in devices if device.is_hardware and all(device.channels.values())]
