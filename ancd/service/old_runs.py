"""Keeps a service's old runs within a limit, so that restarts do not fill the disk.

A service marks each folder that it makes, and no other is ever removed. The mark holds the folder's name, so
a run that someone renamed or copied is theirs.
"""

import fcntl
import glob
import re
import shutil
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import BinaryIO

import yaml

from ..config.files import dump_config
from ..config.schema import Config
from ..plugins.source import NAME_PATTERN
from ..records.folder import CONFIG
from ..records.log import Log
from ..records.ownership import RUN_FILES

_LEAST_BYTES = 4096  # that a file counts for, so that runs with empty files are bounded too


def _mark(folder: Path) -> Path:
    return folder / f".service-{folder.name}"  # an empty file can often still be made on a full disk


def _size(folder: Path) -> int:
    return sum(max(file.lstat().st_size, _LEAST_BYTES) for file in folder.iterdir())


def _has_only_ours(folder: Path) -> bool:
    """With drafts, the mark, and the copies of a user's algorithm that its config names."""
    patterns = [*RUN_FILES, ".*.part", ".service-*"]
    with suppress(OSError, TypeError, KeyError, yaml.YAMLError):
        algorithm = yaml.safe_load((folder / CONFIG).read_bytes())["controller"]["algorithm"]
        if named := re.match(NAME_PATTERN, algorithm):
            copy = Path(glob.escape(Path(named[1]).name))
            patterns += [copy.name, f"{copy.stem}.[0-9].py", f"{copy.stem}.[0-9][0-9].py"]
    return all(
        not entry.is_dir() and any(fnmatch(entry.name, pattern) for pattern in patterns)
        for entry in folder.iterdir()
    )


def _is_removable(folder: Path, config_text: str) -> bool:
    """Not if it is still running, if the config reads from it, or if someone has put anything into it."""
    try:
        with _mark(folder).open("rb") as mark:
            fcntl.flock(mark, fcntl.LOCK_SH | fcntl.LOCK_NB)
        has_more = not _has_only_ours(folder)
    except OSError:
        return False
    return not (folder.is_symlink() or has_more or folder.name in config_text)


class OldRuns:
    def __init__(self, parent: Path = Path("runs")) -> None:
        self._parent = parent
        self._lock: BinaryIO | None = None

    def claim(self, folder: Path) -> None:
        """As the running one. Its mark stays locked, since another service may share the parent."""
        self.release()
        with suppress(OSError):
            self._lock = _mark(folder).open("wb")
            fcntl.flock(self._lock, fcntl.LOCK_EX)

    def release(self) -> None:
        if self._lock:
            self._lock.close()
        self._lock = None

    def trim(self, config: Config, log: Log) -> None:
        """Removes the oldest, until the rest are within the limit. It never raises."""
        limit, text, runs = config.record.old_runs_mb, dump_config(config), []
        for folder in self._parent.glob("*"):
            with suppress(OSError):
                if _is_removable(folder, text):
                    runs.append((_mark(folder).stat().st_mtime_ns, folder, _size(folder) / 1e6))
        total = sum(megabytes for *_, megabytes in runs)
        for _, folder, megabytes in sorted(runs):
            if total <= limit:
                return
            try:
                shutil.rmtree(folder)
            except OSError as error:
                log.warning("write_failed", file=folder, reason=error.strerror, note="an old run stays")
                continue
            total -= megabytes
            log.info("old_run_removed", folder=folder, megabytes=round(megabytes, 1), limit_mb=limit)
