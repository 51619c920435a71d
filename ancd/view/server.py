"""Serves the page on loopback, to whoever has the address with its token, and to no other site."""

import json
import os
import secrets
import tempfile
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from ..errors import InputError, RigError
from ..event_words import sentence
from ..service.socket_client import ask, find_socket
from ..wording import baseline_text, is_estimated, level_facts, loudspeaker_facts, moved_text, result_db

_FILES = {
    "": ("page.html", "text/html"),
    "page.css": ("page.css", "text/css"),
    "page.js": ("page.js", "text/javascript"),
    "plots.js": ("plots.js", "text/javascript"),
}
_COMMANDS = ("mute", "resume", "freeze", "reset")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def _in_words(status: dict[str, Any]) -> dict[str, Any]:
    """So that the page says things as the terminal does."""
    facts = level_facts(status) | loudspeaker_facts(status)
    if status.get("baseline_holds") is False:
        facts["Baseline"] = baseline_text(status)
    facts["The rig has moved"] = moved_text(status) or "not followed"
    events = [event | {"sentence": sentence(event)} for event in status["events"]]
    return {
        "result_db": result_db(status),
        "is_estimated": is_estimated(status),
        "facts": facts,
        "events": events,
    }


class _Handler(BaseHTTPRequestHandler):
    timeout = 10
    server: "Viewer"

    def _send(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        for name, value in (
            _HEADERS | {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(body)}
        ).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def _route(self) -> str | None:
        """What follows the token. None if the request has been refused."""
        hosts = [f"{name}:{self.server.server_port}" for name in ("127.0.0.1", "localhost")]
        token, slash, route = self.path.partition("?")[0].removeprefix("/").partition("/")
        host = self.headers["Host"]
        is_ours = host in hosts and self.headers.get("Origin", f"http://{host}") == f"http://{host}"
        if is_ours and slash and secrets.compare_digest(token.encode(), self.server.token.encode()):
            return route
        self._send(HTTPStatus.FORBIDDEN, b"Open the whole address that `ancd view` printed.\n")
        return None

    def do_GET(self) -> None:
        if (route := self._route()) == "state":
            chosen = dict(parse_qsl(self.path.partition("?")[2])).get("microphone")
            self._send(
                HTTPStatus.OK, json.dumps(self.server.ask("view", chosen)).encode(), "application/json"
            )
        elif route in _FILES:
            name, kind = _FILES[route]
            self._send(HTTPStatus.OK, Path(__file__).with_name(name).read_bytes(), kind)
        elif route is not None:
            self._send(HTTPStatus.METHOD_NOT_ALLOWED if route in _COMMANDS else HTTPStatus.NOT_FOUND, b"")

    def do_POST(self) -> None:
        if (route := self._route()) in _COMMANDS:
            self._send(HTTPStatus.OK, json.dumps(self.server.ask(route)).encode(), "application/json")
        elif route is not None:
            self._send(HTTPStatus.NOT_FOUND, b"")

    def log_message(self, format: str, *arguments: Any) -> None:
        """Each line would hold the token."""


class Viewer(ThreadingHTTPServer):
    def __init__(self, socket: Path | None, port: int) -> None:
        self._given, self._found, self.token = socket, socket, secrets.token_urlsafe(18)
        self._doorway: tempfile.TemporaryDirectory[str] | None = None
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(
                f"--port: cannot listen on {port} ({error.strerror}); name another, or none"
            ) from None

    @property
    def address(self) -> str:
        return f"http://127.0.0.1:{self.server_port}/{self.token}/"

    def doorway(self) -> str:
        """An address for the browser's command line, which every user of the PC can read.

        It names a file that leads on to the page, and that only this user may open.
        """
        # A browser that is a snap, as on Ubuntu, sees neither /tmp nor hidden folders.
        is_snap = Path("/snap/bin").is_dir() and os.access(Path.home(), os.W_OK)
        self._doorway = tempfile.TemporaryDirectory(prefix="ancd-view-", dir=Path.home() if is_snap else None)
        file = Path(self._doorway.name, "open.html")
        file.touch(0o600)
        file.write_text(
            f'<!doctype html><meta http-equiv="refresh" content="0; url={self.address}">'
            f'<a href="{self.address}">Open the live page</a>'
        )
        return file.as_uri()

    def server_close(self) -> None:
        if self._doorway:
            self._doorway.cleanup()
        super().server_close()

    def ask(self, command: str, microphone: str | None = None) -> dict[str, Any]:
        """A daemon that is away is news for the page, and no error of the request's."""
        try:
            self._found = socket = self._found or find_socket()
            answer = ask(socket, command, 2, {"microphone": microphone} if microphone else None)
        except (InputError, RigError) as error:
            self._found = self._given
            return {"away": str(error)}
        return answer | _in_words(answer) if command == "view" else answer

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that hangs up is its own affair."""
