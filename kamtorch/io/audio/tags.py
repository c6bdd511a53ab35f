"""Carry a file's tags and pictures into a newly encoded one."""

import io
import shutil
import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

from tinytag import TinyTag, TinyTagException

from kamtorch.io.audio import ffmpeg, flac
from kamtorch.io.audio.chunk_editing import chunk_bytes
from kamtorch.io.audio.chunks import Layout, read_layout
from kamtorch.io.audio.headers import time_reference

# From tinytag's and ffmpeg's names to those of Vorbis comments, which libsndfile shares.
_RENAMED = {
    "_comment": "comment",
    "album_artist": "albumartist",
    "year": "date",
    "track": "tracknumber",
    "track_total": "tracktotal",
    "disc": "discnumber",
    "disc_total": "disctotal",
}
_ID3_FRAMES = {
    "title": b"TIT2",
    "artist": b"TPE1",
    "albumartist": b"TPE2",
    "album": b"TALB",
    "composer": b"TCOM",
    "date": b"TDRC",
    "genre": b"TCON",
    "tracknumber": b"TRCK",
    "copyright": b"TCOP",
}
_LARGEST_BLOCK = (1 << 24) - 1  # bytes; a FLAC metadata block's size has 24 bits
_FRONT_COVER = 3  # the picture type, in both FLAC and ID3


class Tags(NamedTuple):
    """What formats have in common."""

    fields: dict[str, list[str]]
    cover: tuple[str, bytes] | None = None  # its media type and content
    pictures: int = 0  # with the cover


def read_tags(path: Path) -> Tags:
    """A file's tags; none if it is of a kind that has none."""
    layout = read_layout(path)
    try:
        with _tagged_part(path, layout) as file:  # given a name, tinytag would trust its suffix
            tag = TinyTag.get(file_obj=file, duration=False, image=True)
        found, image = tag.as_dict(), tag.images.any
        pictures = sum(map(len, tag.images.as_dict().values()))
    except TinyTagException:
        found, image = {name: [value] for name, value in ffmpeg.tags(path).items()}, None
        pictures = 0
    fields = {
        _RENAMED.get(name, name): values
        for name, values in found.items()
        if isinstance(values, list)
    }
    if layout and (reference := time_reference(layout)) is not None:
        fields["time_reference"] = [str(reference)]
    return Tags(fields, (image.mime_type or "image/", image.data) if image else None, pictures)


def _tagged_part(path: Path, layout: Layout | None) -> BinaryIO:
    """What tinytag should read. A WAV is cut down to its tags: RF64 or a wrong size fails it."""
    if layout is None or layout.form.container not in ("WAV", "RF64") or layout.form.order != "<":
        return path.open("rb")
    tagged = [chunk for chunk in layout.chunks if chunk.name.lower() == b"id3 "]
    parts = [chunk_bytes(chunk.name, layout.content(chunk), "<") for chunk in tagged]
    parts += [chunk_bytes(b"LIST", layout.content(chunk), "<") for chunk in layout.lists(b"INFO")]
    return io.BytesIO(chunk_bytes(b"RIFF", b"WAVE" + b"".join(parts), "<"))


def tag_flac(encoded: Path, source: Path, tags: Tags, target: BinaryIO) -> None:
    """Copy a bare FLAC file to `target`, with all metadata of a FLAC `source`, or else `tags`."""
    if flac.stream_info(source):
        with source.open("rb") as file:
            target.write(flac.read_id3(file))
            # The seek table holds positions in the old file.
            outdated = (flac.STREAM_INFO, flac.SEEK_TABLE)
            kept = [block for block in flac.read_blocks(file) if block[0] not in outdated]
    else:
        kept = _flac_blocks(tags)
    with encoded.open("rb") as file:
        blocks = [flac.read_blocks(file)[0], *kept]
        target.write(b"fLaC")
        for number, (kind, content) in enumerate(blocks, 1):
            is_last = number == len(blocks)
            target.write(bytes([kind | is_last << 7]) + len(content).to_bytes(3) + content)
        shutil.copyfileobj(file, target)


def tag_mp3(encoded: Path, source: Path, tags: Tags, target: BinaryIO) -> None:
    """Copy a bare MP3 file to `target`, with the ID3 tag of `source`, or else `tags`."""
    with source.open("rb") as file:
        target.write(flac.read_id3(file) or _id3(tags))
    with encoded.open("rb") as file:
        shutil.copyfileobj(file, target)


def _flac_blocks(tags: Tags) -> list[flac.Block]:
    def sized(content: bytes, order: str) -> bytes:
        return struct.pack(order + "I", len(content)) + content

    comments = [
        sized(f"{name.upper()}={value}".encode(errors="replace"), "<")
        for name, values in tags.fields.items()
        if name.isascii() and name.isprintable() and "=" not in name
        for value in values
    ]
    count = struct.pack("<I", len(comments))
    blocks = [(flac.COMMENTS, sized(b"kamtorch", "<") + count + b"".join(comments))]
    if tags.cover:
        kind, image = tags.cover
        header = struct.pack(">I", _FRONT_COVER) + sized(kind.encode(), ">") + sized(b"", ">")
        blocks.append((flac.PICTURE, header + bytes(16) + sized(image, ">")))  # no dimensions
    return [*(b for b in blocks if len(b[1]) <= _LARGEST_BLOCK), (flac.PADDING, bytes(4096))]


def _id3(tags: Tags) -> bytes:
    """An ID3v2.4 tag. The one that libsndfile writes cannot hold text beyond Latin-1."""

    def size(content: bytes) -> bytes:
        return bytes(len(content) >> shift & 0x7F for shift in (21, 14, 7, 0))

    frames = []
    for name, values in tags.fields.items():
        text = "\0".join(values).encode(errors="replace")
        if name in _ID3_FRAMES:
            frames.append((_ID3_FRAMES[name], text))
        elif name == "comment":
            frames.append((b"COMM", b"XXX\0" + text))
        else:
            frames.append((b"TXXX", name.upper().encode(errors="replace") + b"\0" + text))
    if tags.cover:
        kind, image = tags.cover
        frames.append((b"APIC", kind.encode() + bytes([0, _FRONT_COVER, 0]) + image))
    utf8 = b"\3"
    body = b"".join(name + size(utf8 + text) + b"\0\0" + utf8 + text for name, text in frames)
    return b"ID3\4\0\0" + size(body) + body if body else b""
