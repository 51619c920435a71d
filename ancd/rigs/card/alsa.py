"""What the kernel knows of its cards, and PortAudio does not tell."""

import re
from dataclasses import replace
from pathlib import Path

from .devices import Device, card_number


def with_sockets(devices: list[Device], root: Path = Path("/")) -> list[Device]:
    """A card's id would not do: twins get theirs in the order in which they appear."""
    try:
        listing = (root / "proc/asound/cards").read_text(errors="replace")
    except OSError:
        return devices
    models = {
        int(number): model for number, model in re.findall(r"^ *(\d+) \[.*?\]: (.*)", listing, re.MULTILINE)
    }

    def placed(device: Device) -> Device:
        number = card_number(device.name)
        link = root / f"sys/class/sound/card{number}/device"
        if number not in models or not link.exists():
            return device
        return replace(
            device, socket=link.resolve().name, has_twin=list(models.values()).count(models[number]) > 1
        )

    return list(map(placed, devices))
