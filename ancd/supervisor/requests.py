"""What signals and the socket ask of the supervisor."""

import queue
from concurrent.futures import Future
from dataclasses import dataclass, field


class Stop(BaseException):
    """Ends the wait for a card that does not answer."""


@dataclass(frozen=True)
class Request:
    name: str
    answer: Future[str] = field(default_factory=Future)


class Inbox:
    """Safe to fill from other threads and from signal handlers."""

    def __init__(self) -> None:
        self.stopping = False
        self._queue: queue.SimpleQueue[Request] = queue.SimpleQueue()

    def put(self, name: str) -> Future[str]:
        request = Request(name)
        if name == "stop":
            self.stopping = True
            request.answer.set_result("stopping")
        else:
            self._queue.put(request)
        return request.answer

    def take(self) -> Request | None:
        return None if self._queue.empty() else self._queue.get()

    def check_stop(self) -> None:
        if self.stopping:
            raise Stop
