"""Find example sounds on Freesound, through version 2 of its API."""

import json
import os
import re
from collections.abc import Iterator
from http.client import HTTPException
from time import monotonic, sleep
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from kamtorch import __version__
from kamtorch.errors import KamtorchError

SEARCH_URL = "https://freesound.org/apiv2/search/"
KEY_VARIABLE = "FREESOUND_API_KEY"
_DURATIONS = "duration:[0.2 TO 30]"  # longer sounds are mostly scenes, not single events
_PREVIEWS = ("preview-hq-ogg", "preview-hq-mp3", "preview-lq-ogg", "preview-lq-mp3")
_LARGEST_PAGE = 150  # results; the API's maximum
_MOST_PAGES = 10  # later results hardly match the keyword
_LARGEST_ANSWER = 16 << 20  # bytes; far more than a 30-second preview
_ATTEMPTS = 4  # for each request
_PAUSE = 1.0  # seconds between pages, since the API allows 60 requests a minute
_TIMEOUT = 20.0  # seconds of silence after which a connection is given up
_LONGEST_TRANSFER = 120.0  # seconds for a whole answer
_LONGEST_WAIT = 60.0  # seconds that we wait for a rate limit to end


class Sound(NamedTuple):
    """A search result."""

    preview: str
    credit: dict[str, str]  # title, author, licence and url


class Freesound:
    """A client with the key from the environment, which goes to the search address alone."""

    def __init__(self) -> None:
        self._key = os.environ.get(KEY_VARIABLE, "").strip()
        if not self._key:
            raise KamtorchError(f"searching Freesound needs an API key in {KEY_VARIABLE}")
        if not re.fullmatch(r"[!-~]+", self._key):
            raise KamtorchError(f"{KEY_VARIABLE} holds characters that no API key has")
        self._opener = build_opener(_SameSchemeRedirects)

    def search(self, keyword: str, page_size: int) -> Iterator[Sound]:
        """The sounds that have a preview, best match first; pages are fetched as needed."""
        query = urlencode(
            {
                "query": keyword,
                "filter": _DURATIONS,
                "fields": "name,username,license,url,previews",
                "page_size": min(page_size, _LARGEST_PAGE),
            },
            errors="replace",
        )
        for _ in range(_MOST_PAGES):
            answer = self._fetch(f"{SEARCH_URL}?{query}", with_key=True)
            try:
                page = json.loads(answer)
                sounds = [self._sound(result) for result in page["results"]]
                # Only the query of the link is used, so that no answer can send the key elsewhere.
                query = urlsplit(page.get("next") or "").query
            except (AttributeError, KeyError, TypeError, ValueError):
                raise KamtorchError("Freesound's answer is not a list of sounds") from None
            yield from (sound for sound in sounds if sound.preview)
            if not query:
                return
            sleep(_PAUSE)

    def download(self, sound: Sound) -> bytes:
        """A sound's preview, which needs no key."""
        if not _has_our_scheme(sound.preview):
            raise KamtorchError("Freesound named a preview that is not on a secure web address")
        return self._fetch(sound.preview, with_key=False)

    def _sound(self, result: dict[str, Any]) -> Sound:
        previews = result.get("previews") or {}
        fields = {"title": "name", "author": "username", "licence": "license", "url": "url"}
        return Sound(
            next((str(previews[name]) for name in _PREVIEWS if previews.get(name)), ""),
            {ours: self._redacted(result.get(theirs, "")) for ours, theirs in fields.items()},
        )

    def _fetch(self, url: str, with_key: bool) -> bytes:
        for attempt in range(1, _ATTEMPTS + 1):
            wait = _PAUSE * 2**attempt
            try:
                request = Request(url, headers={"User-Agent": f"kamtorch/{__version__}"})
                if with_key:
                    request.add_unredirected_header("Authorization", f"Token {self._key}")
                with self._opener.open(request, timeout=_TIMEOUT) as response:
                    return _read_bounded(response)
            except HTTPError as error:
                detail = self._redacted(_detail(error))
                if error.code == 401 and with_key:
                    raise KamtorchError(f"Freesound refuses the key in {KEY_VARIABLE}") from None
                failure = f"Freesound answers {error.code}: {detail}"
                if error.code == 429:
                    asked = error.headers.get("Retry-After", "")
                    wait = float(asked) if asked.isdecimal() else _LONGEST_WAIT / 2
                is_temporary = error.code >= 500 or (error.code == 429 and "day" not in detail)
                if not is_temporary or wait > _LONGEST_WAIT:
                    break
            except (OSError, HTTPException, ValueError) as error:
                cause = self._redacted(getattr(error, "reason", error))
                failure = f"Freesound cannot be reached: {cause}"
            if attempt < _ATTEMPTS:
                sleep(wait)
        raise KamtorchError(failure)

    def _redacted(self, text: object) -> str:
        return " ".join(str(text).replace(self._key, "***").split())[:300]


class _SameSchemeRedirects(HTTPRedirectHandler):
    def redirect_request(self, *arguments: Any) -> Request | None:
        return super().redirect_request(*arguments) if _has_our_scheme(arguments[-1]) else None


def _has_our_scheme(url: str) -> bool:
    return url.partition(":")[0].lower() == urlsplit(SEARCH_URL).scheme


def _read_bounded(response: Any) -> bytes:
    """Read an answer within a size and a time; a time-out would not stop an endless one."""
    deadline = monotonic() + _LONGEST_TRANSFER
    content = bytearray()
    while piece := response.read1(1 << 16):
        content += piece
        if len(content) > _LARGEST_ANSWER or monotonic() > deadline:
            raise OSError("the answer is too long or too slow")
    if response.length:
        raise OSError("the answer was cut short")
    return bytes(content)


def _detail(error: HTTPError) -> str:
    try:
        with error:
            return str(json.loads(error.read(1 << 16))["detail"])
    except (OSError, HTTPException, KeyError, TypeError, ValueError):
        return str(error.reason)
