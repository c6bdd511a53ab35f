"""Choose the decoder that gets all of a file's audio, and note the damage that it meets."""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, NamedTuple, Protocol

import numpy as np
import soundfile

from kamtorch.errors import KamtorchError
from kamtorch.io.audio import ffmpeg, flac
from kamtorch.io.audio.chunks import Layout, read_layout
from kamtorch.io.audio.damage import fill_gaps, length_note
from kamtorch.io.audio.headers import opus_family, read_header
from kamtorch.io.audio.joined import decode_flac_parts, stream_starts
from kamtorch.io.audio.pcm import BLOCK, SAMPLE_BITS, Pcm, PcmSamples
from kamtorch.io.audio.speakers import OGG_ORDER
from kamtorch.io.lists.times import format_time

FFMPEG_SUFFIXES = {
    *(".aac", ".ac3", ".amr", ".ape", ".dff", ".dsf", ".dts", ".eac3", ".m4a", ".m4b", ".mka"),
    *(".mp2", ".mpc", ".spx", ".tak", ".tta", ".wma", ".wv"),
    *(".3gp", ".avi", ".flv", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpg", ".mts", ".mxf"),
    *(".ogv", ".webm", ".wmv"),
}
LONGEST_HOURS = 48  # a longer length is more likely a broken header than a take
_LONGEST_CAF_HEADER = 1 << 15  # bytes; from about 50 kB, libsndfile takes the header for samples
_UNKNOWN_LENGTH = 1 << 62  # samples; libsndfile reports at least this for an unknown length
_LENGTH_SLACK_SECONDS = 0.2  # a lossy codec's padding, and a container's rounding
_TRAILER_BYTES = 1 << 12  # less than this behind the last frame of a FLAC file is a tag


class Samples(Protocol):
    """Frames that can be read at any position."""

    def read(self, start: int, stop: int, dtype: str) -> np.ndarray:
        """Frames `(samples, channels)`; fewer than asked for if the rest cannot be read."""


class Decoded(NamedTuple):
    """`container` and `subtype` are libsndfile's names; the container is empty if it has none."""

    source: Samples
    sample_rate: int
    channels: int
    samples: int
    container: str
    subtype: str
    notes: list[str]
    stream: ffmpeg.Stream | None = None  # if ffmpeg read it


def decode(path: Path, stack: ExitStack) -> Decoded:
    """Open `path` with a suitable decoder. It stays open until `stack` closes."""
    layout = read_layout(path)
    try:
        descriptor = _descriptor(path)
        sound = stack.enter_context(soundfile.SoundFile(descriptor))
    except soundfile.LibsndfileError:
        sound = None
    if layout and (pcm := read_header(layout).pcm):
        return _uncompressed(layout, pcm, sound, stack)
    if layout and layout.form.container == "CAF" and layout.first_sample > _LONGEST_CAF_HEADER:
        return through_ffmpeg(path, stack)._replace(container="CAF")
    starts = stream_starts(path, sound.format) if sound else []
    if starts[1:] and (joined := _joined_flac(path, starts, stack)):
        return joined
    if sound is None or sound.frames >= _UNKNOWN_LENGTH or starts[1:]:
        return through_ffmpeg(path, stack, _stated_seconds(path, sound))
    require_within_limit(path, sound.frames / sound.samplerate)
    subtype = sound.subtype.replace("ALAC_20", "PCM_24").replace("ALAC", "PCM")
    if subtype in SAMPLE_BITS:
        seconds, notes = sound.frames / sound.samplerate, []
        unread = _unread_bytes(sound, descriptor) if sound.format == "FLAC" else 0
        if unread is None or (unread and ffmpeg.is_installed()):
            return through_ffmpeg(path, stack, seconds)
        notes += [_stray_note(unread, seconds)] if unread else []
        shape = sound.samplerate, sound.channels, sound.frames
        decoded = Decoded(_Seekable(sound), *shape, sound.format, subtype, notes)
    else:
        decoded = _lossy(path, stack) or through_ffmpeg(path, stack, _stated_seconds(path, sound))
    if layout and layout.stated_end not in (None, layout.data.end):
        end = format_time(decoded.samples / decoded.sample_rate)
        decoded.notes.append(f"the header does not match the file's size; it is read up to {end}")
    return decoded


def through_ffmpeg(path: Path, stack: ExitStack, stated_seconds: float = 0) -> Decoded:
    """Decode a file to a temporary one, with silence where audio is missing."""
    info = flac.stream_info(path)
    if info and info.bits == 32:
        return _wide_flac(path, info, stack)
    return _ffmpeg(path, stack, stated_seconds)._replace(container="FLAC" if info else "")


def require_within_limit(path: Path, seconds: float) -> None:
    """Refuse a file that is too long to work on."""
    if seconds > LONGEST_HOURS * 3600:
        raise KamtorchError(
            f"{path}: lasts {seconds / 3600:.1f} hours; the limit is {LONGEST_HOURS}, so split it"
        )


class _Seekable(NamedTuple):
    sound: soundfile.SoundFile

    def read(self, start: int, stop: int, dtype: str) -> np.ndarray:
        try:
            if self.sound.tell() != start:
                self.sound.seek(start)
            return self.sound.read(stop - start, dtype, always_2d=True)
        except soundfile.LibsndfileError:
            return np.empty((0, self.sound.channels), dtype)


class _Sequential(soundfile.SoundFile):
    """soundfile seeks after each read of a seekable file, which puts clicks into an MP3."""

    def seekable(self) -> bool:
        return False


def _uncompressed(
    layout: Layout, pcm: Pcm, sound: soundfile.SoundFile | None, stack: ExitStack
) -> Decoded:
    samples = (layout.data.end - layout.first_sample) // pcm.frame_bytes
    seconds, notes = samples / pcm.sample_rate, []
    if layout.stated_end is not None:
        stated = (layout.stated_end - layout.first_sample) // pcm.frame_bytes
        notes += [length_note(seconds, stated / pcm.sample_rate)] if stated != samples else []
    notes += [_stray_note(layout.stray, seconds)] if layout.stray else []
    file = stack.enter_context(layout.path.open("rb"))
    source = PcmSamples(file, pcm, layout.first_sample, samples)
    container = sound.format if sound else layout.form.container
    return Decoded(source, pcm.sample_rate, pcm.channels, samples, container, pcm.subtype, notes)


def _lossy(path: Path, stack: ExitStack) -> Decoded | None:
    """Decode to a temporary file, since lossy formats do not seek to the exact sample.

    None if libsndfile does not get all of it.
    """
    raw = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    descriptor = _descriptor(path)
    with _Sequential(descriptor) as sound:
        is_vorbis_order = sound.format == "OGG" and opus_family(_head(path)) in (None, 0, 1)
        order = OGG_ORDER.get(sound.channels) if is_vorbis_order else None
        try:
            while len(block := sound.read(BLOCK, "float32", always_2d=True)):
                raw.write(block[:, order or slice(None)].astype("<f4").tobytes())
            # If an MP3's header states no length, libsndfile guesses one and stops there.
            unread = path.stat().st_size - os.lseek(descriptor, 0, os.SEEK_CUR)
            is_whole = sound.format != "MP3" or unread <= 512
        except soundfile.LibsndfileError:
            is_whole = False
        pcm = Pcm(sound.samplerate, sound.channels, "FLOAT")
        decoded = _from_raw(raw, pcm, sound.format, sound.subtype)
        seconds, stated = decoded.samples / pcm.sample_rate, _stated_seconds(path, sound)
    if is_whole and seconds < stated:
        decoded.notes.append(length_note(seconds, stated))
        is_whole = not ffmpeg.is_installed()  # which can tell where the audio is missing
    if not is_whole:
        raw.close()
    return decoded if is_whole else None


def _ffmpeg(path: Path, stack: ExitStack, stated_seconds: float) -> Decoded:
    if not ffmpeg.is_installed():
        doubt = (
            ""
            if path.suffix.lower() in FFMPEG_SUFFIXES or read_layout(path)
            else "damaged, not audio, or "
        )
        raise KamtorchError(f"{path}: {doubt}in a format that needs ffmpeg, which is not installed")
    stream = ffmpeg.probe(path)
    if stream is None:
        raise KamtorchError(f"{path}: not an audio file, or a damaged one")
    require_within_limit(path, stream.seconds)
    raw = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    is_wide = stream.subtype in ("PCM_32", "DOUBLE")
    timeline = ffmpeg.decode(path, stream, "float64" if is_wide else "float32", raw)
    if timeline.channels != stream.channels:  # the probe saw a later part of the stream
        stream = stream._replace(channels=timeline.channels, layout="")
    pcm = Pcm(stream.sample_rate, stream.channels, "DOUBLE" if is_wide else "FLOAT")
    gaps = timeline.gaps()
    require_within_limit(path, sum(gap.length for gap in gaps) / stream.sample_rate)
    fill_gaps(raw, gaps, pcm.frame_bytes)
    decoded = _from_raw(raw, pcm, "", stream.subtype)
    notes, seconds = timeline.notes(), decoded.samples / stream.sample_rate
    stated = stream.seconds if stream.is_length_exact else stated_seconds
    is_longer = stated_seconds and seconds > stated_seconds + _LENGTH_SLACK_SECONDS
    is_counted = stream.codec == "flac" and stated_seconds
    if seconds < stated - (0 if is_counted else _LENGTH_SLACK_SECONDS):
        notes.append(length_note(seconds, stated))
    elif is_longer and not notes:
        notes.append(length_note(seconds, stated_seconds))
    if stream.audio_tracks > 1:
        notes.append(
            f"only the first of its {stream.audio_tracks} audio tracks is read; "
            "export the others as files of their own"
        )
    return decoded._replace(notes=notes, stream=stream)


def _wide_flac(path: Path, info: flac.StreamInfo, stack: ExitStack) -> Decoded:
    """Decode a 32-bit FLAC. libsndfile stops at 24 bits, and so does ffmpeg before version 6."""
    require_within_limit(path, info.samples / info.sample_rate)
    if shutil.which("flac"):
        raw = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command = ["flac", "-dcs", "--force-raw-format", "--endian=little", "--sign=signed", "-"]
        with path.open("rb") as file:
            answer = subprocess.run(command, stdin=file, stdout=raw, stderr=subprocess.DEVNULL)
        if answer.returncode == 0:
            return _from_raw(raw, Pcm(info.sample_rate, info.channels, "PCM_32"), "FLAC", "PCM_32")
    try:
        decoded = _ffmpeg(path, stack, info.samples / info.sample_rate)
    except KamtorchError:
        decoded = None
    if decoded is None or not decoded.samples or decoded.notes:
        raise KamtorchError(
            f"{path}: a 32-bit FLAC needs flac 1.4 or ffmpeg 6 to be read; "
            "if you have either, the file is damaged"
        )
    return decoded._replace(container="FLAC")


def _joined_flac(path: Path, starts: list[int], stack: ExitStack) -> Decoded | None:
    """Decode joined FLAC files one by one, since ffmpeg would lose frames at each join."""
    raw = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    if (parts := decode_flac_parts(path, starts, raw)) is None:
        return None
    decoded = _from_raw(raw, Pcm(parts.sample_rate, parts.channels, "FLOAT"), "FLAC", parts.subtype)
    require_within_limit(path, decoded.samples / parts.sample_rate)
    times = ", ".join(format_time(sample / parts.sample_rate) for sample in parts.joins[:8])
    return decoded._replace(notes=[f"joined from {len(starts)} files, at {times}; all are read"])


def _from_raw(raw: BinaryIO, pcm: Pcm, container: str, subtype: str) -> Decoded:
    samples = raw.seek(0, os.SEEK_END) // pcm.frame_bytes
    source = PcmSamples(raw, pcm, 0, samples)
    return Decoded(source, pcm.sample_rate, pcm.channels, samples, container, subtype, [])


def _stated_seconds(path: Path, sound: soundfile.SoundFile | None) -> float:
    """The length that a header counts, or 0 if it is unknown or a guess."""
    if info := flac.stream_info(path):
        return info.samples / info.sample_rate
    if sound is None or sound.frames >= _UNKNOWN_LENGTH:
        return 0
    is_counted = sound.format == "OGG" or any(mark in _head(path) for mark in (b"Xing", b"Info"))
    return sound.frames / sound.samplerate if is_counted else 0


def _stray_note(count: int, seconds: float) -> str:
    return (
        f"{count:,} bytes beyond the end at {format_time(seconds)} are not read; "
        "they may be more audio, or damage"
    )


def _unread_bytes(sound: soundfile.SoundFile, descriptor: int) -> int | None:
    """Roughly the bytes after a FLAC file's last counted sample; None if that is unreadable."""
    if not len(_Seekable(sound).read(max(sound.frames - 1, 0), sound.frames, "float32")):
        return None
    unread = os.fstat(descriptor).st_size - os.lseek(descriptor, 0, os.SEEK_CUR)
    return unread if unread > _TRAILER_BYTES else 0


def _head(path: Path) -> bytes:
    """The start of the first frame or page."""
    with path.open("rb") as file:
        flac.read_id3(file)
        return file.read(512)


def _descriptor(path: Path) -> int:
    # With a name, libsndfile trusts the suffix; with a Python file, its callbacks swallow Ctrl-C.
    return os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
