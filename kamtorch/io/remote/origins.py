"""Download a file as one commit of a public repository holds it."""

import hashlib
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
_LARGEST = 100 << 20  # bytes; GitHub holds no larger file
_ATTEMPTS = 3  # for each file
_PAUSE = 2.0  # seconds before the second attempt; twice that before the third
_TIMEOUT = 30.0  # seconds of silence after which a connection is given up


class UnreachableError(KamtorchError):
    """The server itself fails, so that other files are unlikely to arrive."""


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


def download(origin: Origin, folder: Path, server: str = SERVER) -> Path:
    """The checked file, in `folder`. One that is there already is not asked for again."""
    path = origin.kept_in(folder)
    if not path.is_file():
        url = f"{server.rstrip('/')}/{origin.repository}/{origin.commit}/{quote(origin.path)}"
        content = _content(url)
        if git_checksum(content) != origin.checksum:
            raise KamtorchError(f"{url}: its checksum is not the manifest's")
        write_bytes(path, content)
    return path


def _content(url: str) -> bytes:
    for attempt in range(_ATTEMPTS):
        sleep(_PAUSE * attempt)
        try:
            request = Request(url, headers={"User-Agent": f"kamtorch/{__version__}"})
            with urlopen(request, timeout=_TIMEOUT) as response:
                content = response.read(_LARGEST)
                if response.length:
                    raise OSError("the answer was cut short")
                return bytes(content)
        except HTTPError as error:
            error.close()
            cause = f"the server answers {error.code}"
            if error.code < 500 and error.code != 429:
                raise KamtorchError(f"{url}: {cause}") from None
        except (OSError, HTTPException, ValueError) as error:
            cause = f"cannot be reached: {getattr(error, 'reason', error)}"
    raise UnreachableError(f"{url}: {cause}")
