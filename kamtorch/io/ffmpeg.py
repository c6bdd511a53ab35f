"""Decode what libsndfile cannot, such as M4A, with the ffmpeg that the user has installed."""

import json
import shutil
import subprocess
from pathlib import Path
from typing import IO, Any, NamedTuple

from kamtorch.errors import KamtorchError

# A playlist that poses as an audio file must not make ffmpeg open a connection.
_QUIET_AND_LOCAL = ("-v", "error", "-protocol_whitelist", "file")
_LOSSLESS = ("alac", "ape", "flac", "mlp", "pcm_", "truehd", "tta", "wavpack", "wmalossless")


class Stream(NamedTuple):
    """A file's first audio stream."""

    sample_rate: int
    channels: int
    seconds: float  # as the container states it, or 0
    subtype: str  # libsndfile's name for its samples, or the codec's name if it is lossy


def is_installed() -> bool:
    """Whether both programs are on the path."""
    return bool(shutil.which("ffmpeg") and shutil.which("ffprobe"))


def probe(path: Path) -> Stream | None:
    """The first audio stream, or None if ffmpeg finds none."""
    try:
        stream = _described(path)["streams"][0]
        rate, channels = int(stream["sample_rate"]), int(stream["channels"])
        found = Stream(rate, channels, float(stream.get("duration", 0)), _subtype(stream))
    except (IndexError, KeyError, ValueError):
        return None
    return found if rate and channels else None


def tags(path: Path) -> dict[str, str]:
    """A file's tags by ffmpeg's names in lower case; none if ffmpeg is not installed."""
    found = _described(path).get("format", {}).get("tags", {}) if is_installed() else {}
    return {name.lower(): value for name, value in found.items()}


def decode(path: Path, stream: Stream, dtype: str, target: IO[bytes]) -> None:
    """Write the stream to `target` as interleaved little-endian `float32` or `float64`."""
    command = ["ffmpeg", "-nostdin", "-xerror", *_QUIET_AND_LOCAL, "-i", f"file:{path}"]
    command += ["-map", "0:a:0", "-ar", str(stream.sample_rate), "-ac", str(stream.channels)]
    command += ["-f", f"f{dtype[-2:]}le", "pipe:1"]
    answer = subprocess.run(command, stdout=target, stderr=subprocess.PIPE)
    if answer.returncode:
        cause = answer.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise KamtorchError(f"{path}: ffmpeg cannot decode it: {cause.rpartition(': ')[2]}")


def _described(path: Path) -> dict[str, Any]:
    command = ["ffprobe", *_QUIET_AND_LOCAL, "-select_streams", "a:0", "-show_streams"]
    command += ["-show_format", "-of", "json", f"file:{path}"]
    answer = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    try:
        return json.loads(answer.stdout.decode(errors="replace"))
    except ValueError:
        return {}


def _subtype(stream: dict[str, str]) -> str:
    if not stream["codec_name"].startswith(_LOSSLESS):
        return stream["codec_name"]
    kind = stream["sample_fmt"].removesuffix("p")
    if kind == "s32":
        return "PCM_24" if int(stream.get("bits_per_raw_sample", 32)) <= 24 else "PCM_32"
    return {"u8": "PCM_U8", "s16": "PCM_16", "flt": "FLOAT"}.get(kind, "DOUBLE")
