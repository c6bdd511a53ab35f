"""Serve one page to the user's own browser, and to nothing else."""

import json
import re
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any

from kamtorch.errors import KamtorchError
from kamtorch.review.session import ReviewSession, StaleError

_HOST = "127.0.0.1"
_LARGEST_BODY = 1 << 24
_TILE = r"tile/([0-9]{1,4})/([0-9]{1,2})/([0-9]{1,2})/([0-9]{1,7})"  # take, view, zoom, index
_OWN = files("kamtorch.review") / "static"
#: No request names a file: these are all that can be served.
_STATIC = {
    "": ("text/html", _OWN / "review.html"),
    "page.css": ("text/css", files("kamtorch.report") / "templates" / "page.css"),
    "review.css": ("text/css", _OWN / "review.css"),
    **{
        f"{x}.js": ("text/javascript", _OWN / f"{x}.js")
        for x in ("review", "edits", "canvas", "player", "preview", "list", "output", "server")
    },
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class ReviewServer(ThreadingHTTPServer):
    """Answers at `address`, whose random token no other page or user of the machine knows."""

    session: ReviewSession
    request_queue_size = 32  # connections; the default of 5 is fewer than a browser opens

    def __init__(self, port: int) -> None:
        self._requests, self._is_closed, self._changed = 0, False, threading.Condition()
        try:
            super().__init__((_HOST, port), _Handler)
        except OSError as error:
            raise KamtorchError(f"the port {port} cannot be used: {error.strerror}") from None
        self.token = secrets.token_urlsafe(24)
        self.host = f"{_HOST}:{self.server_port}"
        self.address = f"http://{self.host}/{self.token}/"

    def server_close(self) -> None:
        """Also wait for the answers under way: Python aborts if it exits while torch is at work."""
        super().server_close()
        with self._changed:
            self._is_closed = True
            self._changed.wait_for(lambda: not self._requests)

    @contextmanager
    def answering(self) -> Iterator[bool]:
        """Count a request as under way. Yields whether the server is still open."""
        with self._changed:
            self._requests += 1
            is_open = not self._is_closed
        try:
            yield is_open
        finally:
            with self._changed:
                self._requests -= 1
                self._changed.notify_all()


class _Handler(BaseHTTPRequestHandler):
    server: ReviewServer
    timeout = 60

    def do_GET(self) -> None:
        with self.server.answering() as is_open:
            if is_open:
                self._answer()

    def do_POST(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        """A log of requests would print the token."""

    def _answer(self) -> None:
        token, _, route = self.path[1:].partition("/")
        try:
            if not self._is_own_page(token):
                self._send_json({"error": "use the address that was printed"}, HTTPStatus.FORBIDDEN)
            elif self.command == "GET":
                self._get(route)
            else:
                self._post(route)
        except (KamtorchError, OSError) as error:
            status = (
                HTTPStatus.CONFLICT if isinstance(error, StaleError) else HTTPStatus.BAD_REQUEST
            )
            self._send_json({"error": str(error)}, status)
        except IndexError:
            self._send_json({"error": "there is no such thing"}, HTTPStatus.NOT_FOUND)

    def _is_own_page(self, token: str) -> bool:
        origin = f"http://{self.server.host}"
        # A browser leaves the origin out of a page's own GET, and of nothing else.
        claimed = self.headers.get("Origin", origin if self.command == "GET" else None)
        is_known = secrets.compare_digest(token.encode(), self.server.token.encode())
        return is_known and self.headers.get("Host") == self.server.host and claimed == origin

    def _get(self, route: str) -> None:
        session = self.server.session
        if route in _STATIC:
            kind, file = _STATIC[route]
            self._send(file.read_bytes(), f"{kind}; charset=utf-8")
        elif tile := re.fullmatch(_TILE, route):
            take, view, zoom, index = map(int, tile.groups())
            self._send(session.takes[take].tiles.picture(view, min(zoom, 24), index), "image/jpeg")
        elif route == "state":
            self._send_json(session.state())
        elif route == "status":
            self._send_json(session.status())
        else:
            raise IndexError

    def _post(self, route: str) -> None:
        try:
            size = int(self.headers.get("Content-Length", ""))
            body = dict(json.loads(self.rfile.read(size if 0 <= size <= _LARGEST_BODY else 0)))
        except (ValueError, TypeError, RecursionError):
            raise KamtorchError("the request is not a JSON object") from None
        session = self.server.session
        if route == "edits":
            self._send_json(session.save(body.get("revision"), body.get("events")))
        elif preview := re.fullmatch(r"preview/([0-9]{1,2})", route):
            is_everywhere = bool(body.get("everywhere"))
            self._send_json(session.preview(body.get("event"), int(preview[1]), is_everywhere))
        elif route == "rank":
            self._send_json(session.rank(body.get("shown")))
        elif route == "write":
            self._send_json(session.write(body.get("replace") is True))
        else:
            raise IndexError

    def _send_json(self, content: object, status: HTTPStatus = HTTPStatus.OK) -> None:
        self._send(json.dumps(content).encode(), "application/json", status)

    def _send(self, content: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        with suppress(ConnectionError):  # the page has scrolled on, or was closed
            self.send_response(status)
            for header in {
                **_HEADERS,
                "Content-Type": kind,
                "Content-Length": len(content),
            }.items():
                self.send_header(header[0], str(header[1]))
            self.end_headers()
            self.wfile.write(content)
