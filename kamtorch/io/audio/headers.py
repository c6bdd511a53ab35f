"""What a file's header says about its samples."""

import re
import struct
from fractions import Fraction
from typing import NamedTuple

from kamtorch.io.audio.chunks import Layout
from kamtorch.io.audio.pcm import Pcm
from kamtorch.io.lists.timecode import FrameRate

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE  # WAV's format tags
_AMBISONIC = bytes.fromhex("2107d3118644c8c1ca000000")  # the end of the B-format's identifier
_TIME_REFERENCE_AT = 338  # bytes into a `bext` chunk (EBU Tech 3285)
_BEXT_BYTES = 602  # of a `bext` chunk without a coding history
_AIFF_BIG_ENDIAN = (b"", b"none", b"twos", b"in24", b"in32", b"fl32", b"fl64")
_AIFF_LITTLE_ENDIAN = (b"sowt", b"42ni", b"23ni")


class Header(NamedTuple):
    """The format chunk."""

    sample_rate: int = 0
    pcm: Pcm | None = None  # None for compressed samples
    bits: int = 0  # that carry the signal, which may be fewer than a sample takes up
    channel_mask: int | None = None
    is_ambisonic: bool = False


def read_header(layout: Layout) -> Header:
    """A file's format chunk; an empty one if that is missing or malformed."""
    read = {"AIFF": _aiff_header, "CAF": _caf_header}.get(layout.form.container, _wav_header)
    try:
        return read(layout)
    except (struct.error, OverflowError, ValueError):
        return Header()


def time_reference(layout: Layout) -> int | None:
    """When a Broadcast WAV starts, in samples since midnight."""
    field = layout.content(layout.find(b"bext"), _TIME_REFERENCE_AT + 8)[_TIME_REFERENCE_AT:]
    return struct.unpack(layout.form.order + "Q", field)[0] if len(field) == 8 else None


def broadcast_chunk(reference: int) -> bytes:
    """The content of a `bext` chunk that states a time reference and nothing else."""
    return (bytes(_TIME_REFERENCE_AT) + struct.pack("<Q", reference)).ljust(_BEXT_BYTES, b"\0")


def frame_rate(layout: Layout) -> FrameRate | None:
    """The rate of the timecode that a recorder ran on, from its iXML."""
    xml = layout.content(layout.find(b"iXML"))
    rate = re.search(rb"<TIMECODE_RATE>\s*([1-9]\d{0,5}/[1-9]\d{0,3})\s*<", xml)
    if rate is None or (speed := Fraction(rate[1].decode())) < 1:
        return None
    return FrameRate(speed, bool(re.search(rb"<TIMECODE_FLAG>\s*DF", xml)))


def opus_family(head: bytes) -> int | None:
    """An Opus file's channel mapping: 0 and 1 are Vorbis's, 2 and 3 ambisonics, 255 discrete."""
    position = head.find(b"OpusHead")
    return head[position + 18] if 0 <= position < len(head) - 18 else None


def _wav_header(layout: Layout) -> Header:
    order, content = layout.form.order, layout.content(layout.find(b"fmt "), 40)
    tag, channels, rate, _, frame_bytes, bits = struct.unpack_from(order + "HHIIHH", content)
    width, mask = -(-bits // 8), None
    if tag == _EXTENSIBLE:
        valid_bits, mask, tag = struct.unpack_from(order + "HII", content, 18)
        bits = valid_bits or bits
    is_plain = tag in (_INTEGER, _FLOAT) and frame_bytes == width * channels
    pcm = _pcm(rate, channels, width, tag == _FLOAT, order == ">", "PCM_U8") if is_plain else None
    return Header(rate, pcm, bits, mask, content[28:] == _AMBISONIC)


def _aiff_header(layout: Layout) -> Header:
    content = layout.content(layout.find(b"COMM"), 22)
    channels, _, bits, exponent, mantissa = struct.unpack_from(">HIHHQ", content)
    rate = int(mantissa * 2.0 ** (exponent - 16383 - 63))  # an 80-bit float
    coding = content[18:].lower()
    if coding == b"raw " and bits == 8:
        return Header(rate, _pcm(rate, channels, 1, False, True, "PCM_U8"), bits)
    if coding not in _AIFF_BIG_ENDIAN + _AIFF_LITTLE_ENDIAN:
        return Header(rate)
    is_float = coding.startswith(b"fl")
    bits = int(coding[2:]) if is_float else bits
    pcm = _pcm(rate, channels, -(-bits // 8), is_float, coding in _AIFF_BIG_ENDIAN)
    return Header(rate, pcm, bits)


def _caf_header(layout: Layout) -> Header:
    content = layout.content(layout.find(b"desc"), 32)
    rate, coding, flags, frame_bytes, _, channels, bits = struct.unpack(">d4s5I", content)
    if coding != b"lpcm" or 8 * frame_bytes != bits * channels:
        return Header(int(rate))
    pcm = _pcm(int(rate), channels, bits // 8, bool(flags & 1), not flags & 2)
    return Header(int(rate), pcm, bits)


def _pcm(
    rate: int, channels: int, width: int, is_float: bool, is_big: bool, octet: str = "PCM_S8"
) -> Pcm | None:
    integers = {1: octet, 2: "PCM_16", 3: "PCM_24", 4: "PCM_32"}
    subtype = ({4: "FLOAT", 8: "DOUBLE"} if is_float else integers).get(width)
    return Pcm(rate, channels, subtype, is_big) if subtype and rate > 0 and channels else None
