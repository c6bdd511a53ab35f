import os

import numpy as np
import pytest
import soundfile
import torch

from kamtorch import KamtorchError
from kamtorch.io.audio import decoding
from kamtorch.io.audio.reading import audio_files, audio_info, open_audio, read_audio
from tests.takes import chord, ffmpeg, needs_ffmpeg, samples_of, write_take


@pytest.mark.parametrize("name", ["a.wav", "a.aiff", "a.flac", "a.ogg", "a.mp3", "a.w64"])
def test_pieces_in_any_order_equal_the_whole_file(tmp_path, name):
    path = write_take(tmp_path / name, seconds=10)
    whole, rate = read_audio(path)
    assert (whole.dtype, rate) == (torch.float32, 8000)
    assert audio_info(path) == (8000, 80_000, 2)
    np.testing.assert_allclose(whole.T, samples_of(path), atol=1e-6)
    with open_audio(path) as file:
        for start in (70_001, 123, 40_000):
            assert torch.equal(file.read(start, start + 999), whole[:, start : start + 999])


def test_the_content_decides_the_format_and_not_the_name(tmp_path):
    path = write_take(tmp_path / "take.raw", format="FLAC")
    assert audio_info(path).samples == 16_000


def test_a_folder_lists_audio_in_any_letter_case_but_nothing_hidden(tmp_path):
    for name in ("b.WAV", "a, б.Flac", "._b.WAV", "notes.txt", "cd/c.m4a", ".trash/d.wav"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert [path.name for path in audio_files(tmp_path)] == ["a, б.Flac", "b.WAV", "c.m4a"]


def with_nan(path):
    frames = chord()
    frames[4000, 1] = np.nan
    soundfile.write(path, frames, 8000, "FLOAT")


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("a.wav", lambda path: None, "No such file"),
        ("a.wav", lambda path: path.touch(), "is empty"),
        ("a.wav", lambda path: path.mkdir(), "is a folder"),
        ("a.mp3", lambda path: path.write_text("not music " * 99), "damaged"),
        ("a.wav", lambda path: soundfile.write(path, np.zeros(0), 8000), "no samples"),
        ("a.wav", lambda path: os.truncate(write_take(path), 44), "no samples; it is cut short"),
        ("a.wav", with_nan, "NaN or infinite samples, the first at 0.500 s"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name, make, cause):
    make(tmp_path / name)
    with pytest.raises(KamtorchError, match=f"{name}: .*{cause}"):
        read_audio(tmp_path / name)


def test_an_overlong_file_is_refused_from_its_header(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "LONGEST_HOURS", 1 / 3600)
    with pytest.raises(KamtorchError, match="the limit is"):
        audio_info(write_take(tmp_path / "a.flac"))


def test_without_ffmpeg_the_message_says_so(tmp_path, monkeypatch):
    (tmp_path / "a.M4A").write_bytes(b"\0\0\0\x20ftypM4A " + bytes(200))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(KamtorchError, match="M4A: in a format that needs ffmpeg, which is not"):
        read_audio(tmp_path / "a.M4A")


@needs_ffmpeg
@pytest.mark.parametrize(
    "encoding",
    [
        ("-c:a", "alac", "-f", "ipod"),
        ("-f", "flac", "-seekable", "0"),
        ("-c:a", "pcm_s24le", "-f", "wav", "-seekable", "0"),
    ],
    ids=["alac", "flac of unstated length", "wav of unstated length"],
)
def test_lossless_files_from_ffmpeg_arrive_bit_for_bit(tmp_path, encoding):
    original, path = write_take(tmp_path / "a.wav", subtype="PCM_24"), tmp_path / "-b:c"
    ffmpeg("-i", original, *encoding, f"file:{path}")
    with open_audio(path) as file:
        assert file.subtype == "PCM_24"
        assert np.array_equal(file.frames(0, file.samples), samples_of(original))


@needs_ffmpeg
def test_an_mp3_that_does_not_state_its_length_is_read_to_its_end(tmp_path):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 44_100)
    soundfile.write(tmp_path / "a.wav", np.concatenate([noise, np.zeros(3 * 44_100)]), 44_100)
    ffmpeg("-i", tmp_path / "a.wav", "-q:a", 2, "-write_xing", 0, tmp_path / "a.mp3")
    assert audio_info(tmp_path / "a.mp3").samples >= 4 * 44_100
