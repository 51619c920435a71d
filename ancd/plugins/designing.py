"""From a user's class and settings to what the engine takes."""

import dis
import os
import shlex
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, fit_length
from ..dsp.iir import filtered
from ..errors import InputError
from ..native.designs import ControllerDesign
from ..native.rule import Code, RuleDesign, State
from .algorithm import Algorithm, Size
from .mistakes import mistake
from .source import AlgorithmFile, checked_file_of, seeded
from .state import attributes_after_setup
from .trial import Pace, try_out
from .uncompiled import Uncompiled

_PATIENCE_ON_CARD, _PATIENCE = 0.1, 2  # CPU seconds for one sample
_RUNAWAY = 1e3  # over the output's limit, or over full scale if that is more
_BARE_RUNAWAY = 1e30
_TRACE_SECONDS = 10  # that the supervisor may stall before traces are lost
_NUMBA = "0.68"  # as in pyproject.toml: pipeline.py adds steps to its compiler, whose insides change
_passed: set[tuple[Any, ...]] = set()


def _check_numba(file: str) -> None:
    try:
        import numba
    except ImportError as error:
        found = "" if error.name == "numba" else f", and the one here does not load ({error})"
    else:
        if numba.__version__.startswith(f"{_NUMBA}."):
            return
        found = f", and this Python has {numba.__version__}"
    # A service's Python is not the one that a bare `pip` belongs to.
    pip = f"{shlex.quote(sys.executable)} -m pip"
    raise InputError(f"compiling {file} takes numba {_NUMBA}{found}; run `{pip} install 'numba=={_NUMBA}.*'`")


def _refuse_lost_result(method: Any, position: int) -> None:
    """`w = w - step` is good Python, and changes nothing."""
    code = method.__code__
    name, steps = code.co_varnames[position], list(dis.get_instructions(code))
    for index, step in enumerate(steps):
        if step.opname not in ("STORE_FAST", "STORE_DEREF") or step.argval != name:
            continue
        before = steps[index - 1]
        is_arithmetic = before.opname == "BINARY_OP" and before.argrepr != "[]"
        is_read_later = any(name in later.argrepr.split(", ") for later in steps[index + 1 :])
        if not before.argrepr.endswith("=") if is_arithmetic else not is_read_later:
            reason = f"`{name} = ...` makes a new array, which the engine never sees; write `{name}[:] = ...`"
            raise mistake(code.co_filename, step.positions and step.positions.lineno, reason)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What a run adds to the bare algorithm."""

    rate: int = 2000
    weighting: Array | None = None  # the band's second-order sections
    output_limit: float | None = None
    pace: Pace | None = None  # on a card
    output_rms: float | None = None

    def size(self, design: ControllerDesign) -> Size:
        assert design.secondary is not None
        path = np.array(design.secondary)
        if self.weighting is not None and len(self.weighting):
            path = fit_length(path, len(path) + self.rate // 16)  # for the weighting to ring in
            path = filtered(self.weighting, path.reshape(len(path), -1)).reshape(path.shape)
        path.flags.writeable = False
        return Size(design.taps, design.references, design.speakers, design.mics, self.rate, path)


@dataclass(frozen=True, eq=False)
class Recipe:
    source: AlgorithmFile | type[Algorithm]
    settings: Mapping[str, Any]
    compiled: bool

    def added_to(self, design: ControllerDesign, around: Surroundings) -> ControllerDesign:
        kind = self.source.load() if isinstance(self.source, AlgorithmFile) else self.source
        file = checked_file_of(kind)
        _refuse_lost_result(kind.update, 1)
        if output := getattr(kind, "output", None):
            _refuse_lost_result(output, 3)
        code, state = self._code(kind, file, around.size(design), on_card=around.pace is not None)
        patience = _PATIENCE_ON_CARD if around.pace else _PATIENCE
        ceiling = _RUNAWAY * max(around.output_limit, 1) if around.output_limit else _BARE_RUNAWAY
        design = replace(
            design, rule=RuleDesign(file, code, state, patience, ceiling, _TRACE_SECONDS * around.rate)
        )
        # Once is enough: a later design for the same run only has a newer model.
        if (
            around.pace
            and (trial := (self.source, repr(self.settings), design.taps, around.pace)) not in _passed
        ):
            try_out(design, around.pace)
            _passed.add(trial)
        return design

    def _code(self, kind: type[Algorithm], file: str, size: Size, *, on_card: bool) -> tuple[Code, State]:
        # A program that hands over a class does its own seeding.
        with seeded(0) if isinstance(self.source, AlgorithmFile) else nullcontext():
            attributes = attributes_after_setup(kind, file, self.settings, size)
        if not self.compiled or os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
            if on_card:
                cure = "unset NUMBA_DISABLE_JIT" if self.compiled else "remove `compile: false`"
                raise InputError(f"only a simulation can run {file} uncompiled; {cure}")
            return (uncompiled := Uncompiled(kind, file, attributes, size)), uncompiled
        _check_numba(file)
        from .compiling import compile_algorithm

        return compile_algorithm(kind, file, attributes, size)
