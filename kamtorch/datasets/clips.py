"""The recordings that mixtures are made of, each read only when it is needed."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from torch import Tensor

from kamtorch.datasets.digests import array_digest, file_digests
from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import read_audio
from kamtorch.ops.resample import resample


class Clip(NamedTuple):
    """`read` maps a sample rate to `(channels, samples)`. `label` is a noise's class.

    `origin` is the clip's file, or a text that decides its audio. Without one, a job has to read
    the clip to tell whether it has changed.
    """

    name: str
    read: Callable[[int], Tensor]
    label: str = ""
    origin: Path | str | None = None


def file_clip(path: Path, root: Path, label: str = "") -> Clip:
    """A file, named by its path below `root`."""
    return Clip(path.relative_to(root).as_posix(), partial(_read_at, path), label, path)


def clip_digests(clips: Collection[Clip], sample_rate: int) -> dict[Clip, str]:
    """A digest of each clip's content."""
    files = file_digests(clip.origin for clip in clips if isinstance(clip.origin, Path))
    return {clip: _digest(clip, files, sample_rate) for clip in clips}


def _digest(clip: Clip, files: Mapping[Path, str], sample_rate: int) -> str:
    if clip.origin is not None:
        return files[clip.origin] if isinstance(clip.origin, Path) else clip.origin
    try:
        return array_digest(clip.read(sample_rate))
    except KamtorchError:  # its mixtures fail by name, when their turn comes
        return ""


def _read_at(path: Path, sample_rate: int) -> Tensor:
    return resample(*read_audio(path), sample_rate)
