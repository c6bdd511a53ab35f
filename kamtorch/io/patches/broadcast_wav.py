"""Cut a stretch of a file into a Broadcast WAV that an editor can place by its time reference."""

from pathlib import Path

from kamtorch.io.audio.chunk_editing import put, replace_chunks
from kamtorch.io.audio.chunks import read_layout
from kamtorch.io.audio.encodings import choose_encoding
from kamtorch.io.audio.headers import broadcast_chunk, read_header
from kamtorch.io.audio.reading import BLOCK, AudioFile
from kamtorch.io.audio.writing import encoder

_DESCRIPTION_BYTES = 256  # the first field of a `bext` chunk, in ASCII (EBU Tech 3285)
_ORIGINATOR = b"kamtorch"  # the second field


def write_broadcast_wav(
    path: Path, source: AudioFile, start: int, stop: int, reference: int, description: str
) -> None:
    """Copy some samples of a lossless file exactly. They begin at the time `reference`."""
    encoding = choose_encoding(source, Path("patch.wav"), stop - start)
    with encoder(source, encoding, path, {}) as write:
        for first in range(start, stop, BLOCK):
            write(source.frames(first, min(first + BLOCK, stop)))
    layout = read_layout(path)
    if layout is None or layout.stated_end != layout.data.end:
        raise OSError("it does not read back as it was written; the disk may be full")
    header, format_ = read_header(layout), layout.find(b"fmt ")
    if format_ and header.channel_mask is not None:
        bits, speakers = source.description.bits or header.bits, source.description.speakers
        with path.open("rb+") as file:
            put(file, layout, format_.start + 18, "HI", bits, (speakers and speakers.mask) or 0)
    text = " ".join(description.split()).encode("ascii", "replace")[:_DESCRIPTION_BYTES]
    named = text.ljust(_DESCRIPTION_BYTES, b"\0") + _ORIGINATOR
    replace_chunks(layout, [], [(b"bext", named + broadcast_chunk(reference)[len(named) :])])
