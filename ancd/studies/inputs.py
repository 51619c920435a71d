"""The files that a sweep reads, and whether they are still what it began with."""

import hashlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..config.schema import Config
from ..config.sections import DataFile
from ..errors import InputError
from ..records.folder import CONFIG, MODEL, SIGNALS, WEIGHTS
from ..validation import Settings

Checksums = dict[str, str]  # by file


class InputChanged(InputError):
    """Runs from before and after cannot be compared, so the sweep stops."""


def _data_files(value: Any) -> Iterator[str]:
    if isinstance(value, DataFile):
        yield value.file
    elif isinstance(value, Settings | list):
        for item in value if isinstance(value, list) else vars(value).values():
            yield from _data_files(item)


def data_files(config: Config) -> list[Path]:
    """All that it names, with the files of any run that it builds on."""
    model = config.model if isinstance(config.model, str) and Path(config.model).is_absolute() else None
    named = (model, config.controller.start_from, config.simulation and config.simulation.replay)
    files: list[Path] = []
    for path in map(Path, [*_data_files(config), *(name for name in named if isinstance(name, str))]):
        files += [path / name for name in (CONFIG, MODEL, SIGNALS, WEIGHTS)] if path.is_dir() else [path]
    return files


@lru_cache(maxsize=1024)
def _checksum(file: Path, *_stamp: int) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def checksums(files: list[Path]) -> Checksums:
    """One that cannot be read is left out: the runs that need it fail, and say why."""
    found = {}
    for file in files:
        try:
            if file.is_file():
                status = file.stat()
                found[str(file)] = _checksum(file, status.st_ino, status.st_size, status.st_ctime_ns)
        except OSError:
            continue
    return found


def code_checksums(config: Config) -> Checksums:
    """Of a user's algorithm, as it was when the config was read."""
    code = config.controller.file
    return {str(code.path): hashlib.sha256(code.content).hexdigest()} if code and not code.trouble else {}


def check_unchanged(then: Checksums, now: Checksums) -> None:
    for file in sorted(then.keys() & now.keys()):
        if then[file] != now[file]:
            raise InputChanged(
                f"{file}: has changed since this sweep began, so its runs could not be compared; put the old "
                "one back to carry on, or name another folder with --out"
            )


def check_older(files: list[Path], plan: Path) -> None:
    """For a sweep from a release that kept no checksums."""
    for file in files:
        if file.is_file() and file.stat().st_mtime > plan.stat().st_mtime:
            raise InputChanged(
                f"{file}: was written after this sweep last ran, so its runs may not be comparable; name "
                f"another folder with --out or, if it is the same as before, `touch` {plan}"
            )
