import io
import os
import struct

import numpy as np
import pytest
import soundfile

from kamtorch.cli.batch import for_each, gather
from kamtorch.io.audio import chunks
from kamtorch.io.audio.damage import Gap, Timeline, fill_gaps
from kamtorch.io.audio.reading import open_audio, read_audio
from tests.io.riff import RATE, copy, ramp, write_wav
from tests.takes import chunk, ffmpeg, needs_ffmpeg, samples_of, write_take


def read(path):
    with open_audio(path) as audio:
        return audio.frames(0, audio.samples), " / ".join(audio.notes)


def noise(path, seconds=8):
    soundfile.write(path, np.random.default_rng(0).uniform(-0.5, 0.5, seconds * RATE), RATE)
    return path


@pytest.mark.parametrize("seconds", [0, 0.5])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize("container", ["WAV", "RF64", "AIFF", "W64", "CAF"])
def test_audio_behind_a_stale_header_is_read_and_the_header_mended(
    tmp_path, container, subtype, seconds
):
    whole, early = (tmp_path / f"{name}.{container.lower()}" for name in ("whole", "early"))
    frames = ramp(2, 2) / 32768
    soundfile.write(whole, frames, RATE, subtype)
    soundfile.write(early, frames[: int(seconds * RATE)], RATE, subtype)
    # The recorder last updated its header early on, and went on writing samples.
    early.write_bytes(early.read_bytes() + whole.read_bytes()[early.stat().st_size :])
    found, notes = read(early)
    assert np.array_equal(found, samples_of(whole))
    assert f"counts only 0:0{seconds:.2f}, but the audio goes on to 0:02.00" in notes
    output = early.with_stem("output")
    assert copy(early, output) == []
    assert np.array_equal(samples_of(output), found)
    assert read(output)[1] == ""


def test_a_size_that_wrapped_is_read_to_the_chunk_behind_it(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "_WRAP", 10_000)
    content = write_wav(tmp_path / "a.wav", ramp(), after=chunk(b"iXML", b"<a/>")).read_bytes()
    (tmp_path / "a.wav").write_bytes(content[:40] + struct.pack("<I", 2000) + content[44:])
    assert np.array_equal(read(tmp_path / "a.wav")[0] * 32768, ramp())
    copy(tmp_path / "a.wav", tmp_path / "b.wav")
    assert (tmp_path / "b.wav").read_bytes() == content


@pytest.mark.parametrize("trailer", [bytes(5000), b"ID3" + b"\1" * 5000, b"litter"])
def test_padding_and_tags_behind_the_chunks_are_not_audio(tmp_path, trailer):
    path = write_wav(tmp_path / "a.wav", ramp())
    path.write_bytes(path.read_bytes() + trailer)
    frames, notes = read(path)
    assert (len(frames), notes) == (2 * RATE, "")


def test_a_second_wav_behind_the_first_is_named(tmp_path):
    path = write_wav(tmp_path / "a.wav", ramp())
    path.write_bytes(2 * path.read_bytes())
    assert "32,044 bytes beyond the end at 0:02.00 are not read" in read(path)[1]


@pytest.mark.filterwarnings("ignore:.*damaged, or joined")
@pytest.mark.parametrize(
    "name", ["a.wav", "a.aiff", "a.w64", "a.caf", pytest.param("a.flac", marks=needs_ffmpeg)]
)
def test_a_file_that_is_cut_short_is_read_as_far_as_it_goes(tmp_path, name):
    whole = samples_of(path := noise(tmp_path / name))
    os.truncate(path, path.stat().st_size // 2 + 1)
    with pytest.warns(UserWarning, match=r"it ends at 0:0[34]\.\d\d, but its header counts 0:08"):
        found = read_audio(path)[0].T.numpy()
    assert np.array_equal(found, whole[: len(found)])
    copy(path, path.with_stem("b"))
    assert np.array_equal(samples_of(path.with_stem("b")), found)


@needs_ffmpeg
def test_a_bad_flac_frame_becomes_silence_and_the_rest_keeps_its_place(tmp_path):
    whole = samples_of(path := noise(tmp_path / "a.flac"))
    content = bytearray(path.read_bytes())
    content[len(content) * 3 // 10] ^= 0xFF  # in the fifth frame of 4,096 samples
    path.write_bytes(content)
    whole[4 * 4096 : 5 * 4096] = 0
    found, notes = read(path)
    assert np.array_equal(found, whole)
    assert notes.endswith("0.51 s at 0:02.05")


@needs_ffmpeg
def test_a_flac_that_counts_too_few_samples_is_read_to_its_end(tmp_path):
    whole = samples_of(path := noise(tmp_path / "a.flac"))
    content = path.read_bytes()
    path.write_bytes(content[:22] + (4096).to_bytes(4) + content[26:])
    found, notes = read(path)
    assert np.array_equal(found, whole)
    assert "counts only 0:00.51" in notes


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "codec"), [("a.mka", "pcm_s16le"), ("a.m4a", "aac"), ("a.opus", "libopus")]
)
def test_a_gap_in_the_timestamps_is_filled_so_that_the_rest_stays_in_sync(tmp_path, name, codec):
    click = np.zeros(5 * 48_000)
    click[4 * 48_000] = 0.9
    soundfile.write(tmp_path / "take.wav", click, 48_000)
    lose = "asetnsamples=960,aselect='not(between(n,50,99))'"  # from 1 to 2 s
    ffmpeg("-i", tmp_path / "take.wav", "-af", lose, "-c:a", codec, tmp_path / name)
    found, notes = read(tmp_path / name)
    assert abs(found).argmax() / 48_000 == pytest.approx(4, abs=0.002)
    assert "missing" in notes and "1.00 s at 0:01.0" in notes


@needs_ffmpeg
@pytest.mark.parametrize("suffix", [".mp3", ".flac", ".ogg", ".opus"])
def test_joined_files_are_read_to_the_end_of_the_last(tmp_path, suffix):
    take = write_take(tmp_path / "take.wav", rate=48_000)
    parts = [tmp_path / f"{number}{suffix}" for number in (1, 2)]
    for part in parts:
        ffmpeg("-i", take, part)
    (tmp_path / "both").write_bytes(b"".join(part.read_bytes() for part in parts))
    found, notes = read(tmp_path / "both")
    assert len(found) / 48_000 == pytest.approx(4, abs=0 if suffix == ".flac" else 0.12)
    assert "0:02.0" in notes


@needs_ffmpeg
@pytest.mark.parametrize("name", ["a.m4a", "a.webm", "a.wma", "a.aac", "a.mp3", "a.ogg", "a.mov"])
def test_a_sound_file_has_no_notes(tmp_path, name):
    ffmpeg("-i", write_take(tmp_path / "take.wav", rate=48_000), tmp_path / name)
    assert read(tmp_path / name)[1] == ""


@needs_ffmpeg
def test_a_stream_that_changes_its_channels_keeps_the_first_ones(tmp_path):
    take = write_take(tmp_path / "take.wav", rate=48_000)
    parts = [ffmpeg("-i", take, "-ac", channels, "-f", "adts", "-") for channels in (2, 1)]
    (tmp_path / "a.aac").write_bytes(b"".join(parts))
    found, notes = read(tmp_path / "a.aac")
    assert found.shape == (pytest.approx(4 * 48_000, abs=4096), 2)
    assert "the channels change at 0:02.0" in notes


def test_only_a_lasting_jump_of_the_timestamps_is_a_gap():
    timeline = Timeline(1000, 1)
    for stamp in (0, 100, 180, 300, 401, 1000, 1100, 1200, 1300, 1400):
        timeline.add_frame(stamp, 100, 1000, 1)
    timeline.add_error()
    timeline.add_frame(1500, 200, 2000, 2)
    assert timeline.gaps() == [Gap(500, 499)]
    assert "change at 0:01.50" in timeline.notes()[-1]


def test_gaps_are_opened_in_place():
    file = io.BytesIO(b"aabbccdd")
    fill_gaps(file, [Gap(1, 1), Gap(3, 2)], frame_bytes=2)
    assert file.getvalue() == b"aa\0\0bbcc\0\0\0\0dd"


def test_a_command_warns_of_damage(tmp_path, capsys):
    os.truncate(path := write_wav(tmp_path / "a.wav", ramp()), 44 + 2 * RATE)
    assert for_each(gather([path], None), lambda source, relative: {}) == 0
    assert capsys.readouterr().err.startswith(f"warning: {path}: the file is cut short")


def test_a_folder_gives_its_videos_and_names_what_it_passes_over(tmp_path, capsys):
    card = tmp_path / "card"
    card.mkdir()
    for name in ("a.wav", "camera.MOV", "take.rec", "notes.txt"):
        (card / name).touch()
    (card / "more").symlink_to(tmp_path, target_is_directory=True)
    assert [entry.path.name for entry in gather([card], None)] == ["a.wav", "camera.MOV"]
    link, unknown = capsys.readouterr().err.splitlines()
    assert "more: passed over, as a link" in link
    assert unknown.endswith("not named like audio: take.rec")
