"""Name the outputs, and decide whether they may be written."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.encodings import natural_suffix
from kamtorch.io.audio.reading import AudioFile

RESULT_MARK = "-restored"  # ends the name of an output that is written beside its input


class Outputs:
    """Keeps a call from writing over its inputs, its own results, or anything without `--force`.

    Files are compared by identity, so links and a file system that ignores case cannot fool it.
    """

    def __init__(self, inputs: Iterable[Path], force: bool, is_command: bool = True) -> None:
        self._rename = "change -o" if is_command else "name another output"
        self._forcing = "add --force" if is_command else "pass overwrite=True"
        self._inputs = {_identity(path) for path in inputs}
        self._force = force
        self._written: dict[object, Path] = {}

    def require_free(self, *paths: Path | None) -> None:
        """Raise unless all `paths`, which are the outputs of one input, may be written."""
        seen = set()
        for path in filter(None, paths):
            identity = _identity(path)
            if identity in self._inputs:
                raise KamtorchError(f"{path} is an input, and is never overwritten; {self._rename}")
            if identity in self._written:
                raise KamtorchError(
                    f"{path} already holds the result of {self._written[identity]}; "
                    "do this file in a call of its own, with another -o"
                )
            # Letter case is ignored: for new files we cannot tell whether the file system does.
            if (name := os.path.realpath(path).casefold()) in seen:
                raise KamtorchError(f"{path} is named for two outputs")
            seen.add(name)
            if path.exists() and not path.is_file():
                raise KamtorchError(f"{path} exists and is not a regular file")
            if os.path.lexists(path) and not self._force:
                raise KamtorchError(f"{path} exists; {self._forcing} to replace it")

    def record(self, source: Path, *paths: Path | None) -> None:
        """Note the files that were written for an input."""
        self._written.update({_identity(path): source for path in filter(None, paths)})


def restored_path(source: AudioFile, format_: str | None = None, place: Path | None = None) -> Path:
    """Where a restored file goes: at `place`, or beside the source with a mark in its name."""
    stem = without_extension(place) if place else f"{without_extension(source.path)}{RESULT_MARK}"
    return Path(f"{stem}{_suffix(source, format_)}")


def stem_paths(
    source: AudioFile, folder: Path, names: Iterable[str], format_: str | None
) -> dict[str, Path]:
    """Where each separated source goes."""
    return {name: folder / f"{name}{_suffix(source, format_)}" for name in names}


def stale_notes(output: Path, *current: Path | None) -> list[str]:
    """A note on each report or list beside a new `output`, except the `current` ones."""
    beside = (output.with_suffix(suffix) for suffix in (".html", ".txt", ".csv"))
    stale = [path for path in beside if path not in current and path.is_file()]
    return [f"{path} is older than this {output.name}, and was not renewed" for path in stale]


def without_extension(path: Path) -> Path:
    """The path without its extension. The `. 2` of `Op. 27 No. 2` is not an extension."""
    return path.with_suffix("") if re.fullmatch(r"\.\d*[A-Za-z]\w*", path.suffix) else path


def _suffix(source: AudioFile, format_: str | None) -> str:
    return f".{format_.lstrip('.')}" if format_ else natural_suffix(source)


def _identity(path: Path) -> object:
    # Resolved first, since new/../take.wav becomes the input once the folder is made.
    resolved = Path(os.path.realpath(path))
    try:
        status = resolved.stat()
    except OSError:
        return resolved
    return (status.st_dev, status.st_ino) if status.st_ino else resolved
