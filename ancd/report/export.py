"""`ancd export`: the filter that ran, or the whole run, for other programs."""

import json
import re
import textwrap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..experiment.past_run import PastRun
from ..records.ownership import check_named, check_unnamed
from ..storage import replacing
from .exported_filter import ExportedFilter

_FILTER_KINDS, _RUN_KINDS = (".txt", ".wav", ".h"), (".mat", ".npz")
_MOST_MAT_BYTES = 2**31 - 1000  # of one variable
_COLUMNS = "one for each microphone and, within it, each loudspeaker"
_Writer = Callable[[BinaryIO], object]


@dataclass(frozen=True)
class Export:
    files: list[Path]
    facts: dict[str, str]


def _as_comment(facts: dict[str, str], mark: str) -> str:
    lines = (
        textwrap.wrap(f"{label}: {text}", 100, subsequent_indent="    ") for label, text in facts.items()
    )
    return "".join(f"{mark} {line}\n" for part in lines for line in part)


def _text(response: Array, rate: int, facts: dict[str, str]) -> _Writer:
    heading = f"# fs = {rate}\n{_as_comment(facts, '#')}".rstrip()
    return lambda stream: np.savetxt(
        stream, response.reshape(len(response), -1), "% .12e", header=heading, comments=""
    )


def _wave(response: Array, rate: int, facts: dict[str, str]) -> _Writer:
    import soundfile

    def write(stream: BinaryIO) -> None:
        with soundfile.SoundFile(stream, "w", rate, response[0].size, "FLOAT", format="WAV") as sound:
            sound.comment = "; ".join(f"{label}: {text}" for label, text in facts.items())[:1500]
            sound.write(response.reshape(len(response), -1))

    return write


def _c_array(name: str, response: Array) -> str:
    def braced(values: Array, indent: str) -> str:
        if values.ndim > 1:
            inner = ",\n".join(braced(each, indent + "    ") for each in values)
        else:
            # A compiler warns of a number that is too small for a float.
            numbers = ", ".join(f"{value:.8e}f" for value in values * (np.abs(values) > 1e-30))
            inner = textwrap.fill(
                numbers, 100, initial_indent=indent + "    ", subsequent_indent=indent + "    "
            )
        return f"{indent}{{\n{inner}\n{indent}}}"

    taps, outputs, inputs = response.shape
    return (
        f"#define {name.upper()}_TAPS {taps}\n"
        f"static const float {name}[{outputs}][{inputs}][{name.upper()}_TAPS] = "
        f"{braced(response.transpose(1, 2, 0), '')};\n"
    )


def _header(exported: ExportedFilter, prefix: str) -> _Writer:
    _, speakers, inputs = exported.response.shape
    sizes = {"RATE": exported.rate, "SPEAKERS": speakers, "INPUTS": inputs}
    text = "\n".join(
        [
            "/* From ancd. Arrays are [output][input][tap], and tap 0 is for the newest sample.\n"
            f"{_as_comment(exported.facts(lambda name: f'{prefix}_{name}'), ' *')} */",
            f"#ifndef {prefix.upper()}_H\n#define {prefix.upper()}_H\n",
            "".join(f"#define {prefix.upper()}_{name} {size}\n" for name, size in sizes.items()),
            *(
                _c_array(f"{prefix}_{name}", response)
                for name, response in ({"filter": exported.response} | exported.paths).items()
            ),
            "#endif\n",
        ]
    )
    return lambda stream: stream.write(text.encode())


def _whole_run(run: PastRun) -> tuple[dict[str, Any], dict[str, str]]:
    values = run.read(0, run.frames).values.T.astype(np.float32)
    arrays: dict[str, Any] = dict(zip(run.channels, values, strict=True))
    arrays |= {"time": run.start_s + np.arange(run.frames) / run.rate, "rate": float(run.rate)}
    arrays |= run.model.paths if run.model else {}
    arrays |= {f"history_{name}": each for name, each in (run.history() or {}).items() if name != "version"}
    facts = {"Signals": f"{', '.join(run.channels)}; {run.frames / run.rate:g} s at {run.rate} Hz"}
    try:
        exported = ExportedFilter.of(run)
        arrays = exported.stored.arrays() | arrays | {"control_filter": exported.response}
    except InputError as error:
        facts["No control_filter"] = str(error)
        arrays |= {} if (weights := run.weights()) is None else {"weights": weights}
        with suppress(InputError):
            arrays = run.stored_filter().arrays() | arrays
    texts = {"summary": run.summary, "config": run.settings, "events": run.events}
    arrays |= {name: json.dumps(value, default=str) for name, value in texts.items()}
    return arrays, facts | {"Also": ", ".join(name for name in arrays if name not in run.channels)}


def _writers(run: PastRun, file: Path) -> tuple[dict[Path, _Writer], dict[str, str]]:
    kind = file.suffix.lower()
    if kind in _RUN_KINDS:
        from scipy.io import savemat

        if kind == ".mat" and 8 * run.frames > _MOST_MAT_BYTES:
            raise InputError(f"-o: {file} cannot hold signals this long; end it in .npz")
        arrays, facts = _whole_run(run)
        if kind == ".npz":
            return {file: lambda stream: np.savez(stream, **arrays)}, facts
        # MATLAB does not mix single, double and integer numbers gladly.
        arrays = {
            name: each if isinstance(each, str) else np.asarray(each, float) for name, each in arrays.items()
        }
        return {file: lambda stream: savemat(stream, arrays, oned_as="column")}, facts

    exported = ExportedFilter.of(run)
    if kind == ".h":
        prefix = re.sub(r"[^a-z0-9]+", "_", f"ancd_{file.stem.lower()}").strip("_")
        return {file: _header(exported, prefix)}, exported.facts(lambda name: f"{prefix}_{name}")
    beside = {name: file.with_name(f"{file.stem}-{name}{file.suffix}") for name in exported.paths}
    facts, form = exported.facts(lambda name: beside[name].name), _text if kind == ".txt" else _wave
    columns = {"Columns": _COLUMNS}
    others = {beside[name]: form(path, run.rate, columns) for name, path in exported.paths.items()}
    return {file: form(exported.response, run.rate, facts)} | others, facts


def export(run: PastRun, file: Path) -> Export:
    if file.suffix.lower() not in _FILTER_KINDS + _RUN_KINDS:
        raise InputError(
            f"-o: {file} is of an unknown kind; end it in {', '.join(_FILTER_KINDS)} for the filter, "
            f"or in {', '.join(_RUN_KINDS)} for the whole run"
        )
    check_named(file)
    writers, facts = _writers(run, file)
    for beside in writers.keys() - {file}:
        check_unnamed(beside, _COLUMNS)
    for each, write in writers.items():
        try:
            with replacing(each) as stream:
                write(stream)
        except OSError as error:
            raise InputError(f"{each}: cannot be written ({error.strerror}); name another with -o") from None
    return Export(list(writers), facts)
