"""The gist of numba's pages of error."""

import re
from pathlib import Path

from ..errors import InputError
from .mistakes import mistake

_OPERATORS = {
    "add": "`+`", "sub": "`-`", "mul": "`*`", "truediv": "`/`", "pow": "`**`", "matmul": "`@`",
    "getitem": "indexing", "setitem": "assigning to an element",
}  # fmt: skip
_OURS = ("assign", "fitted", "_impl", "fft", "ifft", "rfft", "irfft")  # whose own reason says it all
# In order: numba's types as people say them, then its commonest complaints.
_WORDINGS = [
    (r"\x1b\[\d+m", ""),
    (r"Literal\[(\w+)\]\([^()]*\)", r"\1"),
    (r"readonly array\((\w+), (\d)d, \w\)", r"a read-only \2-D array of \1"),
    (r"array\((\w+), (\d)d, \w\)", r"a \2-D array of \1"),
    (r"(?<=array) of float64", ""),
    (r"\bunicode_type\b", "str"),
    (r"UniTuple\((\w+) x (\d+)\)", r"\2 of \1"),
    (r"Record\(.*?;\d+;True\)", "self"),
    (r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'.*", r"numba cannot compile `\2.\1`"),
    (r"Unknown attribute '(\w+)' of type (.*)", r"\2 has no `\1` in compiled code"),
    (r"has no `(append|extend|insert|pop)`.*", r"\g<0>; a list on `self` becomes an array of fixed length"),
    (
        r"`abs` does not work on \(a .-D array[^)]*\).*",
        "`abs` takes one number here; use np.abs for an array",
    ),
    (r"Use of unsupported NumPy function '([\w.]+)'.*", r"numba cannot compile `\1`; write it as a loop"),
    (
        r"Untyped global name '(\w+)'.*",
        r"numba cannot compile `\1`; keep to numbers, NumPy arrays and functions",
    ),
    (
        r"Cannot unify (.*) and (.*) for '([^.']*).*",
        r"`\3` is \1 in one place and \2 in another; use two names",
    ),
    (
        r"Use of unsupported opcode \(IMPORT_NAME\).*",
        "compiled code cannot import; move it to the top of the file",
    ),
    (r"(?i)cannot (change|modify) .*(a read-only .-D array).*", r"cannot change \2; take a .copy()"),
]


def _reason(text: str) -> str:
    lines = [line.strip() for line in text.splitlines() if line.strip() and "Failed in nopython" not in line]
    call = re.search(r">>> (\w+)\((.*)\)", text)
    if not lines or not lines[0].startswith("No implementation") or not call:
        return lines[0] if lines else "numba cannot compile it"
    specific = re.search(r"a specific error:\s+\w+: (?!Failed in)(.*)", text)
    if specific and (call[1] in _OURS or "read" in specific[1]):
        return specific[1]
    name = _OPERATORS.get(re.sub("^(i|static_)", "", call[1]), f"`{call[1]}`")
    return f"{name} does not work on ({call[2]})" + (f": {specific[1]}" if specific else "")


def condensed(error: Exception, file: str) -> InputError:
    text = re.sub(*_WORDINGS[0], str(error))
    # The innermost place comes first.
    name = re.escape(Path(file).name)
    place = re.search(rf'[/"]{name}", line (\d+)|{re.escape(file)} \((\d+)\)', text)
    reason = _reason(text)
    for pattern, wording in _WORDINGS:
        reason = re.sub(pattern, wording, reason)
    return mistake(file, place and int(place[1] or place[2]), reason[:300])
