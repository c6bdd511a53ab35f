"""Write a file, or several that belong together, whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from kamtorch.errors import KamtorchError


class Transaction:
    """Outputs that are written under hidden names, and take their own names when the block ends.

    If the block or any renaming fails, every older file is put back. Without `overwrite` no file
    is replaced, even one that appeared during the work. Folders that were made and stay empty are
    removed again.
    """

    def __init__(self, overwrite: bool = True) -> None:
        self._overwrite = overwrite
        self._scratches: dict[Path, Path] = {}
        self._new_folders: list[Path] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self._commit()
        finally:
            for scratch in self._scratches.values():
                with suppress(OSError):
                    scratch.unlink()
            for folder in sorted(self._new_folders, reverse=True):
                with suppress(OSError):  # it holds a new file, or another's
                    folder.rmdir()

    @contextmanager
    def writing(self, path: Path) -> Iterator[Path]:
        """Yield the scratch file for `path`, which can be read until the transaction ends."""
        if ".." not in path.parts:  # new/../a.wav needs the folder `new` to stay, though empty
            self._new_folders += [x for x in path.parents if not os.path.lexists(x)]
        with _naming_errors(path):
            with suppress(
                FileExistsError
            ):  # if a file is in the way, writing gives a clearer error
                path.parent.mkdir(parents=True)
            scratch = self._scratches.setdefault(path, _hidden_beside(path))
            yield scratch
            # Without this, a power cut just after the rename can leave an empty file.
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())

    def scratch(self, path: Path) -> Path:
        """Where the content that was written for `path` lies for now."""
        return self._scratches[path]

    def _commit(self) -> None:
        # One rename is atomic by itself; only several need a way back.
        backups = {path: _hidden_beside(path) for path in self._scratches}
        needs_backups, placed = self._overwrite and len(backups) > 1, []
        try:
            for path, scratch in self._scratches.items():
                with _naming_errors(path):
                    if needs_backups and (path.is_symlink() or path.is_file()):
                        _keep_copy(path, backups[path])
                    if self._overwrite:
                        scratch.replace(path)
                    else:
                        _place_if_free(scratch, path)
                placed.append(path)
        except BaseException as error:
            if stuck := _roll_back(placed, backups):
                cause = error if isinstance(error, KamtorchError) else "interrupted"
                raise KamtorchError(f"{cause}; {stuck}") from None
            raise
        for backup in backups.values():
            with suppress(OSError):
                backup.unlink()


def _roll_back(placed: list[Path], backups: dict[Path, Path]) -> str:
    """Put the older files back. Returns a description of those for which that failed."""
    stuck = []
    for path, backup in backups.items():
        try:
            if os.path.lexists(backup):
                if path in placed or not _is_same(path, backup):
                    backup.replace(path)
                backup.unlink(missing_ok=True)
            elif path in placed:
                path.unlink()
        except OSError:
            older = f" (the older file is {backup})" if os.path.lexists(backup) else ""
            stuck.append(f"{path}{older}")
    return f"these were written and could not be taken back: {', '.join(stuck)}" if stuck else ""


def _is_same(path: Path, other: Path) -> bool:
    return os.path.lexists(path) and os.path.samestat(path.lstat(), other.lstat())


def _keep_copy(path: Path, backup: Path) -> None:
    try:
        os.link(path, backup, follow_symlinks=False)
    except (OSError, NotImplementedError):  # FAT and some network drives have no links
        path.rename(backup)


def _place_if_free(scratch: Path, path: Path) -> None:
    try:
        try:
            os.link(scratch, path)  # which, unlike a rename, fails if the name is taken
        except FileExistsError:
            raise
        except OSError:  # without links, claim the name first
            path.touch(exist_ok=False)
            try:
                scratch.replace(path)
            except OSError:
                path.unlink()
                raise
    except FileExistsError:
        raise KamtorchError(f"{path} appeared during the work, and was not replaced") from None


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".kamtorch-{secrets.token_hex(6)}.part")


@contextmanager
def _naming_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be written: {error.strerror or error}") from None


@contextmanager
def atomic_path(path: Path, transaction: Transaction | None = None) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` if the block, or its `transaction`, succeeds."""
    with Transaction() as own, (transaction or own).writing(path) as scratch:
        yield scratch


def write_bytes(path: Path, content: bytes, transaction: Transaction | None = None) -> None:
    """Write `content` to `path`, whole or not at all."""
    with atomic_path(path, transaction) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    """Write `text` to `path` in UTF-8, whole or not at all."""
    write_bytes(path, text.encode(errors="surrogateescape"))
