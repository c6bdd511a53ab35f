"""Change the chunks of a new WAV, W64, AIFF or CAF file in place, without moving its samples."""

import shutil
import struct
import tempfile
from collections.abc import Iterable, Sequence
from typing import BinaryIO

from kamtorch.io.audio.chunks import Chunk, Layout

LARGEST_FORM = (1 << 32) - 1  # bytes that a 32-bit size can state


def chunk_bytes(name: bytes, content: bytes, order: str) -> bytes:
    """A WAV or AIFF chunk with its header and padding."""
    return name + struct.pack(order + "I", len(content)) + content + bytes(len(content) % 2)


def blank_chunks(file: BinaryIO, layout: Layout, chunks: Iterable[Chunk]) -> None:
    """Turn chunks into filler, which readers pass over."""
    for chunk in chunks:
        file.seek(chunk.start - layout.form.header_bytes)
        file.write(b"free" if layout.form.container == "CAF" else b"JUNK")


def replace_chunks(
    layout: Layout, old: Iterable[Chunk], new: Sequence[tuple[bytes, bytes]]
) -> bool:
    """Void some chunks of a WAV or AIFF file and append others; False if it has no room."""
    added = b"".join(chunk_bytes(name, content, layout.form.order) for name, content in new)
    added = bytes(layout.end % 2 if layout.chunks[-1].size % 2 else 0) + added
    if layout.end + len(added) > LARGEST_FORM and not layout.find(b"ds64"):
        return False
    with layout.path.open("rb+") as file, tempfile.TemporaryFile() as trailer:
        file.seek(layout.end)
        shutil.copyfileobj(file, trailer)  # such as a tag outside the chunks, which stays last
        file.seek(layout.end)
        file.write(added)
        trailer.seek(0)
        shutil.copyfileobj(trailer, file)
        blank_chunks(file, layout, old)
        write_file_size(file, layout, layout.end + len(added))
    return True


def write_file_size(file: BinaryIO, layout: Layout, end: int) -> None:
    """Make the header say where the last chunk ends."""
    if sizes := layout.find(b"ds64"):
        put(file, layout, sizes.start, "Q", end - 8)
    elif layout.form.container == "W64":
        put(file, layout, 16, "Q", end)
    elif layout.form.container != "CAF":
        put(file, layout, 4, "I", end - 8)


def write_sample_count(file: BinaryIO, layout: Layout, samples: int, end: int) -> None:
    """Make the header count `samples` frames, which end at the position `end`."""
    form, data = layout.form, layout.data
    size = end - data.start + form.header_bytes * form.size_counts_header
    if sizes := layout.find(b"ds64"):
        put(file, layout, sizes.start + 8, "QQ", size, samples)
        return
    put(file, layout, data.start - form.header_bytes + form.name_bytes, form.size_code, size)
    if common := layout.find(b"COMM"):
        put(file, layout, common.start + 2, "I", samples)
    if (fact := layout.find(b"fact")) and fact.size >= struct.calcsize(form.size_code):
        put(file, layout, fact.start, form.size_code, samples)


def put(file: BinaryIO, layout: Layout, position: int, code: str, *numbers: int) -> None:
    """Write numbers in the file's byte order."""
    file.seek(position)
    file.write(struct.pack(layout.form.order + code, *numbers))
