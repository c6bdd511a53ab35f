"""Read audio files: whole, or piece by piece with every bit of their samples."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import soundfile
import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.io import ffmpeg
from kamtorch.io.chunks import read_layout

__all__ = ["AudioInfo", "audio_files", "audio_info", "read_audio"]

#: The suffixes that libsndfile reads and writes, and its names for their containers.
CONTAINERS = {
    **dict.fromkeys((".wav", ".wave", ".bwf"), "WAV"),
    **dict.fromkeys((".aiff", ".aif", ".aifc"), "AIFF"),
    **dict.fromkeys((".ogg", ".oga", ".opus"), "OGG"),
    **{f".{name.lower()}": name for name in ("FLAC", "MP3", "RF64", "W64", "CAF", "AU")},
}
FFMPEG_SUFFIXES = {".aac", ".ac3", ".ape", ".m4a", ".mka", ".mp2", ".mp4", ".webm", ".wma", ".wv"}
#: The lossless kinds of sample, by libsndfile's names, and their bits.
INTEGER_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
SAMPLE_BITS = {**INTEGER_BITS, "FLOAT": 32, "DOUBLE": 64}
LONGEST_HOURS = 48
BLOCK = 1 << 16  # samples that are copied at a time
#: Where Ogg keeps each channel of the order that WAV and FLAC use.
OGG_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
_UNKNOWN_LENGTH = 1 << 62
_LARGEST_HEADER = 1 << 12  # bytes, of a usual file


class AudioInfo(NamedTuple):
    """The shape of a file's audio."""

    sample_rate: int
    samples: int
    channels: int


class AudioFile:
    """An open file, from `open_audio`. It is a `Recording`.

    `container` and `subtype` are libsndfile's names; the container is empty if ffmpeg read it.
    """

    def __init__(
        self, path: Path, sound: soundfile.SoundFile, container: str, subtype: str
    ) -> None:
        self.path = path
        self.container = container
        self.subtype = subtype
        self.endian: str = sound.endian
        self.sample_rate: int = sound.samplerate
        self.samples: int = sound.frames
        self.channels: int = sound.channels
        self._sound = sound

    @property
    def seconds(self) -> float:
        return self.samples / self.sample_rate

    @property
    def is_lossy(self) -> bool:
        return self.subtype not in SAMPLE_BITS

    def read(self, start: int, stop: int) -> Tensor:
        """Samples `(channels, stop - start)` in float32."""
        return torch.from_numpy(np.ascontiguousarray(self.frames(start, stop, "float32").T))

    def frames(self, start: int, stop: int, dtype: str = "float64") -> np.ndarray:
        """Samples `(stop - start, channels)`. Every kind of sample is exact in float64."""
        try:
            if self._sound.tell() != start:
                self._sound.seek(start)
            frames = self._sound.read(stop - start, dtype, always_2d=True)
        except soundfile.LibsndfileError:
            frames = None
        if frames is None or len(frames) < stop - start:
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


def read_audio(path: str | PathLike[str]) -> tuple[Tensor, int]:
    """A file's samples `(channels, samples)` in float32, and its sample rate."""
    with open_audio(Path(path)) as audio:
        return audio.read(0, audio.samples), audio.sample_rate


def audio_info(path: str | PathLike[str]) -> AudioInfo:
    """The shape that `read_audio` returns. A lossy file is decoded, since its header may lie."""
    with open_audio(Path(path)) as audio:
        return AudioInfo(audio.sample_rate, audio.samples, audio.channels)


def audio_files(folder: str | PathLike[str]) -> list[Path]:
    """The audio files in a folder and below it, sorted, without hidden ones."""

    def refuse(error: OSError) -> None:
        raise KamtorchError(f"{error.filename}: cannot be listed: {error.strerror}")

    suffixes = {*CONTAINERS, *FFMPEG_SUFFIXES}
    found = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths = [Path(parent, name) for name in names if not name.startswith(".")]
        found += [path for path in paths if path.suffix.lower() in suffixes]
    return sorted(found)


@contextmanager
def open_audio(path: Path) -> Iterator[AudioFile]:
    """Open a file for reading at any position.

    Lossy formats do not seek to the exact sample, so they are decoded to a temporary file first.
    """
    with ExitStack() as stack:
        try:
            audio = _open(path, stack)
        except OSError as error:
            raise KamtorchError(f"{path}: cannot be read: {error.strerror or error}") from None
        if audio.samples == 0:
            # A recorder that loses power leaves its samples behind a header that counts none.
            cause = "; it may be cut short, or its recorder never finished the header"
            is_large = path.stat().st_size > _LARGEST_HEADER
            raise KamtorchError(f"{path}: holds no samples{cause if is_large else ''}")
        _require_within_limit(path, audio.seconds)
        yield audio


class _Sequential(soundfile.SoundFile):
    """soundfile seeks after each read of a seekable file, which puts clicks into an MP3."""

    def seekable(self) -> bool:
        return False


def _open(path: Path, stack: ExitStack) -> AudioFile:
    size = path.stat().st_size
    if not path.is_file():
        raise KamtorchError(f"{path}: is {'a folder' if path.is_dir() else 'not a regular file'}")
    if size == 0:
        raise KamtorchError(f"{path}: the file is empty")
    try:
        sound = stack.enter_context(soundfile.SoundFile(_descriptor(path)))
    except soundfile.LibsndfileError:
        return _through_ffmpeg(path, stack)
    layout = read_layout(path)
    if layout and layout.missing > 1:
        raise KamtorchError(
            f"{path}: the file is cut short: {layout.missing} bytes of its samples are missing"
        )
    if sound.frames >= _UNKNOWN_LENGTH:
        return _through_ffmpeg(path, stack)
    subtype = sound.subtype.replace("ALAC_20", "PCM_24").replace("ALAC", "PCM")
    if subtype in SAMPLE_BITS:
        return AudioFile(path, sound, sound.format, subtype)
    _require_within_limit(path, sound.frames / sound.samplerate)
    return _through_libsndfile(path, stack) or _through_ffmpeg(path, stack)


def _through_libsndfile(path: Path, stack: ExitStack) -> AudioFile | None:
    """Decode a lossy file; None if libsndfile does not get to its end."""
    raw = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    descriptor = _descriptor(path)
    with _Sequential(descriptor) as sound:
        order = OGG_ORDER.get(sound.channels) if sound.format == "OGG" else None
        try:
            while len(block := sound.read(BLOCK, "float32", always_2d=True)):
                raw.write(block[:, order or slice(None)].astype("<f4").tobytes())
        except soundfile.LibsndfileError:
            return None
        # It stops at the length that it guessed, for an MP3 whose header does not state one.
        unread = path.stat().st_size - os.lseek(descriptor, 0, os.SEEK_CUR)
        if sound.format == "MP3" and unread > 512:
            return None
        decoded = _open_raw(raw, sound.samplerate, sound.channels, "FLOAT")
        return AudioFile(path, stack.enter_context(decoded), sound.format, sound.subtype)


def _through_ffmpeg(path: Path, stack: ExitStack) -> AudioFile:
    if not ffmpeg.is_installed():
        doubt = "" if path.suffix.lower() in FFMPEG_SUFFIXES else "damaged, not audio, or "
        raise KamtorchError(f"{path}: {doubt}in a format that needs ffmpeg, which is not installed")
    stream = ffmpeg.probe(path)
    if stream is None:
        raise KamtorchError(f"{path}: not an audio file, or a damaged one")
    _require_within_limit(path, stream.seconds)
    raw = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    is_wide = stream.subtype in ("PCM_32", "DOUBLE")
    ffmpeg.decode(path, stream, "float64" if is_wide else "float32", raw)
    decoded = _open_raw(raw, stream.sample_rate, stream.channels, "DOUBLE" if is_wide else "FLOAT")
    return AudioFile(path, stack.enter_context(decoded), "", stream.subtype)


def _open_raw(raw: IO[bytes], rate: int, channels: int, subtype: str) -> soundfile.SoundFile:
    raw.flush()
    os.lseek(raw.fileno(), 0, os.SEEK_SET)
    return soundfile.SoundFile(os.dup(raw.fileno()), "r", rate, channels, subtype, "LITTLE", "RAW")


def _descriptor(path: Path) -> int:
    # With a name, libsndfile trusts the suffix; with a Python file, its callbacks swallow Ctrl-C.
    return os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))


def _require_within_limit(path: Path, seconds: float) -> None:
    if seconds > LONGEST_HOURS * 3600:
        raise KamtorchError(
            f"{path}: lasts {seconds / 3600:.1f} hours; the limit is {LONGEST_HOURS}, so split it"
        )
