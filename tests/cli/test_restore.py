import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

import kamtorch
from kamtorch.cli import method
from kamtorch.io.audio.reading import read_audio
from kamtorch.io.audio.writing import AudioWriter
from tests.takes import broadcast_wav, chord, samples_of, with_bursts, write_take

V1 = ("--method", "v1")
AT = (*V1, "--at", "0.9-1.1")


def files():
    return sorted(path.as_posix() for path in Path().rglob("*") if path.is_file())


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("a.wav", {"subtype": "PCM_U8", "channels": 1}),
        ("a.WAV", {"subtype": "PCM_32"}),
        ("a.wav", {"subtype": "DOUBLE"}),
        ("a.wav", {"subtype": "FLOAT", "format": "RF64", "channels": 8}),
        ("Концерт, 第2 ${x} 50%.aif", {"subtype": "PCM_16", "format": "AIFF", "rate": 22_050}),
        ("a.flac", {"subtype": "PCM_24", "rate": 192_000, "channels": 1}),
    ],
)
def test_only_the_region_changes_and_the_format_stays(run, name, encoding):
    source = write_take(Path(name), **encoding)
    output = source.with_stem(f"{source.stem}-restored")
    assert run("restore", source, *AT).status == 0
    old, new = soundfile.info(source), soundfile.info(output)
    for field in ("format", "subtype", "samplerate", "channels", "frames"):
        assert getattr(new, field) == getattr(old, field)
    before, after = samples_of(source), samples_of(output)
    changed = np.flatnonzero((before != after).any(1)) / old.samplerate
    assert 0.89 <= changed[0] < changed[-1] <= 1.11
    clean = chord(2, old.samplerate, old.channels)
    assert np.std(after - clean) < 0.5 * np.std(before - clean)


def test_a_broadcast_wav_keeps_its_time_reference_and_markers(run):
    old = broadcast_wav(Path("a.wav"), with_bursts(chord(), 8000, (0.9, 1.1))).read_bytes()
    run("restore", "a.wav", *AT, "-o", "b.wav")
    new, start = Path("b.wav").read_bytes(), old.index(b"data") + 8
    stop = start + 16_000 * 6
    assert new[:start] == old[:start]
    assert new[start:stop] != old[start:stop]
    assert new[stop:] == old[stop:].replace(b"MD5 ", b"JUNK")


def test_output_and_removed_add_up_to_the_input_exactly_at_any_strength(run):
    source = write_take(Path("a.flac"), subtype="PCM_24")
    for name, strength in (("full", 1), ("half", 0.5)):
        options = ("-o", f"{name}.flac", "--removed", f"{name}.wav", "--strength", strength)
        run("restore", source, *AT, *options)
        parts = samples_of(Path(f"{name}.flac")) + samples_of(Path(f"{name}.wav"))
        assert np.array_equal(parts, samples_of(source))
    full, half = samples_of(Path("full.wav")), samples_of(Path("half.wav"))
    assert abs(full).max() > 0.1
    np.testing.assert_allclose(half, full / 2, atol=2**-23)


def test_a_long_file_streams_to_what_the_python_interface_gives(run):
    spans = [(8.1, 8.3), (24.4, 24.7), (39.8, 40.0)]  # across the edges of blocks, and at the end
    soundfile.write("a.wav", with_bursts(chord(40, 8000, 1), 8000, *spans), 8000, "FLOAT")
    run("restore", "a.wav", *V1, *(f"--at={start}-{end}" for start, end in spans), "-o", "b.wav")
    expected = kamtorch.restore(*read_audio("a.wav"), method="v1", regions=spans, device="cpu")
    torch.testing.assert_close(read_audio("b.wav")[0], expected, atol=1e-5, rtol=0)


def test_detected_labels_read_back_to_the_same_repair(run):
    write_take(Path("a.wav"), seconds=4)
    labels = run("detect", "a.wav", *V1).out
    rows = [line.split("\t") for line in labels.splitlines()]
    assert any(float(start) < 1 < float(end) for start, end, _ in rows)
    Path("labels.txt").write_text(labels, encoding="utf-16")
    run("restore", "a.wav", *V1, "-o", "found.wav")
    run("restore", "a.wav", *V1, "-o", "listed.wav", "--labels", "labels.txt")
    assert Path("listed.wav").read_bytes() == Path("found.wav").read_bytes()
    regions = json.loads(run("detect", "a.wav", *V1, "--json").out)["files"][0]["regions"]
    assert [f"{region['start']:.6f}" for region in regions] == [row[0] for row in rows]


def test_with_nothing_to_repair_the_output_is_the_input_and_says_so(run):
    soundfile.write("silent.wav", np.zeros(9000), 8000)
    assert "nothing found" in run("restore", "silent.wav", *V1, "-o", "b.wav").err
    assert Path("b.wav").read_bytes() == Path("silent.wav").read_bytes()
    broadcast_wav(Path("a.wav"), with_bursts(chord(), 8000, (0.9, 1.1)))
    Path("none.txt").touch()
    assert "no regions" in run("restore", "a.wav", *V1, "--labels", "none.txt", "-o", "c.wav").err
    assert Path("c.wav").read_bytes() == Path("a.wav").read_bytes()


@pytest.mark.parametrize("samples", [1, 50])
def test_a_clip_shorter_than_a_window_passes(run, samples):
    soundfile.write("a.flac", chord()[1 : 1 + samples], 8000)
    assert run("restore", "a.flac", *V1, "--at", "0", "--report").status == 0
    assert len(samples_of(Path("a-restored.flac"))) == samples


def test_a_region_outside_the_file_is_named(run):
    answer = run("restore", write_take(Path("a.wav")), *V1, "--at", "1:02.5-1:03")
    assert answer.status == 1
    assert "a.wav: the region 62.5-63 s is outside the recording" in answer.err
    assert files() == ["a.wav"]


def test_lossy_input_becomes_flac_unless_asked_otherwise(run):
    write_take(Path("a.mp3"))
    run("restore", "a.mp3", *AT)
    assert "lossy" in run("restore", "a.mp3", *AT, "--format", "mp3").err
    assert files() == ["a-restored.flac", "a-restored.mp3", "a.mp3"]
    kept = samples_of(Path("a-restored.flac"))[:7000]
    np.testing.assert_allclose(kept, samples_of(Path("a.mp3"))[:7000], atol=1e-6)


def test_clipping_is_reported(run):
    soundfile.write("a.wav", np.repeat([0.5, 1.25, 0.5], [900, 3, 900]), 8000, "FLOAT")
    Path("none.txt").touch()
    answer = run("restore", "a.wav", *V1, "--labels", "none.txt", "-o", "b.flac", "--json")
    assert "3 samples clipped" in answer.err
    assert json.loads(answer.out)["files"][0]["clipped"] == 3


def test_a_bad_file_is_named_and_the_others_are_done(run):
    write_take(Path("in/a.wav"))
    Path("in/b.wav").write_text("notes")
    write_take(Path("in/cd 2/c.FLAC"), rate=16_000)
    write_take(Path("slow.wav"), rate=1000)
    answer = run("restore", "in", *V1, "gone.wav", "slow.wav", "in/a.wav", "-o", "out", "--json")
    results = json.loads(answer.out)["files"]
    failed = [Path(result["input"]).name for result in results if result["error"]]
    assert (answer.status, failed) == (1, ["b.wav", "gone.wav", "slow.wav"])
    assert "slow.wav: the sample rate is 1000" in answer.err
    assert "2 of 5 files done" in answer.err
    assert [name for name in files() if name.startswith("out")] == ["out/a.wav", "out/cd 2/c.FLAC"]


@pytest.mark.parametrize(
    ("options", "result"), [((), "a-restored.wav"), (("-o", "out"), "out/a.wav")]
)
def test_a_second_run_on_a_folder_leaves_the_results_of_the_first_alone(run, options, result):
    write_take(Path("a.wav"))
    assert [run("restore", ".", *V1, *options, "--force").status for _ in range(2)] == [0, 0]
    assert files() == sorted(["a.wav", result])


def test_two_inputs_never_land_on_one_output(run):
    write_take(Path("x/a.wav"), channels=1)
    write_take(Path("y/a.wav"), channels=2)
    answer = run("restore", "x/a.wav", "y/a.wav", *V1, "-o", "out", "--force")
    assert answer.status == 1
    assert "already holds the result of" in answer.err
    assert soundfile.info("out/a.wav").channels == 1


@pytest.mark.parametrize("existing", ["b.wav", "b.html", "c.wav"])
def test_an_existing_output_needs_force(run, existing):
    call = (
        "restore",
        write_take(Path("a.wav")),
        *AT,
        "-o",
        "b.wav",
        "--removed",
        "c.wav",
        "--report",
    )
    Path(existing).write_text("mine")
    answer = run(*call)
    assert (answer.status, files()) == (1, ["a.wav", existing])
    assert f"{existing} exists; add --force" in answer.err
    assert Path(existing).read_text() == "mine"
    assert run(*call, "--force").status == 0
    assert Path(existing).stat().st_size > 1000


@pytest.mark.parametrize(
    "options",
    [
        "-o a.wav",
        "-o .",
        "-o new/../a.wav",
        "-o soft.wav",
        "-o hard.wav",
        "--removed a.wav",
        "-o b.wav --removed ./b.wav",
    ],
)
def test_even_force_overwrites_neither_an_input_nor_another_output(run, options):
    master = write_take(Path("a.wav")).read_bytes()
    Path("soft.wav").symlink_to("a.wav")
    Path("hard.wav").hardlink_to("a.wav")
    assert run("restore", "a.wav", *AT, *options.split(), "--force").status == 1
    assert files() == ["a.wav", "hard.wav", "soft.wav"]
    assert Path("a.wav").read_bytes() == master


def test_an_output_cannot_replace_a_later_input(run):
    write_take(Path("a.wav"))
    master = write_take(Path("a-restored.wav"), channels=1).read_bytes()
    assert run("restore", "a.wav", "a-restored.wav", *V1, "--force").status == 1
    assert Path("a-restored.wav").read_bytes() == master


@pytest.mark.parametrize("name", ["b.wav", "b.flac"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_leaves_the_old_output_and_nothing_else(run, monkeypatch, name, number):
    write = AudioWriter.write

    def write_then_stop(self, frames):
        write(self, frames)
        signal.raise_signal(number)

    monkeypatch.setattr(AudioWriter, "write", write_then_stop)
    Path(name).write_text("old")
    # A test run in the background starts with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    answer = run("restore", write_take(Path("a.wav")), *AT, "-o", name, "--force")
    signal.signal(signal.SIGINT, previous)
    assert (answer.status, files(), Path(name).read_text()) == (
        128 + number,
        ["a.wav", name],
        "old",
    )


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "ogg", "mp3"])
@pytest.mark.parametrize("share", [0.3, 0.99])
def test_a_full_disk_leaves_no_partial_file(run, suffix, share):
    resource = pytest.importorskip("resource")
    call = ("restore", write_take(Path("a.wav")), *AT, "-o", output := Path(f"b.{suffix}"))
    run(*call)
    room = int(share * output.stat().st_size)
    output.unlink()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        answer = run(*call)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (answer.status, files()) == (1, ["a.wav"])
    assert f"{output}: cannot be written" in answer.err


@pytest.mark.skipif(os.name != "posix", reason="needs file names that are plain bytes")
def test_a_name_in_a_legacy_code_page_works(run):
    source = write_take(Path(os.fsdecode(b"caf\xe9.flac")))
    assert run("restore", source, *AT, "--report", "--json").status == 0
    assert len(files()) == 3


def test_an_option_that_the_method_ignores_is_pointed_out(run, monkeypatch):
    def without_dictionary(*arguments, **options):
        model = restorer(*arguments, **options)
        model.decomposition = None
        return model

    call = ("restore", write_take(Path("a.wav")), *AT, "--interference", "cough", "--force")
    assert "note" not in run(*call).err
    restorer = method.restorer
    monkeypatch.setattr(method, "restorer", without_dictionary)
    assert "does not use --interference; --method v3 does" in run(*call).err


def test_a_failure_leaves_no_new_folder(run):
    Path("kept").mkdir()
    answer = run("restore", write_take(Path("a.wav")), *V1, "--at", "9", "-o", "kept/new/deep/")
    assert answer.status == 1
    assert sorted(path.name for path in Path().rglob("*")) == ["a.wav", "kept"]


def test_a_file_in_place_of_the_output_folder_is_named_as_such(run):
    Path("out").touch()
    answer = run("restore", write_take(Path("a.wav")), *AT, "-o", "out")
    assert "out/a.wav: cannot be written: Not a directory" in answer.err


@pytest.mark.parametrize(("name", "asked"), [("b.ogg", "opus"), ("b.opus", "ogg")])
def test_opus_and_vorbis_are_not_taken_for_each_other(run, name, asked):
    answer = run("restore", write_take(Path("a.wav")), *AT, "-o", name, "--format", asked)
    assert (answer.status, files()) == (2, ["a.wav"])


def test_a_name_without_an_extension_keeps_its_end(run):
    write_take(Path("a.wav")).rename("Op. 27 No. 2")
    assert run("restore", "Op. 27 No. 2", *AT).status == 0
    assert run("restore", "Op. 27 No. 2", *AT, "-o", "out").status == 0
    assert run("separate", "Op. 27 No. 2", "--method", "hpss", "-o", "out").status == 0
    assert files() == [
        "Op. 27 No. 2",
        "Op. 27 No. 2-restored.wav",
        "out/Op. 27 No. 2.wav",
        "out/Op. 27 No. 2/harmonic.wav",
        "out/Op. 27 No. 2/percussive.wav",
    ]


def test_a_strength_of_zero_claims_no_repair(run):
    result = run("restore", write_take(Path("a.wav")), *AT, "--strength", "0")
    assert "unchanged" in result.err and "repaired" not in result.err


def test_a_list_that_cannot_be_read_is_reported_in_the_json(run):
    result = run("restore", write_take(Path("a.wav")), *V1, "--labels", "gone.txt", "--json")
    assert result.status == 1 and files() == ["a.wav"]
    assert "gone.txt" in json.loads(result.out)["files"][0]["error"]
