"""Paths as users type them."""

import os
from os import PathLike
from pathlib import Path


def user_path(path: str | PathLike[str]) -> Path:
    """A path with a leading `~` as the home folder. Shells leave `--output=~/x` as it is."""
    # `Path.expanduser` would raise for a name such as `~take.wav`.
    return literal_path(Path(os.path.expanduser(path)))  # noqa: PTH111


def literal_path(path: Path) -> Path:
    """A path that `user_path` leaves alone, even if it lies in a folder that is named `~`."""
    return path.absolute() if path.parts[:1] == ("~",) else path
