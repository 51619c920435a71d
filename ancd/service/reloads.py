"""Tries a user's algorithm on a thread of its own, before the supervisor hears of a reload.

Compiling can take a minute, in which the run must still record, mute, stop and feed the watchdog. The
supervisor then finds the code in the caches.
"""

import queue
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

from ..config.files import ConfigSource
from ..errors import InputError
from ..experiment.loading import load_experiment
from ..supervisor.requests import Inbox
from ..supervisor.run import LiveRun

_SWITCH_SECONDS = 2e-4  # the supervisor waits this long for the GIL after each of its many NumPy calls


class Reloads:
    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._asked: queue.SimpleQueue[Future[Any] | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._is_closed = False
        self.is_compiling = False

    def start(self, source: ConfigSource) -> None:
        self._is_closed = False
        self._thread = threading.Thread(target=self._serve, args=(source,), daemon=True)
        self._thread.start()

    def ask(self) -> Future[Any]:
        """Safe in a signal handler."""
        answer: Future[Any] = Future()
        self._asked.put(answer)
        return answer

    def close(self, *, wait: bool) -> None:
        """Only a process that ends by `os._exit` can leave LLVM at work."""
        self._is_closed = True
        self._asked.put(None)
        if wait and self._thread:
            self._thread.join()

    def _serve(self, source: ConfigSource) -> None:
        while answer := self._asked.get():
            if self._is_closed:
                continue
            mistake = self._mistake_in(source)
            work = partial(_refuse, error=mistake) if mistake else None
            self._inbox.put("refuse" if mistake else "reload", work).add_done_callback(partial(_copy, answer))

    def _mistake_in(self, source: ConfigSource) -> InputError | None:
        interval = sys.getswitchinterval()
        with suppress(Exception):  # the supervisor will meet it too, and report it
            if source.load()[0].controller.file:
                try:
                    self.is_compiling = True
                    sys.setswitchinterval(_SWITCH_SECONDS)
                    load_experiment(source)
                except InputError as error:
                    return error
                finally:
                    sys.setswitchinterval(interval)
                    self.is_compiling = False
        return None


def _refuse(run: LiveRun, error: InputError) -> None:
    run.log.error("reload_refused", t=run.now, reason=str(error), note="the old config runs on")
    raise error


def _copy(answer: Future[Any], given: Future[Any]) -> None:
    if error := given.exception():
        answer.set_exception(error)
    else:
        answer.set_result(given.result())
