"""The metadata blocks of a FLAC file."""

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

from kamtorch.io.audio.markers import Marker

STREAM_INFO, PADDING, APPLICATION, SEEK_TABLE, COMMENTS, CUE_SHEET, PICTURE = range(7)
_TRACKS_AT = 396  # bytes into a cue sheet (RFC 9639)
_TRACK_BYTES = 36  # of each of its tracks
_INDEX_BYTES = 12  # of each index point of a track

Block = tuple[int, bytes]  # a metadata block's type and content


class StreamInfo(NamedTuple):
    """`samples` is 0 if the encoder did not know it."""

    sample_rate: int
    channels: int
    bits: int
    samples: int


def read_id3(file: BinaryIO) -> bytes:
    """The ID3v2 tag that a file starts with, if any; the file is left just behind it."""
    header = file.read(10)
    file.seek(0)
    if len(header) < 10 or not header.startswith(b"ID3"):
        return b""
    size = sum(byte << 7 * place for place, byte in enumerate(reversed(header[6:])))
    has_footer = bool(header[5] & 0x10)
    return file.read(10 + size + 10 * has_footer)


def read_blocks(file: BinaryIO) -> list[Block]:
    """The blocks from the file's position on, which is left at the first frame; none if no FLAC."""
    if file.read(4) != b"fLaC":
        return []
    blocks = []
    while header := file.read(4):
        blocks.append((header[0] & 0x7F, file.read(int.from_bytes(header[1:]))))
        if header[0] & 0x80:
            break
    return blocks


def blocks_of(path: Path) -> list[Block]:
    """A file's blocks; empty for any other format."""
    with path.open("rb") as file:
        read_id3(file)
        return read_blocks(file)


def stream_info(path: Path) -> StreamInfo | None:
    """What a file's first block states; None for any other format."""
    with path.open("rb") as file:
        read_id3(file)
        head = file.read(26)
    if len(head) < 26 or not head.startswith(b"fLaC") or head[4] & 0x7F != STREAM_INFO:
        return None
    fields = int.from_bytes(head[18:])
    rate, channels, bits = fields >> 44, (fields >> 41 & 7) + 1, (fields >> 36 & 31) + 1
    return StreamInfo(rate, channels, bits, fields % (1 << 36)) if rate else None


def cue_sheet(path: Path) -> list[Marker]:
    """A point for each index of each track."""
    sheet = next((content for kind, content in blocks_of(path) if kind == CUE_SHEET), b"")
    markers, position = [], _TRACKS_AT
    while position + _TRACK_BYTES <= len(sheet):
        start, track, indices = struct.unpack_from(">QB26xB", sheet, position)
        position += _TRACK_BYTES
        for _ in range(min(indices, (len(sheet) - position) // _INDEX_BYTES)):
            offset, index = struct.unpack_from(">QB", sheet, position)
            name = f"Track {track}" if index == 1 else f"Track {track}, index {index}"
            markers.append(Marker(start + offset, 0, name))
            position += _INDEX_BYTES
    return markers
