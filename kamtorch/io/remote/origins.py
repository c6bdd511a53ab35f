"""Download files as one commit of a public repository holds them, in few requests."""

import hashlib
import math
import os
import shutil
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from email.message import Message
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPException
from pathlib import Path
from time import sleep
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

from kamtorch import __version__
from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import write_bytes

SERVER = "https://raw.githubusercontent.com"
GIT_SERVER = "https://github.com"
_LARGEST = 100 << 20  # bytes; GitHub holds no larger file
_ATTEMPTS = 3  # for each file
_PAUSE = 2.0  # seconds before the second attempt; twice that before the third
_TIMEOUT = 30  # seconds of silence after which a connection is given up
_LONGEST_WAIT = 60.0  # seconds that we wait for a rate limit to end, rather than stop
_GONE = (404, 410, 451)  # not found, removed, taken down: at a fixed commit, each is final
_MOST_GONE = 3  # files of a commit that GitHub lacks before we take the commit to be gone


class UnreachableError(KamtorchError):
    """The server itself fails, so that other files are unlikely to arrive."""


class RateLimitError(KamtorchError):
    """The server wants no more requests for a while."""


class VanishedError(KamtorchError):
    """The server no longer has the file, so asking again is no use."""

    repository = ""


class Origin(NamedTuple):
    """`checksum` is git's name for the content, which `git hash-object FILE` prints."""

    repository: str  # OWNER/NAME
    commit: str
    path: str
    checksum: str

    def kept_in(self, folder: Path) -> Path:
        return folder / f"{self.checksum}{Path(self.path).suffix.lower()}"


def git_checksum(content: bytes) -> str:
    return hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False).hexdigest()


class Downloader:
    """Fetches origins into `folder`, from GitHub or a `mirror`. Threads share its rate limit."""

    def __init__(self, folder: Path, mirror: str | None = None) -> None:
        self.folder, self._mirror = folder, mirror
        self._resume_at = 0.0  # on the monotonic clock
        self._limit: str | None = None
        self._gone: Counter[tuple[str, str]] = Counter()

    def fetch_together(self, origins: Sequence[Origin]) -> None:
        """Ask git for these files of one repository at once. `fetch` gets any that it leaves."""
        wanted = [origin for origin in origins if not origin.kept_in(self.folder).is_file()]
        if len(wanted) < 2 or self._mirror or self._limit or not shutil.which("git"):
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.folder) as store:
            _git(store, "init", "--bare")
            url = f"{GIT_SERVER}/{wanted[0].repository}"
            # The request that a partial clone makes for the contents that it lacks.
            answer = _git(store, "fetch", "--no-tags", url, *(x.checksum for x in wanted))
            if b"error: 429" in answer.stderr or b"HTTP 429" in answer.stderr:
                self._limit = _limit_message(None)
            for origin in wanted:
                content = _git(store, "cat-file", "blob", origin.checksum).stdout
                if git_checksum(content) == origin.checksum:
                    write_bytes(origin.kept_in(self.folder), content)

    def fetch(self, origin: Origin) -> Path:
        """The checked file. One that is there already is not asked for again."""
        path = origin.kept_in(self.folder)
        if not path.is_file():
            server = (self._mirror or SERVER).rstrip("/")
            url = f"{server}/{origin.repository}/{origin.commit}/{quote(origin.path)}"
            try:
                if not self._mirror and self._gone[origin[:2]] >= _MOST_GONE:
                    raise VanishedError(f"{url}: not asked for, since its commit is gone")
                content = self._content(url)
            except VanishedError as error:
                self._gone[origin[:2]] += 1
                error.repository = origin.repository
                raise
            if git_checksum(content) != origin.checksum:
                raise KamtorchError(f"{url}: its checksum is not the manifest's")
            write_bytes(path, content)
        return path

    def _content(self, url: str) -> bytes:
        for attempt in range(_ATTEMPTS):
            sleep(_PAUSE * attempt)
            sleep(max(self._resume_at - time.monotonic(), 0))
            if self._limit:
                raise RateLimitError(self._limit)
            try:
                request = Request(url, headers={"User-Agent": f"kamtorch/{__version__}"})
                with urlopen(request, timeout=_TIMEOUT) as response:
                    content = response.read(_LARGEST)
                    if response.length:
                        raise OSError("the answer was cut short")
                    return bytes(content)
            except HTTPError as error:
                error.close()
                cause, wait = f"the server answers {error.code}", _asked_wait(error.headers)
                if error.code in _GONE:
                    raise VanishedError(f"{url}: {cause}") from None
                if wait is not None and wait <= _LONGEST_WAIT and attempt < _ATTEMPTS - 1:
                    self._resume_at = max(self._resume_at, time.monotonic() + wait)
                elif wait is not None or error.code == 429:
                    self._limit = _limit_message(wait)
                    raise RateLimitError(self._limit) from None
                elif error.code < 500:
                    raise KamtorchError(f"{url}: {cause}") from None
            except (OSError, HTTPException, ValueError) as error:
                cause = f"cannot be reached: {getattr(error, 'reason', error)}"
        raise UnreachableError(f"{url}: {cause}")


def _git(store: str, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    """Run git on a scratch repository. It must not ask for a password if an origin is gone."""
    settings = ["credential.helper=", "http.lowSpeedLimit=1", f"http.lowSpeedTime={_TIMEOUT}"]
    command = ["git", f"--git-dir={store}", *(x for each in settings for x in ("-c", each))]
    environment = os.environ | {"GIT_TERMINAL_PROMPT": "0", "GIT_ASKPASS": "", "LC_ALL": "C"}
    return subprocess.run([*command, *arguments], input=b"", capture_output=True, env=environment)


def _asked_wait(headers: Message) -> float | None:
    """The seconds that a refusal asks us to wait: as a number, a date, or GitHub's reset time."""
    asked, reset = (headers.get(x, "").strip() for x in ("Retry-After", "X-RateLimit-Reset"))
    if asked.isdecimal():
        return float(asked[:9])
    if date := parsedate_tz(asked):
        return max(mktime_tz(date) - time.time(), 0)
    if headers.get("X-RateLimit-Remaining") == "0" and reset.isdecimal():
        return max(float(reset[:12]) - time.time(), 0)
    return None


def _limit_message(wait: float | None) -> str:
    if wait is None:
        return "the server's rate limit is reached; it names no time to wait, so try in an hour"
    return f"the server's rate limit is reached; wait {max(math.ceil(wait / 60), 1)} min"
