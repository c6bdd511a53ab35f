"""Notice that an input was changed while we worked on it."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from kamtorch.errors import KamtorchError

_SAMPLES = 256  # evenly spaced pieces that are compared, since taggers keep a file's date
_SAMPLE_BYTES = 4096  # one page each

Version = tuple[int, int, int]


def file_version(path: Path) -> Version:
    """What changes when a file is saved again: its identity, its size or its time of change."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


@contextmanager
def unchanged(versions: Mapping[Path, Version]) -> Iterator[None]:
    """Fail the block if a file differs from its version, or its content changes within the block.

    That also replaces the block's own error, which the change has probably caused.
    """
    checksums = {path: _checksum(path, version) for path, version in versions.items()}

    def check() -> None:
        for path, checksum in checksums.items():
            if checksum is None or _checksum(path, versions[path]) != checksum:
                raise KamtorchError(
                    f"{path}: was changed or moved during the work, so nothing is written; "
                    "run this again"
                ) from None

    check()
    try:
        yield
    except KamtorchError:
        check()
        raise
    check()


def _checksum(path: Path, version: Version) -> int | None:
    """A checksum of pieces of a file; None if the file is no longer that version."""
    checksum, size = 0, version[1]
    with suppress(OSError), path.open("rb", buffering=0) as file:
        for position in range(0, size, max(size // _SAMPLES, _SAMPLE_BYTES)):
            file.seek(position)
            checksum = zlib.crc32(file.read(_SAMPLE_BYTES), checksum)
        return checksum if file_version(path) == version else None
    return None
