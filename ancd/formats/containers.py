"""Opens a data file of any supported format as named arrays, with the rate if it states one."""

import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .tables import parse_table
from .text import check_readable, read_text

MAX_BYTES = 256 << 20
MAX_TEXT_BYTES = 32 << 20
MAX_NUMBERS = 64_000_000


@dataclass
class Contents:
    variables: dict[str, Array]  # a struct's fields are named struct.field
    rate: float | None = None
    columns: list[str] = field(default_factory=list)  # a table's header
    is_audio: bool = False  # then rows are samples, and no column is time


def _check_size(numbers: int) -> None:
    if numbers > MAX_NUMBERS:
        raise InputError(f"holds {numbers} numbers, and the limit is {MAX_NUMBERS}; save a shorter part")


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for index, item in enumerate(value.ravel(), 1):
            prefix = name if value.size == 1 else f"{name}({index})"
            for key in value.dtype.names:
                yield from _flatten(f"{prefix}.{key}", item[key])
    elif value.dtype == object:
        for index, item in enumerate(value.ravel(), 1):
            yield from _flatten(name if value.size == 1 else f"{name}{{{index}}}", item)
    elif value.dtype.kind in "iufc" and value.size:
        yield name, value


def _read_hdf5(file: Path) -> Contents:
    import h5py

    datasets = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and not name.startswith("#") and node.dtype.kind in "iuf":
            kind = node.attrs.get("MATLAB_class")
            if kind not in (b"char", b"logical") and not node.attrs.get("MATLAB_empty"):
                datasets[name.replace("/", ".")] = node

    with h5py.File(file, "r") as archive:
        archive.visititems(visit)
        _check_size(sum(node.size for node in datasets.values()))
        # MATLAB stores its arrays with the axes reversed.
        return Contents({name: np.asarray(node[()]).T for name, node in datasets.items()})


def _read_mat(file: Path) -> Contents:
    with file.open("rb") as stream:
        start = stream.read(520)
    if b"\x89HDF" in (start[:4], start[512:516]):
        return _read_hdf5(file)
    from scipy.io import loadmat, whosmat

    _check_size(sum(math.prod(shape) for _, shape, _ in whosmat(file)))
    with warnings.catch_warnings(action="ignore"):
        items = [item for item in loadmat(file).items() if not item[0].startswith("__")]
    return Contents(dict(pair for name, value in items for pair in _flatten(name, value)))


def _read_numpy(file: Path) -> Contents:
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()) // 8)
    try:
        loaded = np.load(file, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return Contents(dict(_flatten("data", loaded)))
        with loaded:
            return Contents(dict(pair for name in loaded for pair in _flatten(name, loaded[name])))
    except ValueError as error:
        if re.search("pickle", str(error)):
            raise InputError(
                "is no plain NumPy array, and a pickle could run code; save plain arrays"
            ) from None
        raise


def _read_audio(file: Path) -> Contents:
    import soundfile

    with soundfile.SoundFile(file) as sound:
        _check_size(sound.frames * sound.channels)
        samples = sound.read(always_2d=True)
        return Contents({"data": samples} if samples.size else {}, sound.samplerate, is_audio=True)


def _read_table(file: Path) -> Contents:
    table = parse_table(read_text(file, MAX_TEXT_BYTES))
    return Contents({"data": table.values}, table.rate, table.names)


_READERS: dict[str, Callable[[Path], Contents]] = {
    ".mat": _read_mat,
    **dict.fromkeys((".wav", ".flac"), _read_audio),
    **dict.fromkeys((".npy", ".npz"), _read_numpy),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".asc"), _read_table),
}


def read_contents(file: Path) -> Contents:
    check_readable(file, MAX_BYTES)
    suffix = file.suffix.lower()
    if suffix not in _READERS:
        raise InputError(f"is of an unknown kind; save it as one of {', '.join(_READERS)}")
    try:
        contents = _READERS[suffix](file)
    except InputError:
        raise
    except Exception as error:  # each library has its own ways to choke on a damaged file
        raise InputError(f"is damaged or no {suffix} file ({str(error)[:100]}); save it again") from None
    if not contents.variables:
        raise InputError("holds no array of numbers; save plain arrays, not objects")
    return contents
