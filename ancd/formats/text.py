"""Reads text however it was saved."""

import codecs
from pathlib import Path

from ..errors import InputError

# UTF-32's marks start with UTF-16's, so they come first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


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


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    start = data[:400]
    if 3 * start.count(0) > len(start):
        return data.decode("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Only names and comments can differ between the old code pages: digits are alike in all.
        return data.decode("cp1252", errors="replace")


def read_text(file: Path, most_bytes: int) -> str:
    check_readable(file, most_bytes)
    try:
        text = _decode(file.read_bytes()).rstrip("\x1a\0")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("is not text; save it as UTF-8")
    for odd, plain in (("\ufeff", ""), ("\r\n", "\n"), ("\r", "\n"), ("\xa0", " "), ("\u2212", "-")):
        text = text.replace(odd, plain)
    return text
