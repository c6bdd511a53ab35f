"""Where the chunks of a WAV, RF64, W64, AIFF or CAF file lie, whatever its header claims."""

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

COPY_BYTES = 1 << 20  # read at a time when a whole file is scanned or copied
_MIN_STRAY_BYTES = 512  # fewer bytes after the last chunk are a writer's leftovers, not audio
_TAG_MARKS = (b"ID3", b"TAG", b"APETAGEX")  # taggers append these outside any chunk
_WRAP = 1 << 32  # bytes at which a 32-bit size wraps around


class Form(NamedTuple):
    """How a container frames its chunks."""

    container: str  # libsndfile's name
    order: str
    first_chunk: int = 12
    name_bytes: int = 4
    size_code: str = "I"
    alignment: int = 2
    size_counts_header: bool = False

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + struct.calcsize(self.order + self.size_code)


_FORMS = {
    b"RIFF": Form("WAV", "<"),
    b"RIFX": Form("WAV", ">"),
    b"RF64": Form("RF64", "<"),
    b"BW64": Form("RF64", "<"),
    b"FORM": Form("AIFF", ">"),
    b"riff": Form("W64", "<", 40, 16, "Q", 8, size_counts_header=True),
    b"caff": Form("CAF", ">", 8, 4, "Q", 1),
}


class Chunk(NamedTuple):
    """`start` and `size` are those of the content, in bytes."""

    name: bytes
    start: int
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size


class Layout(NamedTuple):
    """Positions are in bytes from the start of the file."""

    path: Path
    form: Form
    chunks: list[Chunk]
    data: Chunk  # the one with the samples, at the size that it really has
    first_sample: int
    stated_end: int | None  # of the samples; a program that writes to a pipe states none
    end: int  # of the last chunk, with its padding
    stray: int  # bytes behind that, if they are neither padding nor a tag

    def find(self, name: bytes) -> Chunk | None:
        """The first chunk of a name."""
        return next((chunk for chunk in self.chunks if chunk.name == name), None)

    def content(self, chunk: Chunk | None, limit: int = 1 << 26) -> bytes:
        """What a chunk holds, up to a limit; nothing for a missing one."""
        if chunk is None:
            return b""
        with self.path.open("rb") as file:
            file.seek(chunk.start)
            return file.read(min(chunk.size, limit))

    def lists(self, kind: bytes) -> list[Chunk]:
        """The LIST chunks of a kind. REAPER and some recorders write the name in lower case."""
        found = [chunk for chunk in self.chunks if chunk.name.upper() == b"LIST"]
        return [chunk for chunk in found if self.content(chunk, 4) == kind]


def read_layout(path: Path) -> Layout | None:
    """The layout of a file, or None if it is not a well-formed one of these kinds."""
    with path.open("rb") as file:
        form = _FORMS.get(file.read(4))
        try:
            return form and _ChunkScanner(path, file, form).layout()
        except struct.error:
            return None


class _ChunkScanner:
    def __init__(self, path: Path, file: BinaryIO, form: Form) -> None:
        self._path, self._file, self._form = path, file, form
        self._size = path.stat().st_size

    def layout(self) -> Layout | None:
        form = self._form
        data_name = b"SSND" if form.container == "AIFF" else b"data"
        before, position = self._run(form.first_chunk, until=data_name)
        stated = self._chunk_at(position)
        if stated is None or stated.name != data_name:
            return None
        form_end = self._number(16, "Q") if form.container == "W64" else 8 + self._number(4, "I")
        if sizes := next((chunk for chunk in before if chunk.name == b"ds64"), None):
            form_end = 8 + self._number(sizes.start, "Q")
            stated = stated._replace(size=self._number(sizes.start + 8, "Q"))
        first_sample = stated.start + 4 * (form.container == "CAF")
        if form.container == "AIFF":
            first_sample += 8 + self._number(stated.start, "I")
        stated = stated._replace(size=max(stated.size, first_sample - stated.start))
        is_unstated = stated.size >= 1 << 62 or (not sizes and _is_placeholder(stated.size))
        claims_more = form.container != "CAF" and self._padded(stated.end) < form_end
        data = self._real_data(stated, claims_more and stated.end > first_sample)
        if data.end < first_sample:
            return None
        after, end = self._run(self._next(data))
        stated_end = None if is_unstated and data != stated else stated.end
        chunks, end = [*before, data, *after], min(end, self._size)
        return Layout(
            self._path, form, chunks, data, first_sample, stated_end, end, self._stray(end)
        )

    def _real_data(self, stated: Chunk, claims_more_chunks: bool) -> Chunk:
        """The true data chunk. Its stated size is too small after a crash, or past 4 GiB."""
        for size in range(stated.size, self._size - stated.start + 1, _WRAP):
            data = stated._replace(size=size)
            if not self._stray(self._run(self._next(data))[1]):
                return data
        following = self._chunk_at(self._next(stated))
        is_joined = following is not None and following.name in _FORMS
        if stated.end <= self._size and (claims_more_chunks or is_joined):
            return stated
        return stated._replace(size=self._size - stated.start)

    def _run(self, position: int, until: bytes = b"") -> tuple[list[Chunk], int]:
        """The whole chunks that follow one another from a position, and where they end."""
        chunks = []
        while chunk := self._chunk_at(position):
            if chunk.name == until or chunk.name in _FORMS or chunk.end > self._size:
                break
            chunks.append(chunk)
            position = self._next(chunk)
        return chunks, position

    def _next(self, chunk: Chunk) -> int:
        """Where the next chunk starts. Some writers omit the padding after an odd size."""
        padded = self._padded(chunk.end)
        if padded == chunk.end:
            return padded
        fitting = (self._chunk_at(position) for position in (padded, chunk.end))
        found = next((each for each in fitting if each and each.end <= self._size), None)
        return found.start - self._form.header_bytes if found else padded

    def _padded(self, position: int) -> int:
        return position + -position % self._form.alignment

    def _chunk_at(self, position: int) -> Chunk | None:
        form = self._form
        if position + form.header_bytes > self._size:
            return None
        self._file.seek(position)
        name = self._file.read(4)
        if not name.isascii() or not name.decode().isprintable():
            return None
        size = self._number(position + form.name_bytes, form.size_code)
        size -= form.header_bytes * form.size_counts_header
        return Chunk(name, position + form.header_bytes, max(size, 0))

    def _stray(self, position: int) -> int:
        rest = self._size - position
        if rest < _MIN_STRAY_BYTES:
            return 0
        self._file.seek(position)
        block = self._file.read(_MIN_STRAY_BYTES)
        if block.startswith(_TAG_MARKS):
            return 0
        while block and block.count(0) == len(block):
            block = self._file.read(COPY_BYTES)
        return rest if block else 0

    def _number(self, position: int, code: str) -> int:
        code = self._form.order + code
        self._file.seek(position)
        return struct.unpack(code, self._file.read(struct.calcsize(code)))[0]


def _is_placeholder(size: int) -> bool:
    """Whether a size is the dummy that programs write to a pipe, where they cannot seek."""
    return 0x7FFF0000 <= size <= 0x80000000 or 0xFFFF0000 <= size < _WRAP
