"""The markers inside WAV and AIFF files."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from kamtorch.io.audio.chunk_editing import chunk_bytes, replace_chunks
from kamtorch.io.audio.chunks import Layout
from kamtorch.io.text import decode_line

#: The containers that have a place for markers.
MARKED = ("WAV", "WAVEX", "RF64", "AIFF")
_CUE, _LOOP = "II4sIII", "6I"  # the `struct` codes of a cue point and of a loop
_LOOP_COUNT_AT = 28  # bytes into a `smpl` chunk
_LOOPS_AT = 36  # likewise
_LAST_SAMPLE = (1 << 32) - 1  # a marker's position has 32 bits
_LAST_AIFF_NUMBER = (1 << 15) - 1  # its identifier is a positive 16-bit integer
_END_MARK = " (end)"  # AIFF's markers have no length, so a range takes two
_LONGEST_AIFF_NAME = 255 - len(_END_MARK)  # bytes; the length is stored in one


class Marker(NamedTuple):
    """`start` and `length` are in samples. A point has no length."""

    start: int
    length: int = 0
    name: str = ""


def read_markers(layout: Layout) -> list[Marker]:
    """A file's markers, in the order in which it stores them."""
    if layout.form.container == "AIFF":
        return _paired(marker for _, marker in _aiff_marks(layout.content(layout.find(b"MARK"))))
    return _wav_markers(layout) if layout.form.container in MARKED else []


def add_markers(layout: Layout, markers: Iterable[Marker]) -> int:
    """Add to a file the markers that it lacks. Returns how many it has no room for."""
    known = set(read_markers(layout))
    new = [marker for marker in dict.fromkeys(markers) if marker not in known]
    reachable = [marker for marker in new if marker.start + marker.length <= _LAST_SAMPLE]
    add = _add_to_aiff if layout.form.container == "AIFF" else _add_to_wav
    return len(new) - (add(layout, reachable) if reachable else 0)


def _wav_markers(layout: Layout) -> list[Marker]:
    order = layout.form.order
    cues = _cues(layout)
    starts = {number: offset or position for number, position, *_, offset in cues}
    # REAPER stores a region as a sampler's loop, and other editors as a text with a length.
    lengths = {
        number: end - start
        for number, _, start, end, *_ in _loops(layout)
        if starts.get(number) == start and end > start
    }
    names = {}
    for kind, content in _annotations(layout):
        if kind == b"labl" and len(content) >= 4:
            (number,) = struct.unpack_from(order + "I", content)
            names[number] = decode_line(content[4:].partition(b"\0")[0])
        elif kind == b"ltxt" and len(content) >= 8:
            number, length = struct.unpack_from(order + "II", content)
            lengths[number] = length or lengths.get(number, 0)
    return [
        Marker(offset or position, lengths.get(number, 0), names.get(number, ""))
        for number, position, *_, offset in cues
    ]


def _cues(layout: Layout) -> list[tuple]:
    chunks = [layout.content(chunk) for chunk in layout.chunks if chunk.name == b"cue "]
    return [cue for content in chunks for cue in _records(content, layout.form.order, _CUE, 0, 4)]


def _loops(layout: Layout) -> list[tuple]:
    content = layout.content(layout.find(b"smpl"))
    return _records(content, layout.form.order, _LOOP, _LOOP_COUNT_AT, _LOOPS_AT)


def _records(content: bytes, order: str, code: str, count_at: int, first_at: int) -> list[tuple]:
    """The whole records of a table. Recorders reserve room for more than they count."""
    if len(content) < first_at:
        return []
    size = struct.calcsize(order + code)
    (count,) = struct.unpack_from(order + "I", content, count_at)
    count = min(count, (len(content) - first_at) // size)
    return list(struct.iter_unpack(order + code, content[first_at : first_at + count * size]))


def _annotations(layout: Layout) -> Iterator[tuple[bytes, bytes]]:
    """The kind and content of each name, length and comment that the cues have."""
    for chunk in layout.lists(b"adtl"):
        content, position = layout.content(chunk), 4
        while position + 8 <= len(content) and content[position]:
            kind, size = struct.unpack_from(layout.form.order + "4sI", content, position)
            position += 8 + size
            yield kind, content[position - size : position]
            position += size % 2 and content[position : position + 1] == b"\0"


def _add_to_wav(layout: Layout, markers: Sequence[Marker]) -> int:
    order = layout.form.order
    cues, annotations = _cues(layout), list(_annotations(layout))
    taken = {record[0] for record in cues + _loops(layout)}
    taken |= {struct.unpack_from(order + "I", text)[0] for _, text in annotations if len(text) >= 4}
    free = (number for number in range(1, _LAST_SAMPLE) if number not in taken)
    for number, (start, length, name) in zip(free, markers, strict=False):
        cues.append((number, start, b"data", 0, 0, start))
        if length:
            annotations.append((b"ltxt", struct.pack(order + "II4s8x", number, length, b"rgn ")))
        text = name.encode(errors="replace") + b"\0"
        annotations.append((b"labl", struct.pack(order + "I", number) + text))
    annotations.sort(key=lambda each: each[0] != b"labl")  # ffmpeg stops at the first other kind
    table = b"".join(struct.pack(order + _CUE, *cue) for cue in cues)
    names = b"".join(chunk_bytes(kind, content, order) for kind, content in annotations)
    old = [chunk for chunk in layout.chunks if chunk.name == b"cue "] + layout.lists(b"adtl")
    new = [(b"cue ", struct.pack(order + "I", len(cues)) + table), (b"LIST", b"adtl" + names)]
    return len(markers) if replace_chunks(layout, old, new) else 0


def _aiff_marks(content: bytes) -> Iterator[tuple[bytes, Marker]]:
    """Each marker, with its bytes."""
    position = 2
    for _ in range(int.from_bytes(content[:2])):
        if position + 7 > len(content):
            return
        start, size = struct.unpack_from(">IB", content, position + 2)
        record_bytes = 7 + size + (size + 1) % 2
        record = content[position : position + record_bytes].ljust(record_bytes, b"\0")
        yield record, Marker(start, 0, decode_line(record[7 : 7 + size].rstrip(b"\0")))
        position += record_bytes


def _paired(points: Iterable[Marker]) -> list[Marker]:
    markers: list[Marker] = []
    for point in points:
        last = markers[-1] if markers else None
        if last and point.name == last.name + _END_MARK and point.start > last.start:
            markers[-1] = last._replace(length=point.start - last.start)
        else:
            markers.append(point)
    return markers


def _add_to_aiff(layout: Layout, markers: Sequence[Marker]) -> int:
    old = layout.find(b"MARK")
    records = [record for record, _ in _aiff_marks(layout.content(old))]
    taken = {int.from_bytes(record[:2]) for record in records}
    free = [number for number in range(_LAST_AIFF_NUMBER, 0, -1) if number not in taken]
    fitting = markers[: len(free) // 2]
    for start, length, name in fitting:
        name = name.encode(errors="replace")[:_LONGEST_AIFF_NAME].decode(errors="ignore")
        ends = [(start + length, name + _END_MARK)] if length else []
        for position, text in [(start, name), *ends]:
            record = struct.pack(">HIB", free.pop(), position, len(text.encode())) + text.encode()
            records.append(record + bytes(len(record) % 2))
    new = [(b"MARK", len(records).to_bytes(2) + b"".join(records))]
    return len(fitting) if fitting and replace_chunks(layout, [old] if old else [], new) else 0
