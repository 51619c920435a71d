"""Opens a data file of any supported format."""

from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from . import audio
from .contents import MAX_BYTES, MAX_TEXT_BYTES, Contents
from .ita import read_ita
from .labview import parse_lvm
from .matlab import read_mat
from .numpy_files import read_numpy
from .rew import is_rew, parse_rew
from .statements import with_header
from .tables import parse_table
from .text import check_readable, read_text, with_plain_signs
from .uff import read_uff


def _read_text(file: Path) -> Contents:
    text = with_plain_signs(read_text(file, MAX_TEXT_BYTES))
    if text.lstrip().startswith("LabVIEW Measurement"):
        return parse_lvm(text.lstrip())
    if is_rew(text):
        return parse_rew(text)
    if (
        text[:200].split()[:1] == ["-1"]
        and text[:200].split("\n")[1][:6].strip() in ("58", "151", "164")
        and "NONE" in text[:2000]
    ):
        return read_uff(file)
    table = parse_table(text)
    return with_header(Contents({"data": table.values}, columns=table.names, notes=table.notes), table.header)


_READERS: dict[str, Callable[[Path], Contents]] = {
    ".mat": read_mat,
    ".ita": read_ita,
    **dict.fromkeys((".npy", ".npz"), read_numpy),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".asc", ".frd", ".lvm"), _read_text),
    **dict.fromkeys((".uff", ".unv", ".uff58"), read_uff),
}


def read_contents(file: Path, channel: int | None = None) -> Contents:
    """A `channel` asks for a recording. Of a sound file, which may be long, only that one is read."""
    check_readable(file, MAX_BYTES)
    suffix = file.suffix.lower()
    if suffix not in (*_READERS, *audio.SUFFIXES):
        raise InputError(
            f"is of an unknown kind; save it as one of {', '.join([*_READERS, *audio.SUFFIXES])}"
        )
    try:
        if _READERS.get(suffix) is read_uff:
            return read_uff(file, is_recording=channel is not None)
        return _READERS[suffix](file) if suffix in _READERS else audio.read_audio(file, channel)
    except InputError:
        raise
    except Exception as error:  # each library has its own ways to choke on a damaged file
        raise InputError(f"is damaged or no {suffix} file ({str(error)[:100]}); save it again") from None
