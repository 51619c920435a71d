"""The structured log: to log.jsonl, which rotates, and to stderr. It never raises."""

import json
import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import structlog
from structlog.typing import EventDict

MAX_BYTES = 8 << 20
OLD_FILES = 3
REPEAT_SECONDS = 60
REPEATS_SHOWN = 3
JOURNAL_STATUS_SECONDS = 60
_PRIORITIES = {"info": "<6>", "warning": "<4>", "error": "<3>"}  # syslog's


def plain(value: Any) -> Any:
    """As strict JSON can hold it, and with no more digits than mean something."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.10g}") if math.isfinite(value) else None
    return str(value) if isinstance(value, Path) else value


class Log:
    """Has structlog's `info`, `warning` and `error`. Events wait in memory until `open` gives them a file."""

    def __init__(self, *, to_stderr: bool = True, is_journal: bool = False) -> None:
        self._to_stderr, self._is_journal = to_stderr, is_journal
        self._statuses = 0
        self.listeners: list[Callable[[EventDict], None]] = []  # they get what the file gets
        self._console = (
            structlog.dev.ConsoleRenderer(sort_keys=False) if sys.stderr and sys.stderr.isatty() else None
        )
        self._file: Path | None = None
        self._stream: BinaryIO | None = None
        self._early: list[bytes] = []
        self._repeats: dict[tuple[str, str], int] = {}
        self._repeats_since = time.monotonic()
        self.recent: list[EventDict] = []
        processors = [
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso"),
            self._deliver,
        ]
        logger = structlog.wrap_logger(structlog.ReturnLogger(), processors=processors)  # type: ignore[arg-type]
        self.info, self.warning, self.error = logger.info, logger.warning, logger.error

    def open(self, file: Path) -> None:
        self._file, self._stream = file, file.open("ab", buffering=0)
        while self._early:
            self._write(self._early.pop(0))

    def close(self) -> None:
        self._sum_up()
        if self._stream:
            self._stream.close()
        self._stream = None

    def _deliver(self, _logger: object, level: str, event: EventDict) -> str:
        if time.monotonic() - self._repeats_since > REPEAT_SECONDS:
            self._sum_up()
        if level != "info" and self._is_repeat(event):
            return ""
        event = plain({key: event.pop(key) for key in ("timestamp", "level", "event")} | dict(event))
        if event["event"] != "status":
            self.recent = [*self.recent[-7:], event]
        line = json.dumps(event)
        self._write(line.encode() + b"\n")
        for listener in self.listeners:
            listener(event)
        if self._is_journal:
            self._statuses += event["event"] == "status"
            if event["event"] == "status" and self._statuses % JOURNAL_STATUS_SECONDS:
                return ""
            line = _PRIORITIES[level] + line
        if self._to_stderr:
            shown = (
                self._console(None, level, event | {"timestamp": time.strftime("%X")})
                if self._console
                else line
            )
            with suppress(OSError):
                print(shown, file=sys.stderr, flush=True)
        return ""

    def _is_repeat(self, event: EventDict) -> bool:
        if event["event"] in ("repeated", "run_failed"):
            return False
        key = event["event"], str(event.get("microphone", ""))
        self._repeats[key] = self._repeats.get(key, 0) + 1
        return self._repeats[key] > REPEATS_SHOWN

    def _sum_up(self) -> None:
        repeats, self._repeats, self._repeats_since = self._repeats, {}, time.monotonic()
        for (name, microphone), count in repeats.items():
            if count > REPEATS_SHOWN:
                where = {"microphone": microphone} if microphone else {}
                self.warning("repeated", what=name, times=count - REPEATS_SHOWN, **where)

    def _write(self, line: bytes) -> None:
        if self._stream is None:
            self._early = [*self._early[-99:], line]
            return
        with suppress(OSError):
            if self._stream.tell() > MAX_BYTES:
                self._rotate()
            start = self._stream.tell()
            if self._stream.write(line) < len(line):
                # The disk is full, and half a line would spoil the next one.
                self._stream.truncate(start)
                self._stream.seek(start)

    def _rotate(self) -> None:
        assert self._file and self._stream
        names = [self._file, *(self._file.with_suffix(f".{age}.jsonl") for age in range(1, OLD_FILES + 1))]
        for newer, older in reversed(list(pairwise(names))):
            with suppress(FileNotFoundError):
                newer.replace(older)
        fresh = self._file.open("ab", buffering=0)
        self._stream.close()
        self._stream = fresh
