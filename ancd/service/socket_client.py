"""Finds a daemon's socket and asks it things. It imports nothing heavy, so `ancd ctl` is quick."""

import json
import os
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, RigError

ACTIONS = ("status", "reset", "freeze", "mute", "resume", "reload", "stop")
ANSWER_SECONDS = 30
_LONGEST_ANSWER = 1 << 28  # bytes


class Unanswered(RigError):
    """A process holds the socket open, but says nothing."""


def socket_folder() -> Path:
    """Where a daemon puts its socket unless told otherwise."""
    if service := os.environ.get("RUNTIME_DIRECTORY"):
        return Path(service.split(":")[0])
    if session := os.environ.get("XDG_RUNTIME_DIR"):
        return Path(session) / "ancd"
    return Path(f"/tmp/ancd-{os.getuid()}")


def is_live(path: Path) -> bool:
    """One that we may not open counts as live."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(str(path))
        except (PermissionError, TimeoutError, BlockingIOError):
            return True
        except OSError:
            return False
    return True


def find_socket() -> Path:
    folders = {socket_folder(), *Path("/run").glob("ancd*")}
    live = sorted(path for folder in folders for path in folder.glob("*.sock") if is_live(path))
    if not live:
        raise RigError("no running ancd was found; start one, join the service's group, or give --socket")
    if len(live) > 1:
        raise InputError(f"several are running; choose with --socket from {', '.join(map(str, live))}")
    return live[0]


@contextmanager
def _connected(path: Path, seconds: float) -> Iterator[socket.socket]:
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(seconds)
            connection.connect(str(path))
            yield connection
    except InputError:
        raise
    except PermissionError:
        raise RigError(f"{path}: permission denied; join the socket's group, or use sudo") from None
    except (TimeoutError, BlockingIOError):  # the second, once its queue of callers is full
        raise Unanswered(f"{path}: ancd is there, but does not answer; restart it") from None
    except (OSError, ValueError, TypeError) as error:
        reason = getattr(error, "strerror", None) or "no proper answer"
        raise RigError(f"{path}: no ancd answers here ({reason}); check that it is running") from None


def check_listens(path: Path) -> None:
    with _connected(path, ANSWER_SECONDS):
        pass


def answers(
    path: Path, command: str, seconds: float = ANSWER_SECONDS + 5, arguments: dict[str, Any] | None = None
) -> Iterator[dict[str, Any]]:
    """Line after line, each within `seconds`. The caller knows which is the last."""
    with _connected(path, seconds) as connection, connection.makefile("rb") as stream:
        connection.sendall(json.dumps({"command": command} | (arguments or {})).encode() + b"\n")
        while True:
            answer = dict(json.loads(stream.readline(_LONGEST_ANSWER)))
            if "error" in answer:
                raise (InputError if answer.get("bad_input") else RigError)(answer["error"])
            yield answer


def ask(
    path: Path, command: str, seconds: float = ANSWER_SECONDS + 5, arguments: dict[str, Any] | None = None
) -> dict[str, Any]:
    lines: Any = answers(path, command, seconds, arguments)
    with closing(lines):
        return dict(next(lines))
