"""Files that were joined end to end. libsndfile would stop at the second without a word."""

import tempfile
from itertools import pairwise
from pathlib import Path
from typing import IO, NamedTuple

import soundfile

from kamtorch.io.audio.chunks import COPY_BYTES

_MARKS = {"FLAC": b"fLaC\0\0\0\x22", "OGG": b"OggS\0\x02" + bytes(8)}


class Parts(NamedTuple):
    sample_rate: int
    channels: int
    subtype: str
    joins: list[int]  # the samples at which the later parts begin


def stream_starts(path: Path, container: str) -> list[int]:
    """The byte at which each stream of a FLAC or an Ogg file begins."""
    if (mark := _MARKS.get(container)) is None:
        return []
    starts, held = [], b""
    with path.open("rb") as file:
        while block := file.read(COPY_BYTES):
            held, place = held[1 - len(mark) :] + block, -1
            while (place := held.find(mark, place + 1)) >= 0:
                starts.append(file.tell() - len(held) + place)
    return starts


def decode_flac_parts(path: Path, starts: list[int], target: IO[bytes]) -> Parts | None:
    """Write the parts as interleaved floats. None unless all are intact FLAC of one format."""
    shapes, ends = set(), [0]
    for start, stop in pairwise([*starts, path.stat().st_size]):
        with path.open("rb") as file, tempfile.TemporaryFile() as part:
            file.seek(start)
            for done in range(start, stop, COPY_BYTES):
                part.write(file.read(min(COPY_BYTES, stop - done)))
            part.seek(0)
            try:
                with soundfile.SoundFile(part) as sound:
                    shapes.add((sound.samplerate, sound.channels, sound.subtype))
                    if sound.format != "FLAC" or len(shapes) > 1:
                        return None
                    ends.append(ends[-1])
                    while len(block := sound.read(COPY_BYTES, "float32")):
                        target.write(block.astype("<f4").tobytes())
                        ends[-1] += len(block)
                    if ends[-1] - ends[-2] != sound.frames:
                        return None
            except soundfile.LibsndfileError:
                return None
    return Parts(*shapes.pop(), ends[1:-1])
