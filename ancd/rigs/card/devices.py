"""Chooses devices by name. Their numbers change with every replug."""

import re
from dataclasses import dataclass
from typing import Literal

from ...errors import InputError

Direction = Literal["input", "output"]
BUSY = "A card that another program holds, such as PipeWire, may be missing or refuse to open"


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    host: str
    channels: dict[str, int]  # by direction
    default_for: tuple[str, ...]  # directions
    sample_rate: float

    @property
    def identity(self) -> tuple[str, str]:
        """What stays through a replug: ALSA's card number does not."""
        return self.host, re.sub(r"\(hw:\d+,", "(hw:,", self.name)


@dataclass(frozen=True)
class Wish:
    direction: Direction
    name: str | None  # None: the system's default
    channel: int  # the highest that is used
    key: str  # the config's key for that channel
    identity: tuple[str, str] | None = None  # of the device that this run has used so far


def choose(devices: list[Device], wish: Wish) -> Device:
    direction, name = wish.direction, wish.name
    able = [device for device in devices if device.channels[direction]]
    found = [device for device in able if wish.identity in (None, device.identity)]
    if name is not None:
        exact = [device for device in found if device.name == name]
        found = exact or [device for device in found if name.casefold() in device.name.casefold()]
    elif wish.identity is None:
        found = [device for device in found if direction in device.default_for]

    if not found:
        wanted = (
            f"no {direction} device is named {name!r}" if name else f"there is no default {direction} device"
        )
        names = ", ".join(repr(device.name) for device in able) or "none"
        raise InputError(f"audio.device: {wanted}; `ancd devices` lists {names}. {BUSY}")
    if len(found) > 1:
        names = ", ".join(repr(device.name) for device in found)
        raise InputError(f"audio.device: {name!r} fits {names}; give more of the name")
    if wish.channel > found[0].channels[direction]:
        raise InputError(
            f"{wish.key}: {found[0].name!r} has no {direction} channel {wish.channel}; "
            f"choose from 1 to {found[0].channels[direction]}"
        )
    return found[0]
