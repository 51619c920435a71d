"""Writes files so that a crash or a full disk never leaves half of one in place of a good one."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np


@contextmanager
def replacing(file: Path, *, durably: bool = False) -> Iterator[BinaryIO]:
    """`durably` waits for the disk, so that even a power cut leaves the old file or the new."""
    draft = file.with_name(f".{file.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as stream:
            yield stream
            if durably:
                stream.flush()
                os.fsync(stream.fileno())
        draft.replace(file)
    except OSError as error:
        error.filename, error.filename2 = str(file), None  # not the draft's, and a failed write names none
        raise
    finally:
        draft.unlink(missing_ok=True)


def save_text(file: Path, text: str) -> None:
    with replacing(file) as stream:
        stream.write(text.encode(errors="replace"))


def save_arrays(file: Path, arrays: Mapping[str, Any], *, durably: bool = False) -> None:
    with replacing(file, durably=durably) as stream:
        np.savez(stream, **arrays)
