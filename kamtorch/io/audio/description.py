"""What a file says about its audio, in terms that any format can be asked to keep."""

import re
from pathlib import Path
from typing import NamedTuple

from kamtorch.io.audio import ffmpeg, flac, headers
from kamtorch.io.audio.chunks import Layout, read_layout
from kamtorch.io.audio.decoding import Decoded
from kamtorch.io.audio.markers import Marker, read_markers
from kamtorch.io.audio.pcm import INTEGER_BITS
from kamtorch.io.audio.speakers import FLAC_MASKS, MASK_TAG, OGG_MASKS, Speakers, from_mask
from kamtorch.io.audio.tags import Tags, read_tags
from kamtorch.io.lists.timecode import FrameRate, parse_timecode

_AMBISONICS = Speakers(None, "ambisonics")
_OPUS_DISCRETE = 255  # the channel mapping family for channels without speakers


class Description(NamedTuple):
    """Whatever a file does not state is None or empty."""

    tags: Tags
    bits: int | None  # that carry the signal, if fewer than an integer sample takes up
    speakers: Speakers | None
    time_reference: int | None
    frame_rate: FrameRate | None
    markers: list[Marker]
    stream: ffmpeg.Stream | None


def describe(path: Path, decoded: Decoded) -> Description:
    """Gather a file's description from its chunks, its tags, or ffmpeg."""
    layout, tags, stream = read_layout(path), read_tags(path), decoded.stream
    mask_tag = tags.fields.pop(MASK_TAG, [""])[0]
    if layout:
        bits, markers = headers.read_header(layout).bits, read_markers(layout)
        speakers = _chunk_speakers(layout, decoded.channels)
    elif info := flac.stream_info(path):
        bits, markers = info.bits, flac.cue_sheet(path)
        is_tagged = re.fullmatch(r"0x[\da-f]{1,8}", mask_tag.lower())
        speakers = from_mask(int(mask_tag, 16) if is_tagged else FLAC_MASKS[info.channels])
    else:
        chaptered = stream or (ffmpeg.probe(path) if _has_id3_chapters(path) else None)
        bits, markers = stream.bits if stream else 0, chaptered.chapters if chaptered else []
        speakers = _ogg_speakers(path, decoded.channels) or (stream and ffmpeg.speakers(stream))
    if stream and stream.timecode and "time_reference" not in tags.fields:
        _add_timecode(tags, stream)
    reference = tags.fields.get("time_reference", [""])[0].strip()
    return Description(
        tags,
        bits if 0 < bits < INTEGER_BITS.get(decoded.subtype, 0) else None,
        speakers,
        int(reference) if re.fullmatch(r"[0-9]{1,19}", reference) else None,
        headers.frame_rate(layout) if layout else stream and stream.frame_rate,
        markers,
        stream,
    )


def _add_timecode(tags: Tags, stream: ffmpeg.Stream) -> None:
    """Turn a camera's timecode into a time reference, or else keep it as a tag of its own."""
    tags.fields.pop("timecode", None)
    seconds = parse_timecode(stream.timecode, stream.frame_rate) if stream.frame_rate else None
    if seconds is None:
        tags.fields["timecode"] = [stream.timecode]
    else:
        samples = round(max(seconds + stream.delay, 0) * stream.sample_rate)
        tags.fields["time_reference"] = [str(samples)]


def _chunk_speakers(layout: Layout, channels: int) -> Speakers | None:
    header = headers.read_header(layout)
    if header.is_ambisonic:
        return _AMBISONICS
    if header.channel_mask is not None:
        return from_mask(header.channel_mask)
    if channels <= 2 or not (layout.find(b"chan") or layout.find(b"CHAN")):
        return None
    stream = ffmpeg.probe(layout.path)  # Apple has over a hundred layouts, and ffmpeg a table
    return (stream and ffmpeg.speakers(stream)) or Speakers(None, "Core Audio's")


def _ogg_speakers(path: Path, channels: int) -> Speakers | None:
    with path.open("rb") as file:
        head = file.read(512)
    family = headers.opus_family(head)
    if not head.startswith(b"OggS") or (family is None and b"\1vorbis" not in head):
        return None
    if family in (None, 0, 1):
        return from_mask(OGG_MASKS.get(channels, 0))
    return from_mask(0) if family == _OPUS_DISCRETE else _AMBISONICS


def _has_id3_chapters(path: Path) -> bool:
    with path.open("rb") as file:
        return b"CHAP" in flac.read_id3(file)
