"""A user's mistake as a few lines that name the file and the line."""

import ctypes
import linecache
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ..errors import InputError

_PLAIN_PYTHON_SECONDS = 20


class OutOfTime(BaseException):
    """No Exception, which the user's loop might catch."""


def mistake(file: str, line: int | None, reason: str) -> InputError:
    if not line:
        return InputError(f"{file}: {reason}")
    code = linecache.getline(file, line).strip()
    return InputError(f"{file}, line {line}: {reason}" + f"\n    {code[:200]}" * bool(code))


def last_line_in(file: str, error: BaseException) -> int:
    lines = [
        line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == file
    ]
    return lines[-1] if lines else 0


def in_words(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")[:400]


@contextmanager
def cpu_limit(seconds: float) -> Iterator[None]:
    """Raises OutOfTime inside. Waiting at pdb's prompt takes no CPU time."""

    def give_up(*_: object) -> None:
        raise OutOfTime

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGVTALRM, give_up)
    timer = signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, *timer)
        signal.signal(signal.SIGVTALRM, earlier)


@contextmanager
def _watched_cpu_limit(seconds: float) -> Iterator[None]:
    """The same for a thread that gets no signals. It costs a thread, so it is not for every sample."""
    thread, done, lock = threading.get_ident(), threading.Event(), threading.Lock()
    clock, deadline = time.pthread_getcpuclockid(thread), time.thread_time() + seconds
    raise_there = partial(ctypes.pythonapi.PyThreadState_SetAsyncExc, ctypes.c_ulong(thread))

    def watch() -> None:
        while not done.wait(0.1):
            with lock:
                if not done.is_set() and time.clock_gettime(clock) > deadline:
                    raise_there(ctypes.py_object(OutOfTime))
                    return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        with lock:
            done.set()


@contextmanager
def running_code_of(file: str) -> Iterator[None]:
    limit = cpu_limit if threading.current_thread() is threading.main_thread() else _watched_cpu_limit
    try:
        with limit(_PLAIN_PYTHON_SECONDS):
            yield
    except OutOfTime as error:
        reason = f"is still running after {_PLAIN_PYTHON_SECONDS} s; look for an endless loop"
        raise mistake(file, last_line_in(file, error), reason) from None
    except (Exception, SystemExit) as error:
        if isinstance(error, SyntaxError) and error.filename == file:
            raise mistake(file, error.lineno, f"{type(error).__name__}: {error.msg}") from None
        reason = in_words(error)
        if isinstance(error, ModuleNotFoundError) and (Path(file).parent / f"{error.name}.py").exists():
            reason += f"; an algorithm is one file, so copy what it needs of {error.name}.py into it"
        raise mistake(file, last_line_in(file, error), reason) from error
