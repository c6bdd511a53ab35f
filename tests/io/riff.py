"""WAV files put together by hand, chunk by chunk."""

import struct

import numpy as np

from kamtorch.io.audio.reading import open_audio
from kamtorch.io.audio.writing import write_like
from tests.takes import chunk

RATE = 8000


def ramp(seconds=2, channels=1):
    """16-bit samples `(samples, channels)` in which no short stretch repeats."""
    count = round(seconds * RATE) * channels
    return (np.arange(count) * 7 % 60_001 - 30_000).astype("<i2").reshape(-1, channels)


def write_wav(path, samples, before=b"", after=b"", mask=None):
    channels = samples.shape[1]
    shape = struct.pack("<HIIHH", channels, RATE, RATE * 2 * channels, 2 * channels, 16)
    header = b"\1\0" + shape
    if mask is not None:
        pcm = bytes.fromhex("0100000000001000800000aa00389b71")
        header = b"\xfe\xff" + shape + struct.pack("<HHI", 22, 16, mask) + pcm
    body = chunk(b"fmt ", header) + before + chunk(b"data", samples.tobytes()) + after
    path.write_bytes(chunk(b"RIFF", b"WAVE" + body))
    return path


def bext(seconds):
    return chunk(b"bext", bytes(338) + struct.pack("<Q", round(seconds * RATE)) + bytes(256))


def cues(*starts):
    """Numbered from 1, with the place in the offset alone, as recorders write it."""
    points = [struct.pack("<II4sIII", n, 0, b"data", 0, 0, at) for n, at in enumerate(starts, 1)]
    return chunk(b"cue ", struct.pack("<I", len(points)) + b"".join(points))


def text(kind, number, words):
    return chunk(kind, struct.pack("<I", number) + words + b"\0")


def copy(source, target, markers=()):
    """Write a file again, and return the notes on what the output lost."""
    with open_audio(source) as audio, write_like(audio, target) as writer:
        writer.write(audio.frames(0, audio.samples))
        writer.markers = markers
    return writer.written().notes
