"""Carry what describes the audio into a file of another format, and name what stays behind."""

from collections.abc import Sequence
from pathlib import Path

from kamtorch.io.audio import flac
from kamtorch.io.audio.chunk_editing import put, replace_chunks
from kamtorch.io.audio.chunks import Chunk, Layout, read_layout
from kamtorch.io.audio.encodings import WAV_KINDS, Encoding, has_own_layout
from kamtorch.io.audio.headers import broadcast_chunk, read_header
from kamtorch.io.audio.markers import MARKED, Marker, add_markers
from kamtorch.io.audio.pcm import SAMPLE_BITS
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.audio.speakers import FLAC_MASKS, MASK_TAG, OGG_MASKS
from kamtorch.io.audio.tags import Tags, read_tags

FULLY_TAGGED = ("FLAC", "MP3")  # the containers whose tags we write ourselves
_ENCODER_TAGS = {"encoder", "encoder_settings", "isft"}  # true of the old file only
_SMALLEST_DELAY_SECONDS = 0.03  # less is a codec's priming
# Chunks that hold the samples, their format, filler, summaries or tags: all dealt with elsewhere.
_PLAIN_CHUNKS = {
    *(b"fmt ", b"data", b"fact", b"ds64", b"comm", b"ssnd", b"fver", b"desc", b"kuki", b"pakt"),
    *(b"junk", b"pad ", b"fllr", b"free", b"peak", b"levl", b"md5 ", b"ovvw", b"chan"),
    *(b"id3 ", b"info", b"name", b"auth", b"anno", b"(c) "),
}
_CHUNK_MEANINGS = {
    b"bext": "broadcast data",
    b"axml": "ADM data",
    b"chna": "ADM data",
    b"smpl": "loops",
    b"mark": "markers",
    b"regn": "regions",
}


def tags_for(source: AudioFile, encoding: Encoding) -> Tags:
    """The source's tags, and for FLAC its layout."""
    tags, speakers = source.description.tags, source.description.speakers
    if encoding.container != "FLAC" or not speakers or not has_own_layout(source):
        return tags
    if speakers.mask == FLAC_MASKS[source.channels]:
        return tags
    return tags._replace(fields={**tags.fields, MASK_TAG: [f"0x{speakers.mask or 0:04X}"]})


def carry_over(source: AudioFile, encoding: Encoding, written: Path) -> list[str]:
    """Complete a newly encoded file. Returns notes on what it cannot hold."""
    old, described = read_layout(source.path), source.description
    has_chunks = encoding.container in WAV_KINDS and _complete_wav(source, old, written)
    notes = _sample_losses(source, encoding)
    lost = [] if has_chunks else _lost_parts(source, old, encoding)
    if lost:
        notes.append(f"these parts of the input are not kept: {', '.join(lost)}")
    if encoding.container in MARKED:
        notes += mark(written, encoding, described.markers)
    if described.speakers and has_own_layout(source) and not _holds_layout(source, encoding):
        notes.append(
            f"the speaker layout ({described.speakers.name}) is not kept; "
            "players may send the channels to other speakers"
        )
    stream = described.stream
    if stream and "video" in stream.other_tracks and stream.delay > _SMALLEST_DELAY_SECONDS:
        notes.append(f"the audio starts {stream.delay:.3f} s after the video; place it there")
    return notes + _lost_tags(described.tags, encoding, written)


def mark(written: Path, encoding: Encoding, markers: Sequence[Marker]) -> list[str]:
    """Add markers to a file. Returns a note on those that it cannot hold."""
    if not markers:
        return []
    layout = read_layout(written) if encoding.container in MARKED else None
    if layout is None:
        return [f"markers are written into WAV and AIFF only, not {encoding.container}"]
    if layout.form.container == "WAV" and layout.form.order == ">":
        return ["markers are not written into a big-endian WAV, which libsndfile would then garble"]
    left = add_markers(layout, markers)
    return [f"the format has no room for {left:,} of the markers"] if left else []


def _complete_wav(source: AudioFile, old: Layout | None, written: Path) -> bool:
    """State the layout, the depth and the time reference. True if all chunks came along too."""
    new, described = read_layout(written), source.description
    if new is None:
        return False
    header, format_ = read_header(new), new.find(b"fmt ")
    if format_ and header.channel_mask is not None:
        stated = described.speakers.mask if described.speakers else None
        plain = header.channel_mask if source.channels <= 2 else 0
        bits, mask = described.bits or header.bits, stated or plain
        with written.open("rb+") as file:
            put(file, new, format_.start + 18, "HI", bits, mask)
    if old and old.form.container in WAV_KINDS and old.form.order == new.form.order:
        chunks = [*_own_chunks(old), *old.lists(b"adtl")]
        return replace_chunks(new, [], [(c.name, old.content(c, c.size)) for c in chunks])
    if described.time_reference is not None:
        replace_chunks(new, [], [(b"bext", broadcast_chunk(described.time_reference))])
    return False


def _own_chunks(layout: Layout) -> list[Chunk]:
    """The chunks that only the file's own format has a place for."""
    named = layout.lists(b"INFO") + layout.lists(b"adtl")
    return [c for c in layout.chunks if c.name.lower() not in _PLAIN_CHUNKS and c not in named]


def _sample_losses(source: AudioFile, encoding: Encoding) -> list[str]:
    bits, valid_bits = SAMPLE_BITS.get(encoding.subtype), source.description.bits
    if bits is None:
        return ["the format is lossy, so every sample changes a little"]
    if bits < (valid_bits or SAMPLE_BITS.get(source.subtype, 0)):
        return [f"{encoding.container} holds {bits} bits at most, so every sample is rounded"]
    if valid_bits and valid_bits < bits and encoding.container not in WAV_KINDS:
        return [f"the samples keep their {valid_bits} bits, in a file that states {bits}"]
    return []


def _lost_parts(source: AudioFile, old: Layout | None, encoding: Encoding) -> list[str]:
    described = source.description
    if source.container == encoding.container == "FLAC":
        return []
    keeps_id3 = source.container == encoding.container == "MP3"
    lost = []
    if described.markers and encoding.container not in MARKED and not keeps_id3:
        lost.append("cue sheet" if source.container == "FLAC" else "markers")
    if old:
        read = (b"cue ", b"MARK") if old.form.container in MARKED else ()
        names = [chunk.name for chunk in _own_chunks(old) if chunk.name not in read]
        lost += [_CHUNK_MEANINGS.get(name, f"{name.decode().strip()} chunk") for name in names]
    elif source.container in (*MARKED, "W64", "CAF"):
        lost.append("markers and broadcast data, if it has any")
    if any(kind == flac.APPLICATION for kind, _ in flac.blocks_of(source.path)):
        lost.append("application blocks")
    if described.tags.pictures > 1 and encoding.container in FULLY_TAGGED and not keeps_id3:
        lost.append("further pictures")
    lost += described.stream.other_tracks if described.stream else []
    return list(dict.fromkeys(lost))


def _holds_layout(source: AudioFile, encoding: Encoding) -> bool:
    mask = source.description.speakers.mask if source.description.speakers else None
    if encoding.container == "OGG":
        # Vorbis does not tell surrounds at the side from those at the back.
        return mask in (OGG_MASKS.get(source.channels, 0), FLAC_MASKS.get(source.channels, 0))
    return mask == 0 or (mask is not None and encoding.container in (*WAV_KINDS, "FLAC"))


def _lost_tags(old: Tags, encoding: Encoding, written: Path) -> list[str]:
    if encoding.container in FULLY_TAGGED or not (old.fields or old.cover):
        return []
    lost = sorted(old.fields.keys() - read_tags(written).fields.keys() - _ENCODER_TAGS)
    lost = ["the time reference (timecode)" if name == "time_reference" else name for name in lost]
    lost += ["the picture"] if old.cover else []
    return [f"these tags are not kept: {', '.join(lost)}"] if lost else []
