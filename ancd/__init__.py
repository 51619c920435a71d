"""Active noise control for ducts. Public: the names in `__all__`, and `ancd.textbook`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .acoustics.path import AcousticPath
    from .api.connection import Rig, connect
    from .api.runs import Run, load_run, run
    from .control.controller import Controller, simulate
    from .formats.path_files import load_path
    from .identification.fit import identify
    from .plugins.algorithm import Algorithm

__all__ = [
    "AcousticPath",
    "Algorithm",
    "Controller",
    "Rig",
    "Run",
    "connect",
    "identify",
    "load_path",
    "load_run",
    "run",
    "simulate",
]

# Loaded on first use, so that `ancd ctl` does not wait for NumPy.
_HOMES = {
    "AcousticPath": ".acoustics.path",
    "Algorithm": ".plugins.algorithm",
    "Controller": ".control.controller",
    "Rig": ".api.connection",
    "Run": ".api.runs",
    "connect": ".api.connection",
    "identify": ".identification.fit",
    "load_path": ".formats.path_files",
    "load_run": ".api.runs",
    "run": ".api.runs",
    "simulate": ".control.controller",
}


def __getattr__(name: str) -> Any:
    if name == "textbook":
        return import_module(".textbook", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'ancd' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "textbook"]
