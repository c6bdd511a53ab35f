"""Decode what libsndfile cannot, such as M4A, with the ffmpeg that the user has installed."""

import json
import re
import shutil
import subprocess
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import IO, Any, NamedTuple

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.damage import Timeline
from kamtorch.io.audio.markers import Marker
from kamtorch.io.audio.speakers import Speakers, from_names
from kamtorch.io.lists.timecode import FrameRate

# A playlist that poses as an audio file must not make ffmpeg open a connection.
_LOCAL = ("-protocol_whitelist", "file")
_LOSSLESS = ("alac", "ape", "flac", "mlp", "pcm_", "tak", "truehd", "tta", "wavpack", "wmalossless")
_EXACT_LENGTHS = ("mov", "matroska", "wv", "ape")  # elsewhere a length may be guessed from the size
_FRAME = re.compile(
    rb"\[Parsed_ashowinfo.* pts:(\S+) .*channels:(\d+) .*rate:(\d+) nb_samples:(\d+)"
)
_ERROR = re.compile(rb"(?:\[[^]]* @ [^]]*\] )*\[(?:error|fatal)\] (.*)")


class Stream(NamedTuple):
    """A file's first audio stream, and what lies beside it."""

    sample_rate: int
    channels: int
    seconds: float  # as the container states it, or 0
    subtype: str  # libsndfile's name for its samples, or the codec's name if it is lossy
    codec: str
    bits: int  # that carry the signal, or 0 if unstated
    layout: str  # ffmpeg's name, or empty
    is_length_exact: bool
    delay: float  # seconds after the start of the container
    audio_tracks: int
    other_tracks: list[str]  # such as "video"
    chapters: list[Marker]
    timecode: str  # of the container's start, as a camera states it, or empty
    frame_rate: FrameRate | None  # at which that counts


def is_installed() -> bool:
    """Whether both programs are on the path."""
    return bool(shutil.which("ffmpeg") and shutil.which("ffprobe"))


def probe(path: Path) -> Stream | None:
    """The first audio stream, or None if ffmpeg finds none or is not installed."""
    try:
        found = _stream(_ffprobe(path))
    except (IndexError, KeyError, ValueError):
        return None
    return found if found.sample_rate and found.channels else None


def tags(path: Path) -> dict[str, str]:
    """A file's tags by ffmpeg's names in lower case; none if ffmpeg is not installed."""
    found = _ffprobe(path).get("format", {}).get("tags", {})
    return {name.lower(): value for name, value in found.items()}


def speakers(stream: Stream) -> Speakers | None:
    """The layout that a stream states, if any."""
    if stream.layout in ("", "unknown") or stream.layout.endswith(" channels"):
        return None
    spelled = re.fullmatch(r"\d+ channels \((.*)\)", stream.layout)
    return from_names(spelled[1] if spelled else _layouts().get(stream.layout, stream.layout))


def decode(path: Path, stream: Stream, dtype: str, target: IO[bytes]) -> Timeline:
    """Write the stream to `target` as interleaved little-endian `float32` or `float64`.

    What cannot be decoded is left out, and the result tells where.
    """
    rate = stream.sample_rate
    command = ["ffmpeg", "-nostdin", "-hide_banner", "-nostats", "-v", "repeat+level+info", *_LOCAL]
    command += ["-dts_delta_threshold", "86400"]  # or it closes gaps of over 10 s by itself
    command += ["-threads", "1"]  # more threads decode ahead, so errors would get wrong times
    if stream.codec == "flac":
        command += ["-err_detect", "crccheck+explode"]  # a damaged frame decodes to loud noise
    command += ["-i", f"file:{path}", "-map", "0:a:0", "-af", f"asettb=1/{rate},ashowinfo"]
    # With -ac, ffmpeg would remix the channels into its usual layout for that number.
    command += ["-ar", str(rate), "-f", f"f{dtype[-2:]}le", "pipe:1"]
    timeline, cause, is_decoding = Timeline(rate, stream.channels), b"", False
    with subprocess.Popen(command, stdout=target, stderr=subprocess.PIPE) as process:
        try:
            for line in process.stderr or ():
                if frame := _FRAME.match(line):
                    stamp = None if frame[1] == b"NOPTS" else int(frame[1])
                    timeline.add_frame(stamp, int(frame[4]), int(frame[3]), int(frame[2]))
                elif error := _ERROR.match(line):
                    cause = error[1] if b"Conversion failed" not in line else cause
                    # Errors before decoding may concern the video; "non-monotonic dts" our pipe.
                    if is_decoding and b"monoton" not in line:
                        timeline.add_error()
                is_decoding |= b"Stream mapping:" in line
        except BaseException:
            process.kill()
            raise
    if process.returncode:
        reason = cause.decode(errors="replace").strip().rpartition(": ")[2]
        reason = reason or f"it ended with status {process.returncode}"
        raise KamtorchError(f"{path}: ffmpeg could not decode it to a temporary file: {reason}")
    return timeline


def _ffprobe(path: Path) -> dict[str, Any]:
    if not is_installed():
        return {}
    command = ["ffprobe", "-v", "error", *_LOCAL, "-show_streams", "-show_format", "-show_chapters"]
    command += ["-of", "json", f"file:{path}"]
    answer = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    try:
        return json.loads(answer.stdout.decode(errors="replace"))
    except ValueError:
        return {}


def _stream(described: dict[str, Any]) -> Stream:
    container, streams = described["format"], described["streams"]
    audio = [stream for stream in streams if stream.get("codec_type") == "audio"]
    first, rate = audio[0], int(audio[0]["sample_rate"])
    others = {s.get("codec_type") for s in streams if not s["disposition"].get("attached_pic")}
    start = float(first.get("start_time", 0))
    seconds = first.get("duration", container.get("duration", 0) if len(streams) == 1 else 0)
    chapters = [
        Marker(max(round((float(each["start_time"]) - start) * rate), 0), 0, _title(each))
        for each in described.get("chapters", [])
    ]
    return Stream(
        rate,
        int(first["channels"]),
        float(seconds) - (0 if "duration" in first or not seconds else start),
        _subtype(first),
        first["codec_name"],
        int(first.get("bits_per_raw_sample", 0)),
        first.get("channel_layout", ""),
        container["format_name"].startswith(_EXACT_LENGTHS),
        start - float(container.get("start_time", start)),
        len(audio),
        sorted(others & {"video", "subtitle", "attachment"}),
        chapters,
        *_timecode(container, streams),
    )


def _timecode(
    container: dict[str, Any], streams: list[dict[str, Any]]
) -> tuple[str, FrameRate | None]:
    """MOV and MP4 keep it in a track of its own, MXF in the container, Matroska with the video."""
    tags = [part.get("tags", {}) for part in (container, *streams)]
    text = next((x[name] for x in tags for name in x if name.lower() == "timecode"), "")
    rates = [x.get("avg_frame_rate") for x in streams if x.get("codec_tag_string") == "tmcd"]
    videos = [x for x in streams if not x["disposition"].get("attached_pic")]
    rates += [x.get("r_frame_rate") for x in videos if x.get("codec_type") == "video"]
    speeds = [Fraction(str(x)) for x in rates if re.fullmatch(r"[1-9]\d*/[1-9]\d*", x or "")]
    # The track may state 30 for 29.97, so the video's rate is taken where the two count alike.
    alike = [speed for speed in speeds if round(speed) == round(speeds[0]) >= 1]
    return text, FrameRate(alike[-1], ";" in text) if text and alike else None


def _title(chapter: dict[str, Any]) -> str:
    return chapter.get("tags", {}).get("title", "")


def _subtype(stream: dict[str, str]) -> str:
    if not stream["codec_name"].startswith(_LOSSLESS):
        return stream["codec_name"]
    kind = stream["sample_fmt"].removesuffix("p")
    if kind == "s32":
        return "PCM_24" if int(stream.get("bits_per_raw_sample", 32)) <= 24 else "PCM_32"
    return {"u8": "PCM_U8", "s16": "PCM_16", "flt": "FLOAT"}.get(kind, "DOUBLE")


@cache
def _layouts() -> dict[str, str]:
    """The channels of each layout that ffmpeg has a name for."""
    command = ["ffmpeg", "-nostdin", "-hide_banner", "-layouts"]
    listing = subprocess.run(command, capture_output=True).stdout.decode(errors="replace")
    return dict(re.findall(r"^(\S+) +([A-Z][A-Z\d+]+)\s*$", listing, re.MULTILINE))
