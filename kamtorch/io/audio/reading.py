"""Read audio files: whole, or piece by piece with every bit of their samples."""

import errno
import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.io.audio import ffmpeg
from kamtorch.io.audio.decoding import FFMPEG_SUFFIXES, decode, require_within_limit, through_ffmpeg
from kamtorch.io.audio.description import Description, describe
from kamtorch.io.audio.pcm import BLOCK as BLOCK
from kamtorch.io.audio.pcm import INTEGER_BITS, SAMPLE_BITS
from kamtorch.io.changes import file_version
from kamtorch.io.paths import literal_path, user_path

#: The suffixes that libsndfile reads and writes, and its names for their containers.
CONTAINERS = {
    **dict.fromkeys((".wav", ".wave", ".bwf"), "WAV"),
    **dict.fromkeys((".aiff", ".aif", ".aifc"), "AIFF"),
    **dict.fromkeys((".ogg", ".oga", ".opus"), "OGG"),
    **{f".{name.lower()}": name for name in ("FLAC", "MP3", "RF64", "W64", "CAF", "AU")},
}
_AUDIO_SUFFIXES = {*CONTAINERS, *FFMPEG_SUFFIXES, ".amb", ".bw64", ".snd"}
MOST_CHANNELS = 64  # of one job, as on a MADI line; memory grows with each


class AudioInfo(NamedTuple):
    """The shape of a file's audio."""

    sample_rate: int
    samples: int
    channels: int


class AudioFile:
    """An open file, from `open_audio`. It is a `Recording`.

    `container` and `subtype` are libsndfile's names; the container is empty if it has none for it.
    `notes` describe any damage, with its time. Reading a FLAC file may add to them.
    """

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path = path
        self._stack = stack
        #: The file's identity, size and time of change when it was opened.
        self.version = file_version(path)
        self._decoded = decode(path, stack)
        self.container = self._decoded.container
        self.subtype = self._decoded.subtype
        self.sample_rate = self._decoded.sample_rate
        self.samples = self._decoded.samples
        self.channels = self._decoded.channels
        self.notes: list[str] = self._decoded.notes

    @property
    def seconds(self) -> float:
        return self.samples / self.sample_rate

    @property
    def is_lossy(self) -> bool:
        return self.subtype not in SAMPLE_BITS

    @cached_property
    def description(self) -> Description:
        """The tags, speakers, markers and so on."""
        return describe(self.path, self._decoded)

    @cached_property
    def time_reference(self) -> int | None:
        """When the recording starts, in samples since midnight, if it has a Broadcast WAV stamp."""
        return self.description.time_reference

    def read(self, start: int, stop: int) -> Tensor:
        """Samples `(channels, stop - start)` in float32."""
        return torch.from_numpy(np.ascontiguousarray(self.frames(start, stop, "float32").T))

    def frames(self, start: int, stop: int, dtype: str = "float64") -> np.ndarray:
        """Samples `(stop - start, channels)`. Every kind of sample is exact in float64."""
        frames = self._decoded.source.read(start, stop, dtype)
        if len(frames) < stop - start and stop <= self.samples and self._decode_past_damage():
            frames = self._decoded.source.read(start, stop, dtype)
        if len(frames) < stop - start:
            raise KamtorchError(
                f"{self.path}: the file is damaged or cut short between "
                f"{start / self.sample_rate:.1f} and {stop / self.sample_rate:.1f} s"
            )
        if self.subtype not in INTEGER_BITS and not np.isfinite(frames).all():
            first = start + np.isfinite(frames).all(1).argmin()
            raise KamtorchError(
                f"{self.path}: holds NaN or infinite samples, the first at "
                f"{first / self.sample_rate:.3f} s"
            )
        return frames

    def _decode_past_damage(self) -> bool:
        """Decode a damaged FLAC again with ffmpeg, which skips bad frames. True on success."""
        if self.container != "FLAC" or self._decoded.stream or not ffmpeg.is_installed():
            return False
        again = through_ffmpeg(self.path, self._stack, self.seconds)
        shape = (self.sample_rate, self.channels, self.samples)
        if (again.sample_rate, again.channels, again.samples) != shape:
            return False
        self._decoded = again
        self.notes += again.notes
        return True


def read_audio(path: str | PathLike[str]) -> tuple[Tensor, int]:
    """Read the file `path` as float32 samples `(channels, samples)`, with its sample rate.

    Damage that does not stop the reading is reported as a warning.
    """
    with open_audio(path) as audio:
        samples = audio.read(0, audio.samples)
    for note in audio.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return samples, audio.sample_rate


def audio_info(path: str | PathLike[str]) -> AudioInfo:
    """The rate, length and channels of `path`. A lossy file is decoded: its header may be wrong."""
    with open_audio(path) as audio:
        return AudioInfo(audio.sample_rate, audio.samples, audio.channels)


def audio_files(folder: str | PathLike[str]) -> list[Path]:
    """The audio and video files in `folder` and below it, sorted, without hidden ones."""
    return [literal_path(path) for path in visible_files(folder) if has_audio_suffix(path)]


def require_few_channels(files: Sequence[AudioFile]) -> None:
    """Refuse a file, or the files of a take, with more channels than a job can hold in memory."""
    if (channels := sum(file.channels for file in files)) > MOST_CHANNELS:
        subject = "with its linked files, it has" if files[1:] else "has"
        raise KamtorchError(
            f"{files[0].path}: {subject} {channels:,} channels; the limit is {MOST_CHANNELS}, "
            "so split it"
        )


def has_audio_suffix(path: Path) -> bool:
    """Whether a file in a folder is taken for a recording."""
    return path.suffix.lower() in _AUDIO_SUFFIXES


def visible_files(folder: str | PathLike[str]) -> list[Path]:
    """The visible files below `folder`, sorted. Links to folders are listed, not followed."""

    def refuse(error: OSError) -> None:
        raise KamtorchError(f"{error.filename}: cannot be listed: {error.strerror}")

    found = []
    for parent, folders, names in os.walk(user_path(folder), onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        links = [name for name in folders if Path(parent, name).is_symlink()]
        found += [Path(parent, name) for name in names + links if not name.startswith(".")]
    return sorted(found)


@contextmanager
def open_audio(path: str | PathLike[str]) -> Iterator[AudioFile]:
    """Open the file `path` for reading at any position."""
    path = user_path(path)
    with ExitStack() as stack:
        try:
            size = path.stat().st_size
            if not path.is_file():
                kind = "a folder" if path.is_dir() else "not a regular file"
                raise KamtorchError(f"{path}: is {kind}")
            if size == 0:
                raise KamtorchError(f"{path}: the file is empty")
            audio = AudioFile(path, stack)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # which no reading raises
                raise KamtorchError(
                    f"{path}: its decoded copy cannot be written to {tempfile.gettempdir()}: "
                    f"{error.strerror}; set TMPDIR to a folder with more room"
                ) from None
            raise KamtorchError(f"{path}: cannot be read: {error.strerror or error}") from None
        if audio.samples == 0:
            cause = "; it is cut short or damaged" if audio.notes else ""
            raise KamtorchError(f"{path}: holds no samples{cause}")
        require_within_limit(path, audio.seconds)
        yield audio
