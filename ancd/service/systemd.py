"""The sd_notify protocol: lines of KEY=VALUE in a datagram to $NOTIFY_SOCKET."""

import os
import socket
from contextlib import suppress


def notify(*assignments: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.setblocking(False)
        manager.sendto("\n".join(assignments).encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_seconds() -> float:
    """How often to report: every second, or three times within a shorter timeout."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return min(int(microseconds) / 3e6, 1) if microseconds.isdigit() else 1
