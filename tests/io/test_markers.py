import json
import struct
import subprocess

import numpy as np
import pytest

from kamtorch import Region
from kamtorch.io.audio import chunk_editing
from kamtorch.io.audio.reading import open_audio
from kamtorch.io.lists.labels import read_labels
from tests.io.riff import bext, copy, cues, ramp, text, write_wav
from tests.takes import chunk, needs_ffmpeg, samples_of, write_take

NEW = [Region(0.25, 0.75, label="咳"), Region(1.5, 1.5, low=800, high=2000, label="squeak")]
OLD = [Region(0.5, 0.5, label="Adagio"), Region(1, 1.25, label="café")]
NAMES = text(b"labl", 1, b"Adagio") + text(b"labl", 2, b"caf\xe9") + text(b"note", 2, b"keep me")
LENGTH = chunk(b"ltxt", struct.pack("<II4s8x", 2, 2000, b"rgn "))
LOOP = chunk(b"smpl", bytes(28) + struct.pack("<II6I", 1, 0, 2, 0, 8000, 10_000, 0, 0))
MARKED = {
    "lengths": cues(4000, 8000) + chunk(b"LIST", b"adtl" + NAMES + LENGTH),
    "loops, as from REAPER": cues(4000, 8000) + LOOP + chunk(b"list", b"adtl" + NAMES),
}


@pytest.mark.parametrize("place", ["before", "after"])
@pytest.mark.parametrize("kind", MARKED)
def test_new_markers_join_the_old_ones_once(tmp_path, kind, place):
    source = write_wav(tmp_path / "a.wav", ramp(), **{place: MARKED[kind]})
    assert read_labels(source) == OLD
    assert copy(source, tmp_path / "b.wav", NEW) == []
    assert read_labels(tmp_path / "b.wav") == sorted(OLD + NEW, key=tuple)
    content = (tmp_path / "b.wav").read_bytes()
    assert struct.unpack_from("<I", content, 4) == (len(content) - 8,)
    assert content.count(b"cue ") == 1
    assert b"keep me" in content[content.index(b"cue ") :]
    copy(tmp_path / "b.wav", tmp_path / "c.wav", NEW)
    assert (tmp_path / "c.wav").read_bytes() == content


@pytest.mark.parametrize(
    ("old", "encoding", "new"),
    [
        ("a.wav", {"subtype": "PCM_24", "channels": 1, "seconds": 2.000125}, "b.wav"),
        ("a.wav", {"format": "RF64"}, "b.wav"),
        ("a.aiff", {}, "b.aiff"),
        ("a.flac", {}, "b.wav"),
        ("a.flac", {}, "b.aiff"),
    ],
)
def test_markers_reach_each_container_with_a_place_for_them(tmp_path, old, encoding, new):
    source = write_take(tmp_path / old, **encoding)
    assert copy(source, tmp_path / new, NEW) == []
    assert read_labels(tmp_path / new) == NEW
    assert np.array_equal(samples_of(tmp_path / new), samples_of(source))


@needs_ffmpeg
def test_another_program_finds_the_markers(tmp_path):
    copy(write_wav(tmp_path / "a.wav", ramp()), tmp_path / "b.wav", NEW)
    command = ["ffprobe", "-v", "error", "-show_chapters", "-of", "json", tmp_path / "b.wav"]
    chapters = json.loads(subprocess.check_output(command))["chapters"]
    found = [(chapter["start"], chapter["tags"]["title"]) for chapter in chapters]
    assert found == [(2000, "咳"), (12_000, "squeak [800-2000 Hz]")]


def test_markers_cross_between_wav_and_aiff(tmp_path):
    source = write_wav(tmp_path / "a.wav", ramp(), after=MARKED["lengths"])
    assert copy(source, tmp_path / "b.aiff") == copy(tmp_path / "b.aiff", tmp_path / "c.wav") == []
    assert read_labels(tmp_path / "b.aiff") == read_labels(tmp_path / "c.wav") == OLD


def test_a_container_without_a_place_for_them_says_so(tmp_path):
    notes = copy(write_take(tmp_path / "a.flac"), tmp_path / "b.flac", NEW)
    assert notes == ["markers are written into WAV and AIFF only, not FLAC"]


def test_a_big_endian_wav_takes_none_and_stays_readable_to_others(tmp_path):
    source = write_take(tmp_path / "a.wav", endian="BIG")
    assert "big-endian" in copy(source, tmp_path / "b.wav", NEW)[0]
    assert (tmp_path / "b.wav").read_bytes() == source.read_bytes()


def test_a_full_wav_says_so_and_stays_sound(tmp_path, monkeypatch):
    source = write_wav(tmp_path / "a.wav", ramp())
    monkeypatch.setattr(chunk_editing, "LARGEST_FORM", source.stat().st_size + 9)
    assert copy(source, tmp_path / "b.wav", NEW) == ["the format has no room for 2 of the markers"]
    assert (tmp_path / "b.wav").read_bytes() == source.read_bytes()


def test_a_tag_behind_the_chunks_stays_last(tmp_path):
    source, tag = write_wav(tmp_path / "a.wav", ramp()), b"TAGAdagio".ljust(128, b"\0")
    source.write_bytes(source.read_bytes() + tag)
    copy(source, tmp_path / "b.wav", NEW)
    assert (tmp_path / "b.wav").read_bytes().endswith(tag)
    assert read_labels(tmp_path / "b.wav") == NEW


def test_another_microphones_markers_are_moved_by_the_stamps(tmp_path):
    spot = write_wav(tmp_path / "spot.wav", ramp(), bext(1001), cues(4000))
    with open_audio(write_wav(tmp_path / "main.wav", ramp(), bext(1000))) as main:
        assert main.time_reference == 8_000_000
        assert read_labels(spot, main) == [Region(1.5, 1.5)]
