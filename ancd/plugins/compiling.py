"""Compiles a user's class with numba, for one size of controller and one layout of state."""

import pickle
import re
import warnings
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.extending import intrinsic

from ..errors import InputError
from ..native.rule import Fault, exception_cause
from .algorithm import Size
from .fourier import teach_numba_the_fft
from .machine_code import LINEAR_ALGEBRA, MachineCode, watched_module
from .mistakes import mistake
from .numba_errors import condensed
from .pipeline import NEEDS_PYTHON, OPTIONS, Compilation, NeedsWiderType, compilation
from .state import PackedState, is_state

teach_numba_the_fft()
_POINTER = types.CPointer(types.float64)
# What compiled code must not hold, as LLVM spells it. numba also takes the GIL just before it aborts.
_REFUSED = {
    r"call .*@numba_get_(np|py)_random_state": "draws random numbers while it runs; draw them in `setup`",
    r"numba\.dynamic\.globals": "uses a large global array or a foreign function; make arrays in `setup`",
    r"call .*@numba_gil_ensure\(.*\n(?!.*@Py_FatalError)": f"has code that {NEEDS_PYTHON}; remove it",
    rf"call .*@(?!(?:{'|'.join(LINEAR_ALGEBRA)})\()numba_(ez_|xx)": (
        f"has linear algebra that {NEEDS_PYTHON}; "
        "keep to `@`, and to `norm`, `solve`, `inv`, `det` and `cholesky` of np.linalg"
    ),
}
# By an array, or by a list, set, dict or text.
_ALLOCATION = r"call .*@(NRT_MemInfo_(alloc|new)|NRT_(Allocate|Reallocate)|numba_(list|dict|set)_new)"


def _viewer(*shape: int, readonly: bool = False) -> Any:
    """With the shape as a constant, most checks of bounds are made while compiling."""
    array_type = types.Array(types.float64, len(shape), "C", readonly=readonly)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        array = context.make_array(array_type)(context, builder)
        sizes, strides = (
            [context.get_constant(types.intp, number) for number in numbers]
            for numbers in (shape, (8 * shape[-1], 8)[-len(shape) :])
        )
        context.populate_array(array, data=values[0], shape=sizes, strides=strides, itemsize=8, meminfo=None)
        return array._getvalue()

    return intrinsic(lambda _context, pointer: (array_type(pointer), generate))


def _entries(whole: Compilation, taps: int, references: int, speakers: int, mics: int) -> dict[str, Any]:
    """Each as an ancd_rule_function."""
    weights = speakers * references * taps
    methods = {name: getattr(whole.kind, name) for name in ("update", "output") if hasattr(whole.kind, name)}
    whole.methods.update(methods.values())
    update, output = (
        whole.jitted(methods[name]) if name in methods else None for name in ("update", "output")
    )
    as_w, as_fixed_w = _viewer(weights), _viewer(weights, readonly=True)
    as_r, as_x = _viewer(mics, weights, readonly=True), _viewer(references, taps, readonly=True)
    as_error, as_u = _viewer(mics), _viewer(speakers)

    def call_update(state: Any, w: Any, r: Any, e: Any, d: Any) -> Any:
        return update(state, as_w(w), as_r(r), as_error(e), as_error(d))  # type: ignore[misc]

    def call_output(state: Any, w: Any, x: Any, u: Any, _: Any) -> Any:
        return output(state, as_fixed_w(w), as_x(x), as_u(u))  # type: ignore[misc]

    calls = {"update": call_update, "output": call_output}
    return {name: numba.njit(calls[name], **OPTIONS | {"forceinline": False}) for name in methods}


def _exceptions(text: str) -> dict[int, Fault]:
    """numba keeps each as a pickle of its class and arguments."""
    faults = {}
    for literal in re.findall(r'^@\S*\.const\.pickledata\.\w+(?:\.\d+)? = .*? c"(.*)"', text, re.MULTILINE):
        data = re.sub(
            rb"\\(\\|\w\w)",
            lambda code: b"\\" if code[1] == b"\\" else bytes([int(code[1], 16)]),
            literal.encode(),
        )
        match pickle.loads(data):
            case (type() as kind, tuple(arguments), _):
                words = " ".join(part for part in arguments if isinstance(part, str))
                words = words or "the shapes may not match" * (kind is ValueError)
                words = re.sub(r" on .*\.py \(\d+\)$|\nFile .*", "", words)
                faults[exception_cause(data)] = Fault(f"{kind.__name__}: {words}".removesuffix(": "))
    return faults


def _machine_code(whole: Compilation, layout: np.dtype[Any], counts: tuple[int, ...]) -> MachineCode:
    arguments = (numba.from_dtype(layout), *[_POINTER] * 4)
    names, texts = {}, []
    for name, entry in _entries(whole, *counts).items():
        entry.compile(arguments)
        result = entry.overloads[arguments]
        if result.signature.return_type != types.none:
            code, changed = getattr(whole.kind, name).__code__, {"update": "w", "output": "u"}[name]
            reason = f"`{name}` returns a value, which nothing reads; change `{changed}` in place"
            raise mistake(code.co_filename, code.co_firstlineno, reason)
        names[name] = result.fndesc.llvm_func_name
        texts.append(entry.inspect_llvm(arguments))
    module = watched_module(texts, list(names.values()))
    text = str(module)
    for pattern, reason in _REFUSED.items():
        if re.search(pattern, text):
            raise mistake(whole.file, None, reason)
    allocates = bool(re.search(_ALLOCATION, text))
    return MachineCode.of(module, names["update"], names.get("output"), _exceptions(text), allocates)


class _Attributes(dict[str, Any]):
    """Equal wherever the code would be, so other values of the settings need no compiling."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self._form())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Attributes) and self._form() == other._form()

    def _form(self) -> tuple[Any, ...]:
        return tuple(
            (name, (value.dtype, value.shape) if is_state(value) else repr(value))
            for name, value in self.items()
        )


@lru_cache(maxsize=16)
def _compiled(
    kind: type, file: str, attributes: _Attributes, counts: tuple[int, ...]
) -> tuple[MachineCode, np.dtype[Any]]:
    fields = {name: (value.dtype, value.shape) for name, value in attributes.items() if is_state(value)}
    while True:
        layout = np.dtype([(name, *form) for name, form in fields.items()] or [("", bool, ())], align=True)
        whole = Compilation(kind, file, attributes)
        token = compilation.set(whole)
        try:
            with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
                return _machine_code(whole, layout, counts), layout
        except NeedsWiderType as wider:
            fields[wider.name] = np.dtype(wider.number_type), fields[wider.name][1]
        except InputError:
            raise
        except Exception as error:
            raise condensed(error, file) from None
        finally:
            compilation.reset(token)


def compile_algorithm(
    kind: type, file: str, attributes: dict[str, Any], size: Size
) -> tuple[MachineCode, PackedState]:
    """The code, and the state that it starts from."""
    counts = size.taps, size.references, size.speakers, size.mics
    code, layout = _compiled(kind, file, _Attributes(attributes), counts)
    return code, PackedState.of(attributes, layout, file)
