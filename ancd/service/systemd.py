"""What ancd has to do with its service manager. sd_notify is lines of KEY=VALUE in a datagram."""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PATIENCE = 300  # seconds that work at a run's end may ask for


def _unit_processes() -> set[str]:
    """A terminal can inherit these variables from its desktop, and then they name another process."""
    return {os.environ[name] for name in ("SYSTEMD_EXEC_PID", "WATCHDOG_PID") if name in os.environ}


def is_manager() -> bool:
    return "NOTIFY_SOCKET" in os.environ and _unit_processes() <= {str(os.getpid())}


def is_service() -> bool:
    """Beyond doubt, so that it may remove old runs."""
    return is_manager() and bool(_unit_processes())


def is_journal() -> bool:
    """Whether stderr leads there."""
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def notify(*assignments: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not (is_manager() and address.startswith(("/", "@"))):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.setblocking(False)
        manager.sendto("\n".join(assignments).encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_seconds() -> float:
    """How often to report: every second, or three times within a shorter timeout."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return min(int(microseconds) / 3e6, 1) if microseconds.isdigit() else 1


@contextmanager
def asking_for_time() -> Iterator[None]:
    """Round work that cannot report by itself. One that hangs is still killed, after PATIENCE."""
    done = threading.Event()

    def ask() -> None:
        for _ in range(round(PATIENCE / watchdog_seconds())):
            notify("WATCHDOG=1", "EXTEND_TIMEOUT_USEC=10000000")
            if done.wait(watchdog_seconds()):
                return

    threading.Thread(target=ask, daemon=True).start()
    try:
        yield
    finally:
        done.set()


class FailureStreak:
    """Failures in a row, kept across restarts so that their pauses go on growing.

    systemd can do that by itself only from version 254.
    """

    def __init__(self) -> None:
        folder = os.environ.get("RUNTIME_DIRECTORY")
        self._file, self.count = Path(folder.split(":")[0], "failures") if folder else None, 0
        with suppress(OSError, ValueError):
            self.count = int(self._file.read_text()) if self._file else 0

    def keep(self, count: int) -> None:
        if self._file and count != self.count:
            self.count = count
            with suppress(OSError):
                self._file.write_text(str(count))
