"""Finds the table of numbers in a text, as spreadsheets, analysers and people write them."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .table_fields import check_not_thousands, find_separator, parse_numbers, split_fields

_COMMENT = re.compile(r"(^|\s)(#|%|//|!|\*)")
_ONLY_NUMBERS = re.compile(r"""([-+\d.,;|\s"'\[\]]|(?<=[\d.])[ed]|nan|inf(inity)?)+""", re.IGNORECASE)
_STATED_RATE = re.compile(
    r"\b(?:fs|sampl\w*[ _]?(?:rate|freq\w*)|rate)\b[\s=:;,]*(\d+(?:[.,]\d+)?(?:e\+?\d+)?)\s*(k?)",
    re.IGNORECASE,
)
_MISSING = re.compile(r"#(N/A|[A-Z/0]+[!?])|(?<![^\s,;|\"])(n/a|NA|null|None)(?![^\s,;|\"])")
_SETTING = re.compile(r"[=:]|\b(dt|ts|fs|rate|interval|period|increment|step|gain|sens\w*)\b", re.IGNORECASE)
_WORDS = re.compile(r"(?!(nan|inf|infinity)$)[^\W\d].*|", re.IGNORECASE)
_BLANK = ';,|\t "'
_SAMPLE_LINES = 2000


@dataclass(frozen=True)
class Table:
    values: Array  # (rows, columns)
    names: list[str]  # of the columns, or empty
    rate: float | None  # as stated in a title or comment


def _is_data(line: str) -> bool:
    """A title may start with a number, but a row with a slip in it must not pass for a title."""
    if not re.search(r"\d|nan|inf", line, re.IGNORECASE):
        return False
    fields = [field.strip("\"'") for field in re.split(r"[;,|\s]+", line.strip(";,|[] \t"))]
    looks_numeric = [bool(re.match(r"[-+]?\.?\d", field)) for field in fields]
    is_date = re.match(r"\d+[-/.]\d+[-/.]\d+", fields[0])
    return not is_date and (bool(_ONLY_NUMBERS.fullmatch(line)) or all(looks_numeric))


def _names(header: str, separator: str | None, columns: int) -> list[str]:
    if separator is None:
        header = re.sub(r"\s+(?=[(\[])", "", header)  # keeps a unit with its name
    names = split_fields(header, separator)
    names = names[len(names) - columns :] if not any(names[: len(names) - columns]) else names
    if names and names[0].lower().startswith("time"):
        names = names[:columns]  # the later columns may be empty
    return names if len(names) == columns else []


def _without_remarks(lines: list[str]) -> list[str]:
    """Drops the columns that hold words in every one of the last rows."""
    last = [line for line in lines[-20:] if re.search(r"\d", line) and not _COMMENT.search(line)][-3:]
    mark = next((mark for mark in ";\t," if len(last) == 3 and all(mark in line for line in last)), None)
    if mark is None:
        return lines
    rows = list(csv.reader(last, delimiter=mark))
    columns = zip(*([field.strip() for field in row] for row in rows), strict=False)
    words = {i for i, column in enumerate(columns) if any(column) and all(map(_WORDS.fullmatch, column))}
    if not words:
        return lines

    def thinned(line: str) -> str:
        fields = next(csv.reader([line], delimiter=mark), [])
        kept = (f'"{field}"' if mark in field else field for i, field in enumerate(fields) if i not in words)
        return mark.join(kept) if len(fields) == len(rows[0]) and not _COMMENT.match(line) else line

    return list(map(thinned, lines))


def _check_not_a_row(line: str, number: int, separator: str | None, columns: int) -> None:
    """A damaged first row that passed for a header would move the whole path by a sample."""
    fields = split_fields(line, separator)
    has_value = any(re.search(r"(^|\s)[-+]?\d+[.,]\d{4,}([eE][-+]?\d+)?$", field) for field in fields)
    if has_value and len(fields) - columns in (0, 1) and not _SETTING.search(line):
        raise InputError(f"line {number}: {line[:40]!r} is no row of numbers; correct it, or start it with #")


def parse_table(text: str) -> Table:
    preamble: list[str] = []
    lines: list[tuple[int, str]] = []
    before_data = (0, "")
    for number, whole_line in enumerate(_without_remarks(_MISSING.sub("nan", text).split("\n")), 1):
        line = _COMMENT.split(whole_line, maxsplit=1)[0].strip()
        if not lines and not (line.strip(_BLANK) and _is_data(line)):
            preamble.append(whole_line.strip("#%/!* "))
            before_data = number, line
        elif line.strip(_BLANK):
            lines.append((number, line))
    if not lines:
        raise InputError("holds no numbers; expected one sample a line")

    header = next((line for line in reversed(preamble) if line.strip(_BLANK + "-")), "")
    separator = find_separator([line for _, line in lines[:_SAMPLE_LINES]], header)
    rows = [parse_numbers(line, number, separator) for number, line in lines]
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"line {number} has {len(row)} numbers, but line {lines[0][0]} has {len(rows[0])}; "
                "make all rows alike, or start the odd one with #"
            )
    _check_not_a_row(before_data[1], before_data[0], separator, len(rows[0]))
    check_not_thousands(lines[:_SAMPLE_LINES], separator)
    values = np.array(rows)
    if not np.isfinite(values).all():
        number = lines[int(np.argmin(np.isfinite(values).all(axis=1)))][0]
        raise InputError(f"line {number}: holds NaN, infinity or a missing value; replace it with a number")
    stated = _STATED_RATE.search("\n".join(preamble))
    rate = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1) if stated else None
    return Table(values, _names(header, separator, len(rows[0])), rate)
