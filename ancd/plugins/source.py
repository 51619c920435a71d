"""An algorithm's file. Reading it runs nothing; only `load` does."""

import ast
import difflib
import inspect
import linecache
import os
import re
import sys
import tokenize
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from pathlib import Path
from types import ModuleType

import numpy as np

from ..errors import InputError, blaming
from ..formats.text import check_readable, read_text, with_plain_signs
from ..storage import replacing
from ..validation import suggestion
from .algorithm import Algorithm
from .mistakes import mistake, running_code_of

NAME_PATTERN = r"^([^\x00]+\.[pP][yY])(?::([^:/\s]+))?$"  # FILE.py or FILE.py:Class
_MAX_BYTES = 1 << 20
_SIGNATURES = {"setup": "self, size", "update": "self, w, r, e, d", "output": "self, w, x, u"}
_module_numbers = count()


def is_own(algorithm: object) -> bool:
    if isinstance(algorithm, type):
        return issubclass(algorithm, Algorithm)
    name = str(algorithm) if isinstance(algorithm, str | Path) else ""
    return len(name) < 1000 and bool(re.match(NAME_PATTERN, name))


def _located(name: str | Path, folder: Path) -> tuple[Path, str | None]:
    found = re.match(NAME_PATTERN, str(name))
    assert found
    file = folder / (Path.home() / found[1][2:] if found[1].startswith("~/") else found[1])
    # A config from Windows separates folders the other way.
    return (file if os.path.lexists(file) else Path(str(file).replace("\\", "/"))).absolute(), found[2]


def typed_at_a_shell(algorithm: object, config_folder: Path) -> object:
    """After `--set`, a file that is not beside the config is looked for in the working folder."""
    if not isinstance(algorithm, str) or not is_own(algorithm):
        return algorithm
    beside, here = (os.path.lexists(_located(algorithm, folder)[0]) for folder in (config_folder, Path()))
    return str(Path.cwd() / algorithm) if here and not beside else algorithm


def _source_text(file: Path) -> str:
    check_readable(file, _MAX_BYTES)
    try:
        with tokenize.open(file) as stream, warnings.catch_warnings(action="ignore"):
            ast.parse(text := stream.read())
        return text
    except (SyntaxError, ValueError, RecursionError):
        # Python refuses what Notepad saves as UTF-16 or ANSI, and a minus sign pasted from a paper.
        return with_plain_signs(read_text(file, _MAX_BYTES))


@dataclass(frozen=True)
class AlgorithmFile:
    """As it was when the config was read, so that what runs is what the run's folder keeps."""

    path: Path
    class_name: str | None
    content: bytes = b""
    text: str = ""
    trouble: str | None = None  # with reading it, which only matters to whoever would run it

    @classmethod
    def read(cls, name: str | Path, folder: Path) -> "AlgorithmFile":
        path, class_name = _located(name, folder)
        try:
            with blaming(path):
                text = _source_text(path)
            return cls(path, class_name, path.read_bytes(), text)
        except (InputError, OSError) as error:
            return cls(path, class_name, trouble=str(error))

    @property
    def name(self) -> str:
        """It finds the copy from a run's own config."""
        return self.path.name + f":{self.class_name}" * bool(self.class_name)

    def copy_to(self, folder: Path) -> None:
        """What ran before a reload stays, as NAME.1.py and so on."""
        copy = folder / self.path.name
        if copy.exists():
            if copy.resolve() == self.path.resolve() or copy.read_bytes() == self.content:
                return
            copy.rename(next(old for n in count(1) if not (old := copy.with_suffix(f".{n}.py")).exists()))
        with replacing(copy) as stream:
            stream.write(self.content)

    def load(self) -> type[Algorithm]:
        if self.trouble:
            raise InputError(self.trouble)
        file = str(self.path)
        # Messages and pdb quote this text, whatever has become of the file.
        linecache.cache[file] = len(self.text), None, self.text.splitlines(keepends=True), file
        module = _executed(file, self.text)
        classes = {
            name: value
            for name, value in vars(module).items()
            if isinstance(value, type)
            and issubclass(value, Algorithm)
            and value.__module__ == module.__name__
        }
        if not classes:
            raise mistake(
                file, None, "has no subclass of ancd.Algorithm; `ancd init --algorithm nlms` prints one"
            )
        if self.class_name:
            if self.class_name not in classes:
                raise mistake(
                    file, None, f"has no `{self.class_name}`; {suggestion(self.class_name, classes)}"
                )
            return classes[self.class_name]
        whole = {kind: name for name, kind in classes.items() if kind.update is not Algorithm.update}
        if len(whole) > 1:
            names = list(whole.values())
            raise mistake(file, None, f"holds {', '.join(names)}; choose, as in {self.path.name}:{names[-1]}")
        return next(iter(whole or classes.values()))


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """NumPy's global generator, so that a run's folder repeats a rule that draws from it."""
    earlier = np.random.get_state()
    np.random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(earlier)


@lru_cache(maxsize=8)
def _executed(file: str, text: str) -> ModuleType:
    module = ModuleType(f"ancd_algorithm_{next(_module_numbers)}")
    module.__file__ = file
    sys.modules[module.__name__] = module  # annotations are looked up there
    with running_code_of(file), seeded(1):  # not the numbers that `setup` will draw
        exec(compile(text, file, "exec"), vars(module))
    return module


def _refuse_misspelt_methods(kind: type[Algorithm]) -> None:
    """With `outputs` for `output`, the plain FIR filter would run under the user's name."""
    missing = [name for name in _SIGNATURES if getattr(kind, name, None) is getattr(Algorithm, name, None)]
    for name, method in inspect.getmembers_static(kind, inspect.isfunction):
        code = method.__code__
        for meant in difflib.get_close_matches(name.lower(), missing, 1, 0.8) * (name not in _SIGNATURES):
            text = "".join(linecache.getlines(code.co_filename))
            if text and not re.search(rf"\.{name}\b", text):
                reason = f"nothing calls `{name}`; did you mean `{meant}`?"
                raise mistake(code.co_filename, code.co_firstlineno, reason)


def checked_file_of(kind: type[Algorithm]) -> str:
    """The file that its `update` is in, once its methods are seen to have the right form."""
    _refuse_misspelt_methods(kind)
    if kind.update is Algorithm.update:
        file = getattr(sys.modules.get(kind.__module__), "__file__", kind.__module__)
        raise mistake(file, None, f"{kind.__name__} needs a method `update({_SIGNATURES['update']})`; add it")
    for name, arguments in _SIGNATURES.items():
        if not hasattr(kind, name):
            continue
        method = inspect.getattr_static(kind, name)
        if not inspect.isfunction(method):
            raise InputError(
                f"{kind.__name__}.{name} must be a plain method; remove its decorator or rename it"
            )
        code = method.__code__
        if code.co_argcount != len(arguments.split()) or inspect.isgeneratorfunction(method):
            raise mistake(code.co_filename, code.co_firstlineno, f"must be `def {name}({arguments})`")
    return kind.update.__code__.co_filename
