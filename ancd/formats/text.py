"""Reads text however it was saved."""

import codecs
import io
import json
from pathlib import Path
from typing import Any

from ..errors import InputError


def _as_windows(error: Any) -> tuple[str, int]:
    """For bytes that are not Unicode. Only names and comments differ between the old code pages."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows", _as_windows)


def check_readable(file: Path, most_bytes: int) -> None:
    try:
        if file.exists() and not file.is_file():
            raise InputError("is not a file; name the file itself")
        size = file.stat().st_size
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the name and the permissions") from None
    if size > most_bytes:
        raise InputError(
            f"is {size / 2**20:.1f} MB, and the limit is {most_bytes / 2**20:.0f} MB; shorten it"
        )
    if not size:
        raise InputError("is empty; save it again")


def read_text(file: Path, most_bytes: int) -> str:
    """As it was written, but for its line ends, and the padding that old programs leave at its end."""
    check_readable(file, most_bytes)
    data = file.read_bytes()
    # It tells UTF-8, 16 and 32 apart by their first bytes alone, so that no short file is taken for another.
    text = data.decode(json.detect_encoding(data), "windows").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("is not text; save it as UTF-8")
    return io.StringIO(text, newline=None).read()


def with_plain_signs(text: str) -> str:
    """For numbers that were typeset: a true minus sign, and a space that does not break."""
    return text.replace("\ufeff", "").replace("\xa0", " ").replace("\u2212", "-")
