from contextlib import nullcontext

import numpy as np
import pytest
import soundfile
from PIL import Image
from tinytag import TinyTag

from kamtorch import KamtorchError
from kamtorch.io.audio import encodings, writing
from kamtorch.io.audio.encodings import natural_suffix
from kamtorch.io.audio.reading import open_audio, read_audio
from kamtorch.io.audio.writing import write_like
from tests.takes import broadcast_wav, chord, ffmpeg, needs_ffmpeg, samples_of, write_take


def rewrite(source, target, change=lambda frames, writer: frames):
    with open_audio(source) as audio, write_like(audio, target) as writer:
        writer.write(change(audio.frames(0, audio.samples), writer))
    return writer


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(
            ("a.wav", {"subtype": s})
            for s in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
        ),
        *(("a.aiff", {"subtype": s}) for s in ("PCM_S8", "PCM_16", "PCM_24", "PCM_32", "FLOAT")),
        ("a.wav", {"format": "WAVEX", "subtype": "PCM_24", "channels": 8}),
        ("a.wav", {"format": "RF64", "subtype": "PCM_24"}),
        ("a.wav", {"subtype": "PCM_24", "endian": "BIG"}),
        ("a.wav", {"subtype": "PCM_24", "channels": 1, "seconds": 2.000125}),
        ("a.aiff", {"subtype": "PCM_16", "endian": "LITTLE"}),
    ],
)
def test_wav_and_aiff_keep_every_byte(tmp_path, name, encoding):
    source, target = write_take(tmp_path / name, **encoding), tmp_path / f"new-{name}"
    assert rewrite(source, target).notes == []
    assert target.read_bytes() == source.read_bytes()


@pytest.mark.parametrize("subtype", ["PCM_S8", "PCM_16", "PCM_24"])
@pytest.mark.parametrize("suffix", [".flac", ".wav", ".aiff", ".caf", ".w64"])
def test_another_lossless_container_keeps_samples_and_depth(tmp_path, subtype, suffix):
    source, target = write_take(tmp_path / "a.flac", subtype=subtype), tmp_path / f"b{suffix}"
    rewrite(source, target)
    assert soundfile.info(target).subtype.replace("U8", "S8") == subtype
    assert np.array_equal(samples_of(target), samples_of(source))


def test_a_broadcast_wav_changes_only_in_its_samples_and_stale_checksum(tmp_path):
    source = broadcast_wav(tmp_path / "a.wav", chord())
    rewrite(source, tmp_path / "b.wav", lambda frames, _: -frames)
    expected = broadcast_wav(tmp_path / "c.wav", -chord()).read_bytes().replace(b"MD5 ", b"JUNK")
    assert (tmp_path / "b.wav").read_bytes() == expected


def test_twenty_bits_in_a_wider_container_stay_twenty(tmp_path):
    source = broadcast_wav(tmp_path / "a.wav", chord(), valid_bits=20)
    rewrite(source, tmp_path / "b.wav", lambda frames, writer: writer.rounded(frames * 9))
    assert not (samples_of(tmp_path / "b.wav") * 2**19 % 1).any()


def test_leaving_wav_keeps_title_and_time_reference_and_says_what_is_lost(tmp_path):
    writer = rewrite(broadcast_wav(tmp_path / "a.wav", chord()), tmp_path / "a.flac")
    tag = TinyTag.get(tmp_path / "a.flac")
    assert (tag.title, tag.other["time_reference"]) == ("Adagio", [str(5 << 32)])
    assert "markers" in writer.notes[0]


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_integers_clip_and_are_counted_but_never_wrap(tmp_path, name):
    soundfile.write(tmp_path / name, np.zeros(5), 8000, "PCM_16")
    loud = np.array([[1.5], [1.0], [-1.0], [-7.0], [0.5]])
    assert rewrite(tmp_path / name, tmp_path / f"b{name}", lambda *_: loud).clipped == 3
    written = soundfile.read(tmp_path / f"b{name}", dtype="int16")[0]
    assert written.tolist() == [32767, 32767, -32768, -32768, 16384]


@pytest.mark.parametrize(
    ("name", "encoding", "suffix"),
    [
        ("a.WAV", {}, ".WAV"),
        ("a.wav", {"format": "RF64"}, ".wav"),
        ("a.mp3", {}, ".flac"),
        ("a.ogg", {}, ".flac"),
        ("a.wav", {"subtype": "IMA_ADPCM"}, ".flac"),
        ("a.mp3", {"format": "AIFF"}, ".aiff"),
        ("a.ogg", {"channels": 9}, ".wav"),
    ],
)
def test_the_natural_format_loses_nothing_more(tmp_path, name, encoding, suffix):
    with open_audio(write_take(tmp_path / name, **encoding)) as source:
        assert natural_suffix(source) == suffix


def test_a_wav_past_four_gibibytes_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(encodings, "_LARGEST_CHUNK", 1000)
    rewrite(write_take(tmp_path / "a.flac"), tmp_path / "a.wav")
    assert soundfile.info(tmp_path / "a.wav").format == "RF64"


@pytest.mark.parametrize(
    ("shape", "cause"), [({"channels": 6}, "6 channels"), ({"rate": 96_000}, "96000 Hz")]
)
def test_a_format_that_cannot_hold_the_audio_is_refused(tmp_path, shape, cause):
    with pytest.raises(KamtorchError, match=cause):
        rewrite(write_take(tmp_path / "a.wav", **shape), tmp_path / "a.mp3")
    assert [path.name for path in tmp_path.iterdir()] == ["a.wav"]


@pytest.mark.parametrize("flawed", [None, 0, 1, 2])
def test_each_thread_checks_its_share_of_a_long_flac_file(tmp_path, monkeypatch, flawed):
    monkeypatch.setattr(writing, "get_num_threads", lambda: 3)
    monkeypatch.setattr(writing, "_BLOCKS_PER_THREAD", 1)
    monkeypatch.setattr(writing, "BLOCK", 1000)
    source, target = write_take(tmp_path / "a.flac"), tmp_path / "b.flac"
    expected = nullcontext() if flawed is None else pytest.raises(KamtorchError, match="read back")
    with expected, open_audio(source) as audio, write_like(audio, target) as writer:
        writer.write(audio.frames(0, audio.samples))
        if flawed is not None:
            place = flawed * (len(writer.blocks) - 1) // 2
            writer.blocks[place] = writer.blocks[place]._replace(checksum=0)
    assert target.exists() == (flawed is None)


def test_a_file_that_does_not_read_back_is_not_kept(tmp_path):
    with pytest.raises(KamtorchError, match="does not read back"):
        rewrite(write_take(tmp_path / "a.wav"), tmp_path / "b.wav", lambda frames, _: frames[:-9])
    assert [path.name for path in tmp_path.iterdir()] == ["a.wav"]


@needs_ffmpeg
@pytest.mark.parametrize(
    ("old", "new"),
    [("flac", "flac"), ("mp3", "flac"), ("m4a", "flac"), ("mp3", "mp3"), ("flac", "mp3")],
)
def test_tags_and_cover_are_carried_over(tmp_path, old, new):
    source, target, cover = tmp_path / f"a.{old}", tmp_path / f"b.{new}", tmp_path / "cover.png"
    Image.new("RGB", (4, 4), "red").save(cover)
    tags = {"title": "Сюита 組曲", "composer": "Dvořák", "date": "1999", "track": "3"}
    options = [part for tag in tags.items() for part in ("-metadata", "=".join(tag))]
    picture = ["-i", cover, "-map", 0, "-map", 1, "-c:v", "copy", "-disposition:v", "attached_pic"]
    ffmpeg("-i", write_take(tmp_path / "a.wav"), *picture, *options, source)
    rewrite(source, target)
    found = ffmpeg("-i", target, "-f", "ffmetadata", "-").decode().lower().splitlines()
    assert {"=".join(tag).lower() for tag in tags.items()} <= set(found)
    assert (
        ffmpeg("-i", target, "-an", "-c:v", "copy", "-f", "image2pipe", "-") == cover.read_bytes()
    )


@pytest.mark.parametrize("suffix", [".wav", ".aiff", ".ogg", ".opus"])
def test_the_common_tags_reach_every_container(tmp_path, suffix):
    with soundfile.SoundFile(tmp_path / "a.flac", "w", 8000, 2) as file:
        file.title, file.artist = "Adagio", "Quartet"
        file.write(chord())
    rewrite(tmp_path / "a.flac", tmp_path / f"a{suffix}")
    with soundfile.SoundFile(tmp_path / f"a{suffix}") as file:
        assert (file.title, file.artist, file.frames) == ("Adagio", "Quartet", 16_000)


@needs_ffmpeg
@pytest.mark.parametrize("channels", [3, 5, 6, 7, 8])
def test_surround_channels_keep_their_places_through_ogg(tmp_path, channels):
    hum = np.sin(np.arange(24_000) / 150)[:, None] * np.arange(1, channels + 1) / 10
    soundfile.write(tmp_path / "a.wav", hum, 48_000)
    rewrite(tmp_path / "a.wav", tmp_path / "a.ogg")
    decoded = np.frombuffer(ffmpeg("-i", tmp_path / "a.ogg", "-f", "f32le", "-"), "<f4")
    for frames in (decoded.reshape(-1, channels), read_audio(tmp_path / "a.ogg")[0].T.numpy()):
        assert frames.std(0).argsort().tolist() == list(range(channels))


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("a.wav", ("-rf64", "always")),
        ("a.caf", ()),
        ("a.wv", ()),
        ("a.mka", ("-c:a", "flac")),
        ("a.mp3", ("-f", "ogg")),
    ],
)
def test_tags_are_read_from_any_container_whatever_its_name(tmp_path, name, encoding):
    take = write_take(tmp_path / "take.wav")
    ffmpeg("-i", take, "-metadata", "title=Adagio", *encoding, tmp_path / name)
    rewrite(tmp_path / name, tmp_path / "b.flac")
    assert TinyTag.get(tmp_path / "b.flac").title == "Adagio"


@needs_ffmpeg
def test_an_rf64_file_passes_its_time_reference_to_flac(tmp_path):
    options = ("-rf64", "always", "-write_bext", 1, "-metadata", "time_reference=4800")
    ffmpeg("-i", write_take(tmp_path / "take.wav"), *options, tmp_path / "a.wav")
    rewrite(tmp_path / "a.wav", tmp_path / "b.flac")
    assert TinyTag.get(tmp_path / "b.flac").other["time_reference"] == ["4800"]


@needs_ffmpeg
@pytest.mark.parametrize("suffix", [".wav", ".ogg"])
def test_tags_that_the_output_cannot_take_are_named(tmp_path, suffix):
    tags = ("-metadata", "title=Adagio", "-metadata", "composer=Barber", "-metadata", "ISRC=X1")
    ffmpeg("-i", write_take(tmp_path / "take.wav"), *tags, tmp_path / "a.flac")
    notes = rewrite(tmp_path / "a.flac", tmp_path / f"b{suffix}").notes
    assert notes[-1] == "these tags are not kept: composer, isrc"
