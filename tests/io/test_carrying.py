import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from kamtorch import KamtorchError, Region
from kamtorch.io.audio import writing
from kamtorch.io.audio.encodings import natural_suffix
from kamtorch.io.audio.reading import open_audio, read_audio
from kamtorch.io.lists.labels import read_labels
from tests.io.riff import RATE, bext, copy, cues, ramp, write_wav
from tests.takes import broadcast_wav, chord, chunk, ffmpeg, needs_ffmpeg, samples_of, write_take

needs_flac = pytest.mark.skipif(not shutil.which("flac"), reason="needs the flac program")


def layout_of(path):
    command = ["ffprobe", "-v", "error", "-show_entries", "stream=channel_layout", "-of", "csv=p=0"]
    return subprocess.check_output([*command, path], text=True).strip()


def described(path):
    with open_audio(path) as audio:
        return audio.description


@needs_ffmpeg
@pytest.mark.parametrize(
    ("mask", "layout"), [(0xB, "2.1"), (0x107, "4.0"), (0x3F, "5.1"), (0x60F, "5.1(side)")]
)
def test_a_speaker_layout_goes_to_flac_and_back(tmp_path, mask, layout):
    source = write_wav(tmp_path / "a.wav", ramp(1, mask.bit_count()), mask=mask)
    assert copy(source, tmp_path / "b.flac") == copy(tmp_path / "b.flac", tmp_path / "c.wav") == []
    assert layout_of(tmp_path / "b.flac") == layout_of(tmp_path / "c.wav") == layout
    assert np.array_equal(samples_of(tmp_path / "c.wav"), samples_of(source))


@needs_ffmpeg
@pytest.mark.parametrize(("mask", "layout"), [(0xB, "2.1"), (0x7, "3.0"), (0x33, "quad")])
def test_what_only_ffmpeg_reads_keeps_its_layout_and_is_not_remixed(tmp_path, mask, layout):
    source = write_wav(tmp_path / "a.wav", ramp(1, mask.bit_count()), mask=mask)
    ffmpeg("-i", source, tmp_path / "a.wv")
    assert copy(tmp_path / "a.wv", tmp_path / "b.wav") == []
    assert layout_of(tmp_path / "b.wav") == layout
    assert np.array_equal(samples_of(tmp_path / "b.wav"), samples_of(source))


@pytest.mark.parametrize("suffix", [".aiff", ".ogg", ".caf"])
def test_a_layout_that_the_output_cannot_hold_is_named(tmp_path, suffix):
    notes = copy(write_wav(tmp_path / "a.wav", ramp(1, 3), mask=0xB), tmp_path / f"b{suffix}")
    assert notes[-1].startswith("the speaker layout (FL+FR+LFE) is not kept")


@needs_ffmpeg
@pytest.mark.parametrize("suffix", [".flac", ".wav"])
def test_microphones_in_opus_keep_their_order_and_get_no_speakers(tmp_path, suffix):
    hum = np.sin(np.arange(24_000) / 20)[:, None] * np.arange(1, 7) / 10
    soundfile.write(tmp_path / "a.wav", hum, 48_000)
    ffmpeg("-i", tmp_path / "a.wav", "-mapping_family", 255, tmp_path / "a.opus")
    copy(tmp_path / "a.opus", output := tmp_path / f"b{suffix}")
    assert samples_of(output).std(0).argsort().tolist() == list(range(6))
    assert described(output).speakers.mask == 0


def test_bw64_stays_what_it_is_and_takes_markers(tmp_path):
    source = write_take(tmp_path / "a.wav", format="RF64", subtype="PCM_24")
    samples, content = samples_of(source), source.read_bytes()
    source.write_bytes(b"BW64" + content[4:] + chunk(b"axml", b"<adm/>"))
    with open_audio(source) as audio:
        assert (natural_suffix(audio), audio.notes) == (".wav", [])
        assert np.array_equal(audio.frames(0, audio.samples), samples)
    assert copy(source, tmp_path / "b.wav") == []
    assert (tmp_path / "b.wav").read_bytes() == source.read_bytes()
    copy(source, tmp_path / "c.wav", [Region(1, 1.5)])
    assert read_labels(tmp_path / "c.wav") == [Region(1, 1.5)]
    assert copy(source, tmp_path / "b.flac") == ["these parts of the input are not kept: ADM data"]


@pytest.mark.parametrize("name", ["a.w64", "a.caf"])
def test_w64_and_caf_keep_every_byte(tmp_path, name):
    source = write_take(tmp_path / name, subtype="PCM_24")
    assert copy(source, source.with_stem("b")) == []
    assert source.with_stem("b").read_bytes() == source.read_bytes()


def test_a_wav_too_large_for_its_header_takes_its_chunks_along(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "LARGEST_FORM", 1000)
    source = write_wav(tmp_path / "a.wav", ramp(), bext(7) + chunk(b"iXML", b"<a/>"), cues(RATE))
    assert copy(source, tmp_path / "b.wav") == []
    assert described(tmp_path / "b.wav") == described(source)
    assert chunk(b"iXML", b"<a/>") in (tmp_path / "b.wav").read_bytes()


def test_the_time_reference_goes_to_flac_and_back(tmp_path):
    copy(write_wav(tmp_path / "a.wav", ramp(), bext(70_200)), tmp_path / "b.flac")
    assert copy(tmp_path / "b.flac", tmp_path / "c.wav") == []
    for name in ("b.flac", "c.wav"):
        with open_audio(tmp_path / name) as audio:
            assert audio.time_reference == 70_200 * RATE


@needs_ffmpeg
@needs_flac
def test_a_flac_of_20_bits_keeps_its_values_and_cue_sheet(tmp_path):
    wav, source = broadcast_wav(tmp_path / "a.wav", chord(), valid_bits=20), tmp_path / "a.flac"
    sheet = 'FILE "x" WAVE\nTRACK 01 AUDIO\nINDEX 01 0\nTRACK 02 AUDIO\nINDEX 01 8000\n'
    (tmp_path / "a.cue").write_text(sheet)
    subprocess.run(["flac", "-s", "--channel-map=none", "--cuesheet=a.cue", wav], cwd=tmp_path)
    notes = copy(source, tmp_path / "b.flac")
    assert notes == ["the samples keep their 20 bits, in a file that states 24"]
    assert np.array_equal(samples_of(tmp_path / "b.flac"), samples_of(wav))
    assert [marker.start for marker in described(tmp_path / "b.flac").markers] == [0, 8000]
    assert copy(source, tmp_path / "b.wav") == []
    assert described(tmp_path / "b.wav").bits == 20
    assert read_labels(tmp_path / "b.wav")[1] == Region(1, 1, label="Track 2")
    assert "not kept: cue sheet" in " ".join(copy(source, tmp_path / "b.ogg"))


@needs_flac
def test_a_flac_of_32_bits_is_read_or_names_what_it_needs(tmp_path, monkeypatch):
    wav, source = write_take(tmp_path / "a.wav", subtype="PCM_32"), tmp_path / "a.flac"
    if subprocess.run(["flac", "-s", wav]).returncode:
        pytest.skip("needs flac 1.4")
    with open_audio(source) as audio:
        assert np.array_equal(audio.frames(0, audio.samples), samples_of(wav))
        assert natural_suffix(audio) == ".wav"
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(KamtorchError, match=r"32-bit FLAC needs flac 1\.4 or ffmpeg 6"):
        read_audio(source)


@needs_ffmpeg
def test_what_else_a_video_holds_is_kept_or_named(tmp_path):
    take, film = write_take(tmp_path / "take.wav"), tmp_path / "film.mkv"
    chapters = ";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/1000\nSTART=1500\nEND=2000\ntitle=Coda\n"
    (tmp_path / "chapters").write_text(chapters)
    inputs = ["-f", "lavfi", "-i", "color=s=16x16:d=2", "-itsoffset", 0.5, "-i", take, "-i", take]
    streams = ["-map", 0, "-map", 1, "-map", 2, "-c:v", "mpeg4", "-c:a", "pcm_s16le"]
    ffmpeg(*inputs, "-i", tmp_path / "chapters", *streams, film)
    with pytest.warns(UserWarning, match="only the first of its 2 audio tracks"):
        read_audio(film)
    assert copy(film, tmp_path / "b.wav")[:2] == [
        "these parts of the input are not kept: video",
        "the audio starts 0.500 s after the video; place it there",
    ]
    assert read_labels(tmp_path / "b.wav") == [Region(1, 1, label="Coda")]
