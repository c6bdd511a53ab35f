"""What a file holds is what is read, and a format's limits are checked before it is written."""

import resource
import struct
import subprocess

import numpy as np
import pytest
import soundfile

from kamtorch import KamtorchError
from kamtorch.io.audio import ffmpeg, open_audio
from kamtorch.io.audio.encodings import natural_suffix
from kamtorch.io.audio.pcm import BLOCK
from tests.io.riff import copy

SOUND = np.random.default_rng(0).uniform(-1, 1, (BLOCK + 77, 2))
needs_ffmpeg = pytest.mark.skipif(not ffmpeg.is_installed(), reason="needs ffmpeg")


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "8"])
@pytest.mark.parametrize("container", ["WAV", "AIFF", "CAF", "W64"])
def test_our_pcm_reader_agrees_with_libsndfile(tmp_path, container, subtype):
    subtype = {"8": "PCM_U8" if container[0] == "W" else "PCM_S8"}.get(subtype, subtype)
    soundfile.write(path := tmp_path / "take", SOUND, 8000, subtype, format=container)
    with open_audio(path) as audio:
        for dtype in ("float32", "float64"):
            expected = soundfile.read(path, dtype=dtype)[0]
            np.testing.assert_array_equal(audio.frames(3, len(SOUND), dtype), expected[3:])


@pytest.mark.parametrize(("size", "count"), [(65_536, 1), (8000, 20)])
@pytest.mark.parametrize(
    "subtype",
    ["PCM_16", "FLOAT", *(pytest.param(x, marks=needs_ffmpeg) for x in ("ALAC_16", "ULAW"))],
)
def test_a_caf_may_have_a_long_header(tmp_path, subtype, size, count):
    soundfile.write(path := tmp_path / "take.caf", SOUND[:9000] / 2, 8000, subtype)
    expected, content = soundfile.read(path)[0], path.read_bytes()
    filler = count * (b"free" + struct.pack(">q", size) + bytes(size))
    path.write_bytes(content.replace(b"data", filler + b"data", 1))
    copy(path, tmp_path / "out.wav")
    np.testing.assert_array_equal(soundfile.read(tmp_path / "out.wav")[0], expected)


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "rate", "timecode", "seconds"),
    [
        ("camera.mov", "25", "19:30:00:05", 70_200.2),
        ("camera.mxf", "25", "19:30:00:05", 70_200.2),
        ("camera.mkv", "25", "19:30:00:05", 70_200.2),
        ("camera.mov", "30000/1001", "01:00:00;00", 3599.9964),
        ("camera.mov", "24000/1001", "01:00:00:00", 3603.6),
    ],
)
def test_a_cameras_timecode_becomes_the_time_reference(tmp_path, name, rate, timecode, seconds):
    inputs = f"-f lavfi -i color=s=64x64:r={rate}:d=0.2 -f lavfi -i sine=r=48000:d=0.2"
    options = f"-v error {inputs} -c:v mpeg2video -c:a pcm_s16le -timecode {timecode}"
    subprocess.run(["ffmpeg", *options.split(), tmp_path / name], check=True)
    copy(tmp_path / name, tmp_path / "out.wav")
    with open_audio(tmp_path / "out.wav") as audio:
        assert audio.time_reference == round(seconds * 48_000)
    assert any("timecode" in note for note in copy(tmp_path / "out.wav", tmp_path / "out.aiff"))


@pytest.mark.parametrize(
    ("suffix", "rate", "channels", "cause"),
    [
        (".ogg", 200_001, 1, "200001 Hz"),
        (".ogg", 8000, 256, "256 channels"),
        (".flac", 95_904, 1, "95904 Hz"),
        (".flac", 768_000, 1, "768000 Hz"),
        (".m4a", 8000, 1, "must end in"),
    ],
)
def test_a_formats_limit_is_named_before_writing(tmp_path, suffix, rate, channels, cause):
    soundfile.write(tmp_path / "take.wav", np.zeros((100, channels)), rate)
    with pytest.raises(KamtorchError, match=cause):
        copy(tmp_path / "take.wav", tmp_path / f"out{suffix}")
    assert [path.name for path in tmp_path.iterdir()] == ["take.wav"]


@pytest.mark.parametrize(("rate", "suffix"), [(95_904, ".wav"), (95_900, ".flac")])
def test_the_default_output_can_hold_the_rate(tmp_path, rate, suffix):
    soundfile.write(tmp_path / "take.ogg", SOUND[:999] / 2, rate)
    with open_audio(tmp_path / "take.ogg") as audio:
        assert natural_suffix(audio) == suffix
    copy(tmp_path / "take.ogg", tmp_path / f"out{suffix}")


@pytest.mark.parametrize("suffix", [".flac", ".aiff", ".ogg", ".mp3"])
def test_a_failed_write_names_the_systems_own_cause(tmp_path, suffix):
    soundfile.write(tmp_path / "take.wav", SOUND, 8000)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (9000, limits[1]))
    try:
        with pytest.raises(KamtorchError, match="cannot be written: File too large"):
            copy(tmp_path / "take.wav", tmp_path / f"out{suffix}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
