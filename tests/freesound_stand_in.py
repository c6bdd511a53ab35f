"""A stand-in for Freesound on loopback, written from the documentation of its API."""

import io
import json
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np
import soundfile

from kamtorch.io.remote import freesound

KEY = "k3y0fTheT3sts"
LICENCE = "https://creativecommons.org/licenses/by/4.0/"


def ring():
    """An Ogg file: half a second at 1 kHz, between seconds of a faint hum at 100 Hz."""
    time = np.arange(20_000) / 8000
    tone = np.sin(2 * np.pi * np.where(abs(time - 1.25) < 0.25, 1000, 100) * time)
    encoded = io.BytesIO()
    soundfile.write(
        encoded, tone * np.where(abs(time - 1.25) < 0.25, 0.5, 0.002), 8000, format="OGG"
    )
    return encoded.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site, address = self.server, urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        key = self.headers["Authorization"]
        site.requests.append(SimpleNamespace(path=address.path, query=query, key=key))
        if site.script:
            self.answer(*site.script.pop(0))
        elif address.path.startswith("/previews/"):
            self.answer(200, site.previews.get(address.path, site.preview))
        elif address.path != "/apiv2/search/":
            self.answer(404, {"detail": "Not found."})
        elif key != f"Token {KEY}":
            self.answer(401, {"detail": f"Invalid token {key}"})
        else:
            self.answer(200, self.page(query))

    def page(self, query):
        site, number = self.server, int(query.get("page", 1))
        size = min(int(query.get("page_size", 15)), site.largest_page)
        sounds = [
            {
                "name": f"ring {index}",
                "username": f"user{index}",
                "license": LICENCE,
                "url": f"{site.url}/s/{index}/",
                "previews": {"preview-hq-ogg": f"{site.url}/previews/{index}.ogg"},
            }
            for index in range(site.count)
        ][(number - 1) * size : number * size]
        following = f"{site.links}/apiv2/search/?{urlencode({**query, 'page': number + 1})}"
        return {
            "count": site.count,
            "next": following if number * size < site.count else None,
            "results": [{name: s[name] for name in query["fields"].split(",")} for s in sounds],
        }

    def answer(self, status, body, headers=()):
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **dict(headers)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *arguments):
        pass


@contextmanager
def serving():
    """A server whose `script` of (status, body, headers) comes before its regular answers."""
    with HTTPServer(("127.0.0.1", 0), Handler) as site:
        site.url = site.links = f"http://127.0.0.1:{site.server_port}"
        site.requests, site.script, site.previews, site.preview = [], [], {}, ring()
        site.count, site.largest_page = 3, 150
        threading.Thread(target=site.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield site
        finally:
            site.shutdown()


@contextmanager
def standing_in(monkeypatch):
    """Point the client at a stand-in, let it reach nothing but loopback, and record its waits."""
    resolve = socket.getaddrinfo

    def loopback_only(host, *arguments, **options):
        assert host == "127.0.0.1"
        return resolve(host, *arguments, **options)

    with serving() as site:
        site.waits = []
        monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
        monkeypatch.setattr(freesound, "SEARCH_URL", f"{site.url}/apiv2/search/")
        monkeypatch.setattr(freesound, "sleep", site.waits.append)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv(freesound.KEY_VARIABLE, KEY)
        yield site
