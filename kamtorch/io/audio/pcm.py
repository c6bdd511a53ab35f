"""Read and write raw PCM ourselves, since libsndfile misreads some headers and rewrites all."""

from typing import BinaryIO, NamedTuple

import numpy as np

#: The lossless kinds of sample, by libsndfile's names, and their bits.
INTEGER_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
SAMPLE_BITS = {**INTEGER_BITS, "FLOAT": 32, "DOUBLE": 64}
BLOCK = 1 << 16  # samples that are copied at a time


class Pcm(NamedTuple):
    """How interleaved samples are stored."""

    sample_rate: int
    channels: int
    subtype: str
    is_big_endian: bool = False

    @property
    def width(self) -> int:
        """The bytes of one sample."""
        return SAMPLE_BITS[self.subtype] // 8

    @property
    def frame_bytes(self) -> int:
        return self.width * self.channels

    def encode(self, frames: np.ndarray) -> bytes:
        """The bytes of frames `(samples, channels)` that this kind of sample holds exactly."""
        if self.subtype not in INTEGER_BITS:
            return frames.astype(self._float_type).tobytes()
        octets = as_int32(frames).astype("<i4").view("u1").reshape(-1, 4)[:, 4 - self.width :]
        if self.subtype == "PCM_U8":
            octets = octets ^ 0x80
        return (octets[:, ::-1] if self.is_big_endian else octets).tobytes()

    def decode(self, content: bytes, dtype: str = "float64") -> np.ndarray:
        """The whole frames `(samples, channels)` in some bytes."""
        count, order = len(content) // self.frame_bytes * self.channels, self._float_type[0]
        if self.subtype not in INTEGER_BITS:
            return (
                np.frombuffer(content, self._float_type, count)
                .reshape(-1, self.channels)
                .astype(dtype)
            )
        if self.width == 3:  # read four bytes at every third, and clear the one too many
            padded = content + b"\0" if self.is_big_endian else b"\0" + content
            integers = np.ndarray(count, f"{order}i4", padded, strides=3) & -256
        else:
            integers = np.frombuffer(content, f"{order}i{self.width}", count)
        if self.subtype == "PCM_U8":
            integers = integers ^ -128
        frames = integers.astype(dtype).reshape(-1, self.channels)
        frames *= 2.0 ** (1 - 8 * integers.itemsize)
        return frames

    @property
    def _float_type(self) -> str:
        return f"{'>' if self.is_big_endian else '<'}f{self.width}"


class PcmSamples(NamedTuple):
    """A run of `length` frames that starts `offset` bytes into an open file."""

    file: BinaryIO
    pcm: Pcm
    offset: int
    length: int

    def read(self, start: int, stop: int, dtype: str) -> np.ndarray:
        """Frames `(samples, channels)`; fewer than asked for where the run ends."""
        self.file.seek(self.offset + start * self.pcm.frame_bytes)
        frames = np.empty((max(min(stop, self.length) - start, 0), self.pcm.channels), dtype)
        for done in range(0, len(frames), BLOCK):  # so that no long copy is ever held
            content = self.file.read(len(frames[done : done + BLOCK]) * self.pcm.frame_bytes)
            block = self.pcm.decode(content, dtype)
            frames[done : done + len(block)] = block
            if len(block) < BLOCK:
                return frames[: done + len(block)]
        return frames


def as_int32(frames: np.ndarray) -> np.ndarray:
    """Samples in [-1, 1) as left-aligned integers."""
    return (frames * 2.0**31).astype("i4")
