"""Where the chunks of a WAV, RF64 or AIFF file lie, so that all but its samples can be copied."""

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"RIFX": ">", b"FORM": ">"}
_UNSTATED = 0x7FFF0000  # a program that writes to a pipe puts a size above this, or 0
_SUMMARIES = (b"PEAK", b"levl", b"MD5 ")  # computed from the samples, so wrong after a repair
_MARKERS = (b"cue ", b"MARK", b"bext", b"iXML", b"smpl")


class Layout(NamedTuple):
    """Positions are in bytes from the start of the file."""

    first_sample: int
    missing: int  # bytes of samples that the header promises and the file lacks
    bits: int  # that carry the signal, which may be fewer than a sample takes up
    is_big_endian: bool
    summaries: list[int]  # the chunks that hold peaks or a checksum
    has_markers: bool
    time_reference: int | None  # of a Broadcast WAV, in samples since midnight


def read_layout(path: Path) -> Layout | None:
    """The layout of a file, or None if it is not a well-formed one of these kinds."""
    with path.open("rb") as file:
        order = _BYTE_ORDERS.get(file.read(4))
        if order is None:
            return None
        try:
            return _layout(file, order, path.stat().st_size)
        except (KeyError, struct.error):
            return None


def _layout(file: BinaryIO, order: str, file_size: int) -> Layout:
    chunks: dict[bytes, tuple[int, int]] = {}

    def field(name: bytes, offset: int, code: str) -> int:
        file.seek(chunks[name][0] + offset)
        return struct.unpack(order + code, file.read(struct.calcsize(order + code)))[0]

    position = 12
    while position + 8 <= file_size:
        file.seek(position)
        name, size = struct.unpack(order + "4sI", file.read(8))
        if not name.isascii() or not name.decode().isprintable():
            break
        if name == b"data" and b"ds64" in chunks:
            size = field(b"ds64", 8, "Q")
        chunks.setdefault(name, (position + 8, size))
        position += 8 + size + size % 2

    if b"SSND" in chunks:
        start, size = chunks[b"SSND"]
        first_sample, bits = start + 8 + field(b"SSND", 0, "I"), field(b"COMM", 6, "H")
    else:
        start, size = chunks[b"data"]
        is_extensible = field(b"fmt ", 0, "H") == 0xFFFE
        first_sample, bits = start, field(b"fmt ", 18 if is_extensible else 14, "H")
    is_unstated = size >= _UNSTATED and b"ds64" not in chunks
    return Layout(
        first_sample,
        0 if is_unstated else max(start + size - file_size, 0),
        bits,
        order == ">",
        [chunks[name][0] - 8 for name in _SUMMARIES if name in chunks],
        any(name in chunks for name in _MARKERS),
        field(b"bext", 338, "Q") if chunks.get(b"bext", (0, 0))[1] >= 346 else None,
    )
