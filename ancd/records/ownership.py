"""Which files a command may write over: those that the user names, but never a run's or a sweep's own."""

from fnmatch import fnmatch
from pathlib import Path

from ..errors import InputError
from .folder import FILES, LOG, PROGRESS, REPORT, SIGNALS, SUMMARY
from .traces import STATE, TRACES

RUN_FILES = (*FILES, TRACES, STATE, "log.*.jsonl")  # as patterns
_SWEEP_FILES = ("sweep.json", "results.csv", REPORT)
_START_BYTES = 4096


def _owner(file: Path) -> str | None:
    def has(*names: str) -> bool:
        return any((file.parent / name).exists() for name in names)

    is_run = has(LOG) or (has(SIGNALS) and has(SUMMARY, PROGRESS))
    if is_run and any(fnmatch(file.name, pattern) for pattern in RUN_FILES):
        return "run"
    return "sweep" if file.name in _SWEEP_FILES and has("sweep.json") else None


def check_named(file: Path) -> None:
    """Of a file that the user gave with -o."""
    if owner := _owner(file):
        raise InputError(
            f"-o: {file} is one of a {owner}'s own files, which are never overwritten; name another"
        )


def check_unnamed(file: Path, mark: str) -> None:
    """Of a file whose name we chose. One that we wrote earlier has `mark` near its start."""
    check_named(file)
    try:
        with file.open("rb") as stream:
            if mark.encode() in stream.read(_START_BYTES):
                return
    except FileNotFoundError:
        return
    except OSError:
        pass
    raise InputError(
        f"{file} would be written, and a file of yours has that name; move it, or give another with -o"
    )
