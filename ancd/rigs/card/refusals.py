"""Why a card does not open, and whether time can mend that.

An InputError is for a config that can never work, and ends a service. So only causes that are known to be
the config's get one. Any other is CardLost, or CardAbsent where the config may be at fault too;
`run --wait` sits both out.
"""

import errno
import os
import re
from typing import Any, get_args

from ...errors import InputError
from . import alsa, libasound
from .devices import BUSY, CardAbsent, Device, Direction, card_number
from .wiring import CardLost

_BAD_CHANNELS, _BAD_RATE, _BAD_FORMAT, _UNAVAILABLE = -9998, -9997, -9994, -9985  # PortAudio's codes
_GONE = "it was unplugged, or is not ready yet"
_USB = "on USB that is usually the cable, a hub or too little power"
_CAUSES = {
    errno.EBUSY: "another program holds it, such as PipeWire, where its profile should be Off",
    errno.EACCES: "this user may not use it, and should be in the group `audio`",
    errno.ENODEV: _GONE,
    errno.ENOENT: _GONE,
    errno.ENXIO: _GONE,
    errno.ENOSPC: "its USB bus has no bandwidth left, so it needs a socket away from cameras and hubs",
    errno.EIO: _USB,
    errno.EPIPE: _USB,
    errno.EPROTO: _USB,
    errno.ETIMEDOUT: _USB,
}


def passing_fault(name: str, number: int) -> CardLost:
    cause = f": {_CAUSES[number]}" if number in _CAUSES else ""
    return CardLost(f"{name!r} does not open ({os.strerror(number)}){cause}")


def _fault_of(name: str, alsa_name: str, direction: Direction) -> CardLost | None:
    number = libasound.opening_errno(alsa_name, direction)
    # ALSA says ENOENT of any name that it does not know, and EINVAL of a default that only plays.
    is_absent = number == errno.ENOENT or (number == errno.EINVAL and alsa_name == "default")
    return passing_fault(name, number) if number and not is_absent else None


def _fault_of_card(card: alsa.KernelCard, direction: Direction) -> CardLost | None:
    if not card.is_permitted:
        return passing_fault(card.name, errno.EACCES)
    return _fault_of(card.name, f"hw:{card.number}", direction)


def why_none_listed(direction: Direction) -> list[CardLost]:
    """What keeps each of the kernel's cards shut; failing that, ALSA's default."""
    faults = [fault for card in alsa.cards() if (fault := _fault_of_card(card, direction))]
    return faults or list(filter(None, [_fault_of("default", "default", direction)]))


def why_no_default(devices: list[Device], direction: Direction) -> CardLost | None:
    """None where there is no default to wait for, and another device could be named."""
    if any(device.channels[direction] for device in devices):
        return _fault_of("default", "default", direction)
    absent = CardLost(f"there is no sound card with an {direction}; plug one in")
    return next(iter(why_none_listed(direction)), absent)


def why_unlisted(name: str, direction: Direction) -> CardLost | None:
    """PortAudio lists only what it can open, so a card that is there may be missing."""
    cards = [card for card in alsa.cards() if card.is_named(name)]
    if len(cards) > 1:
        return None  # the one that is held may be its twin
    if cards and (fault := _fault_of_card(cards[0], direction)):
        return fault
    # An ALSA config may define it.
    return _fault_of(name, name, direction) if re.fullmatch(r"[\w-]+", name) else None


def refusal(arguments: tuple[Any, ...], devices: list[Device], rate: int) -> InputError | CardLost:
    """From a PortAudioError's text, its code, and perhaps the host's number, code and text.

    `devices` are the input, and the output if there is one.
    """
    reason, code = arguments[0], arguments[1] if len(arguments) > 1 else 0
    _, host_code, host_reason = arguments[2] if len(arguments) > 2 else (0, 0, "")
    reason = re.sub(r"^Error opening \w+: ", "", reason) + f": {host_reason}" * bool(host_reason)
    name = " with ".join(dict.fromkeys(device.name for device in devices))
    own_rates = " and ".join(dict.fromkeys(f"{device.sample_rate:g}" for device in devices))
    fewer = (
        "Many interfaces have fewer channels at a higher rate, and PortAudio then cannot open them: "
        "set audio.sample_rate to 48000 or 44100, or go through JACK"
    )
    is_invalid = devices[0].is_alsa and host_code == -errno.EINVAL
    # The kernel keeps a USB card at one rate while another stream uses its clock, and that passes.
    is_usb = any(card.number == card_number(name) and card.driver == "USB-Audio" for card in alsa.cards())
    refused = CardAbsent if is_invalid or (is_usb and code == _BAD_RATE) else InputError
    if code == _BAD_CHANNELS or (is_invalid and rate > 48000):
        return refused(f"audio: {name!r} does not open with its channels at {rate} Hz ({reason}). {fewer}")
    if code == _BAD_RATE:
        return refused(
            f"audio: {name!r} does not open with sample_rate {rate} ({reason}); "
            f"its own rate is {own_rates} Hz"
        )
    if code == _BAD_FORMAT or is_invalid:
        other_rate = f", or its own rate of {own_rates} Hz" * (own_rates != str(rate))
        return refused(
            f"audio: {name!r} does not take these settings ({reason}); try a larger audio.block{other_rate}"
        )
    if devices[0].is_alsa and host_code < 0:
        return passing_fault(name, -host_code)
    # Where opening fails, PortAudio drops the errno and blames the combination of devices.
    for device, direction in zip(devices, get_args(Direction), strict=False):
        if device.is_alsa and (number := libasound.opening_errno(device.alsa_name, direction)):
            return passing_fault(device.name, number)
    return CardLost(f"{name!r} does not open just now ({reason})" + f". {BUSY}" * (code == _UNAVAILABLE))
