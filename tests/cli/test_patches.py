import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
import rpp
import soundfile
from wavinfo import WavInfoReader

import kamtorch
from kamtorch import KamtorchError, Region
from kamtorch.io.patches.reaper import _name
from tests.takes import broadcast_wav, chord, samples_of, with_bursts, write_take

RATE = 8000
BURSTS = [(0.0, 0.2), (2.0, 2.2), (2.5, 2.7)]  # at the start, and two within each other's handles
MARKS = [f"--at={start}-{end}" for start, end in BURSTS]
QUICK = {"method": "kam", "regions": [(0.9, 1.1)]}


def played(project, dropped=()):
    """Each track as an editor would play it. A dropped item plays its first take."""
    tracks = []
    for track in rpp.loads(project.read_text(encoding="utf-8")).findall("TRACK"):
        pieces, end = [], None
        for item in track.findall("ITEM"):
            start, length = (round(float(item.find(x)[1]) * RATE) for x in ("POSITION", "LENGTH"))
            assert end in (None, start) and float(item.find("FADEIN")[2]) == 0
            take = int(
                item.find("TAKE") == ["TAKE", "SEL"] and item.find("GROUP")[1] not in dropped
            )
            offset = round(float(item.findall("SOFFS")[take][1]) * RATE)
            audio = samples_of(project.parent / item.findall("SOURCE")[take].find("FILE")[1])
            pieces += [np.zeros((start, audio.shape[1]))] * (end is None)
            pieces.append(audio[offset : offset + length])
            end = start + length
        tracks.append(np.concatenate(pieces))
    return tracks


def stamped(path, audio, reference):
    content = broadcast_wav(path, audio).read_bytes()
    path.write_bytes(content.replace(struct.pack("<Q", 5 << 32), struct.pack("<Q", reference), 1))
    return path


def test_the_project_plays_the_restored_take_exactly_and_each_patch_can_be_dropped(run):
    audio, clock = with_bursts(chord(4.0), RATE, *BURSTS), 5 << 32
    main = stamped(Path("main.wav"), audio, clock)
    spot = stamped(Path("spot.wav"), np.concatenate([chord(0.25), audio[:-999]]) / 2, clock - 2000)
    done = run("restore", "--linked", main, spot, *MARKS, "--method=kam", "--patches=edit")
    assert done.status == 0 and "6 patches -> edit/main-patches.rpp" in done.err
    project = Path("edit/main-patches.rpp")
    before, after = samples_of(main), samples_of(Path("main-restored.wav"))
    tracks = played(project)
    assert np.array_equal(tracks[0][2000:], after) and not np.array_equal(before, after)
    assert np.array_equal(tracks[1], samples_of(Path("spot-restored.wav")))
    assert np.array_equal(played(project, ("1", "2", "3"))[0][2000:], before)
    mixed = np.concatenate([after[:12_000], before[12_000:19_000], after[19_000:]])
    assert np.array_equal(played(project, ("2",))[0][2000:], mixed)

    for source, reference in ((main, clock), (spot, clock - 2000)):
        restored = samples_of(Path(f"{source.stem}-restored.wav"))
        for number, (start, end) in enumerate(BURSTS, 1):
            patch = Path(f"edit/{source.stem}-patch-00{number}.wav")
            first, cut = WavInfoReader(patch).bext.time_reference, samples_of(patch)
            assert np.array_equal(cut, restored[first - reference :][: len(cut)])
            assert first == reference or 0.5 <= start - (first - clock) / RATE < 0.55
            assert 0.5 <= (first + len(cut) - clock) / RATE - end < 0.55
            assert soundfile.info(patch).subtype == "PCM_24"


@pytest.mark.parametrize(
    ("name", "subtype"), [("a.flac", "PCM_16"), ("a.wav", "FLOAT"), ("a.aiff", "PCM_S8")]
)
def test_a_file_without_a_time_reference_counts_from_its_start(name, subtype):
    done = kamtorch.restore_file(
        write_take(Path(name), channels=3, subtype=subtype), patches="p", strength=0.5, **QUICK
    )
    assert np.array_equal(played(done.project)[0], samples_of(done.output.path))
    (patch,) = done.patches
    assert WavInfoReader(patch).bext.time_reference == pytest.approx(0.38 * RATE, abs=5)


def test_names_stay_text_and_the_folder_can_move_with_the_recording():
    source = write_take(Path('one/Träumerei "live" >.wav'))
    label = 'cough\n>\n<TRACK it\'s "loud"'
    kamtorch.restore_file(
        source, patches="one/p", method="kam", regions=[Region(0.9, 1.1, label=label)]
    )
    shutil.move("one", "two")
    (project,) = Path("two/p").glob("*.rpp")
    (track,) = played(project)
    assert np.array_equal(track, samples_of(Path(f"two/{source.stem}-restored.wav")))
    marker = rpp.loads(project.read_text(encoding="utf-8")).find("MARKER")
    assert marker[3] == '1: cough > <TRACK it\'s "loud"'
    assert _name("`\"'") == "`'\"'`"


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a\nb.wav", {}, "cannot name a file"),
        ("a\"'`.wav", {}, "cannot name a file"),
        ("a.wav", {"output": "b.ogg"}, "is lossy"),
        ("a.wav", {"patches": "a.wav"}, "not a folder"),
        ("a.wav", {"removed": "p/a-patch-001.wav"}, "two outputs"),
    ],
)
def test_what_cannot_be_done_is_refused_and_nothing_is_written(name, options, cause):
    source = write_take(Path(name))
    with pytest.raises(KamtorchError, match=cause):
        kamtorch.restore_file(source, **{"patches": "p", **options}, **QUICK)
    assert list(Path().iterdir()) == [source]


def test_older_patches_are_replaced_only_on_request_and_are_no_inputs(run):
    write_take(Path("in/a.wav"))
    command = ["restore", "in", "--method=kam", "--patches=in/p", "-o", "out", "--at=0.9-1.1"]
    assert run(*command, "--at=1.6-1.7").status == 0
    shutil.rmtree("out")
    Path("in/p/a-patches.rpp").unlink()
    refused = run(*command)
    assert refused.status == 1 and "a-patch-001.wav exists; add --force" in refused.err
    assert not Path("out").exists()
    forced = run(*command, "--force")
    assert "not in the project: in/p/a-patch-002.wav" in forced.err
    assert [path.name for path in Path("out").rglob("*")] == ["a.wav"]


def test_a_take_without_repairs_gets_a_project_with_the_original_alone():
    source = write_take(Path("a.wav"))
    done = kamtorch.restore_file(source, patches="p", strength=0, **QUICK)
    assert done.patches == [] and np.array_equal(played(done.project)[0], samples_of(source))
