"""MAT files, v4 to v7.3."""

import math
import struct
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..arrays import Array
from .contents import Contents, check_size, flatten, is_object

_COMPRESSED = 15  # miCOMPRESSED


def _read_hdf5(file: Path) -> Contents:
    import h5py

    datasets, objects = {}, {}

    def visit(path: str, node: Any) -> None:
        name, kind = path.replace("/", "."), node.attrs.get("MATLAB_class", b"")
        if path.startswith("#") or not isinstance(node, h5py.Dataset):
            return
        is_numbers = node.dtype.kind in "iufc" or node.dtype.names == ("real", "imag")
        if "MATLAB_object_decode" in node.attrs:
            objects[name] = kind.decode() if isinstance(kind, bytes) else str(kind)
        elif is_numbers and kind not in (b"char", b"logical") and not node.attrs.get("MATLAB_empty"):
            datasets[name] = node

    def numbers(node: Any) -> Array:
        values = np.asarray(node[()]).T  # MATLAB stores its arrays with the axes reversed
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    with h5py.File(file, "r") as archive:
        archive.visititems(visit)
        check_size(sum(node.size for node in datasets.values()))
        return Contents({name: numbers(node) for name, node in datasets.items()}, objects=objects)


def _unpacked_bytes(file: Path, order: Literal["<", ">"]) -> int:
    """Of a v5 to v7 file, from each variable's first words. It also counts what structs hide."""
    total = 0
    with file.open("rb") as stream:
        stream.seek(128)
        while len(tag := stream.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            start, inner = stream.tell(), tag
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(stream.read(min(size, 4096)), 8)
            total += struct.unpack(f"{order}II", inner)[1]
            stream.seek(start + size)
    return total


def _named_object(name: str, handle: Array) -> tuple[str, str]:
    """SciPy calls one at the top level None, and leaves its name inside."""
    words = (
        [part.decode(errors="replace") for part in handle.ravel()[0].tolist() if isinstance(part, bytes)]
        if handle.dtype.names
        else []
    )
    return (words[0] if name == "None" and words else name), (words[-1] if words else "function")


def read_mat(file: Path) -> Contents:
    with file.open("rb") as stream:
        start = stream.read(520)
    if b"\x89HDF" in (start[:4], start[512:516]):
        return _read_hdf5(file)
    from scipy.io import loadmat, whosmat

    if start[126:128] in (b"IM", b"MI"):
        check_size(_unpacked_bytes(file, "<" if start[126:128] == b"IM" else ">") // 8)
    with suppress(TypeError):  # it chokes on an object
        check_size(sum(math.prod(shape) for _, shape, _ in whosmat(file)))
    with warnings.catch_warnings(action="ignore"):
        found = [
            pair for item in loadmat(file).items() if not item[0].startswith("__") for pair in flatten(*item)
        ]
    arrays = {name: value for name, value in found if not is_object(value)}
    check_size(sum(array.size for array in arrays.values()))
    return Contents(
        arrays, objects=dict(_named_object(name, value) for name, value in found if is_object(value))
    )
