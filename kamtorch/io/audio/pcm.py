"""Read and write raw PCM ourselves, where libsndfile would trust or rewrite a header."""

from typing import BinaryIO, NamedTuple

import numpy as np

#: The lossless kinds of sample, by libsndfile's names, and their bits.
INTEGER_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
SAMPLE_BITS = {**INTEGER_BITS, "FLOAT": 32, "DOUBLE": 64}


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

    def decode(self, content: bytes) -> np.ndarray:
        """The whole frames `(samples, channels)` in some bytes."""
        content = content[: len(content) - len(content) % self.frame_bytes]
        if self.subtype not in INTEGER_BITS:
            return np.frombuffer(content, self._float_type).reshape(-1, self.channels)
        octets = np.frombuffer(content, "u1").reshape(-1, self.width)
        if self.subtype == "PCM_U8":
            octets = octets ^ 0x80
        wide = np.zeros((len(octets), 4), "u1")
        wide[:, 4 - self.width :] = octets[:, ::-1] if self.is_big_endian else octets
        return wide.view("<i4").reshape(-1, self.channels) / 2.0**31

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
        count = max(min(stop, self.length) - start, 0)
        return self.pcm.decode(self.file.read(count * self.pcm.frame_bytes)).astype(dtype)


def as_int32(frames: np.ndarray) -> np.ndarray:
    """Samples in [-1, 1) as left-aligned integers."""
    return (frames * 2.0**31).astype("i4")
