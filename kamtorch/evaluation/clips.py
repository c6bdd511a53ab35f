"""The recordings that mixtures are made of, each read only when it is needed."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from torch import Tensor

from kamtorch.io.audio import read_audio
from kamtorch.ops.resample import resample


class Clip(NamedTuple):
    """`read` maps a sample rate to `(channels, samples)`. `label` is a noise's class."""

    name: str
    read: Callable[[int], Tensor]
    label: str = ""


def file_clip(path: Path, root: Path, label: str = "") -> Clip:
    """A file, named by its path below `root`."""
    return Clip(path.relative_to(root).as_posix(), partial(_read_at, path), label)


def _read_at(path: Path, sample_rate: int) -> Tensor:
    return resample(*read_audio(path), sample_rate)
