"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kamtorch.errors import KamtorchError


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which replaces `path` only if the block succeeds.

    Missing folders are made, and removed again if they stay empty.
    """
    scratch = path.with_name(f".kamtorch-{secrets.token_hex(6)}.part")
    new_folders = [folder for folder in path.parents if not os.path.lexists(folder)]
    if ".." in path.parts:
        new_folders = []  # new/../a.wav needs the folder `new` to stay, even though it is empty
    try:
        with suppress(FileExistsError):  # if a file is in the way, writing gives a clearer error
            path.parent.mkdir(parents=True)
        try:
            yield scratch
            # Without this, a power cut just after the rename can leave an empty file.
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        for folder in new_folders:
            with suppress(OSError):  # it holds the new file, or another
                folder.rmdir()


def write_bytes(path: Path, content: bytes) -> None:
    """Write `content` to `path`, whole or not at all."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    """Write `text` to `path` in UTF-8, whole or not at all."""
    write_bytes(path, text.encode(errors="surrogateescape"))
