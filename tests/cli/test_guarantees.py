"""No call ends with status 0 and a wrong result, or with half of its outputs."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kamtorch
from kamtorch import KamtorchError
from kamtorch.cli.commands import restore
from kamtorch.report import page
from tests.takes import write_take

AT = ("--method", "v1", "--at", "0.9-1.1")
JOBS = {
    "restore": lambda **more: kamtorch.restore_file("a.wav", "out/a.wav", method="v1", **more),
    "separate": lambda **more: kamtorch.separate_file("a.wav", "out", method="hpss", **more),
    "detect": lambda **more: kamtorch.detect_file("a.wav", method="v1", **more),
}


def files():
    return sorted(path.as_posix() for path in Path().rglob("*") if path.is_file())


def test_a_report_that_fails_takes_every_output_of_the_take_with_it(run, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    for name in ("a.wav", "b.wav"):
        write_take(Path(name))
    Path("b-restored.wav").write_text("old")
    monkeypatch.setattr(page, "sounds", fail)
    extras = ("--removed", "c.wav", "--list", "reaper", "--report", "--force")
    assert run("restore", "--linked", "a.wav", "b.wav", *AT, *extras).status == 1
    assert files() == ["a.wav", "b-restored.wav", "b.wav"]
    assert Path("b-restored.wav").read_text() == "old"


@pytest.mark.parametrize(("job", "name"), [("restore", "a.wav"), ("separate", "percussive.wav")])
def test_an_output_that_appears_meanwhile_is_not_replaced(job, name):
    write_take(Path("a.wav"))
    with pytest.raises(KamtorchError, match="appeared during the work"):
        JOBS[job](progress=lambda _: Path("out", name).write_text("theirs"))
    assert files() == ["a.wav", f"out/{name}"] and Path("out", name).read_text() == "theirs"


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("change", ["saved with its old date", "replaced", "cut"])
def test_an_input_that_changes_meanwhile_is_noticed(job, change):
    source = write_take(Path("a.wav"))
    content, status = source.read_bytes(), source.stat()

    def save(_):
        if change == "replaced":
            source.unlink()
        source.write_bytes(content[:999].ljust(0 if change == "cut" else len(content), b"\0"))
        os.utime(source, ns=(status.st_atime_ns, status.st_mtime_ns))

    with pytest.raises(KamtorchError, match=r"a\.wav: was changed or moved"):
        JOBS[job](progress=save)
    assert files() == ["a.wav"]


def test_a_fault_of_ours_costs_no_other_file(run, monkeypatch):
    def faulty(source, **options):
        return 1 / 0 if source.path.name == "a.wav" else kamtorch.restore_file(source, **options)

    monkeypatch.setattr(restore, "restore_file", faulty)
    answer = run("restore", write_take(Path("a.wav")), write_take(Path("b.wav")), *AT)
    assert answer.status == 1 and "a.wav: an unexpected ZeroDivisionError" in answer.err
    assert files() == ["a.wav", "b-restored.wav", "b.wav"]


def test_a_terminal_that_fails_costs_no_file(run, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as broken, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", broken)
        answer = run("restore", write_take(Path("a.wav")), write_take(Path("b.wav")), *AT)
    assert answer.status == 0 and len(files()) == 4


@pytest.mark.parametrize(
    "call", ["restore a.wav", "detect a.wav", "separate a.wav", "restore --linked b.wav c.wav"]
)
def test_more_than_64_channels_are_refused(run, call):
    for name, channels in (("a.wav", 65), ("b.wav", 64), ("c.wav", 1)):
        soundfile.write(name, np.zeros((99, channels)), 8000)
    answer = run(*call.split(), "--method", "hpss" if "separate" in call else "v1")
    assert answer.status == 1 and "65 channels; the limit is 64" in answer.err


def test_a_tilde_is_the_home_folder(run, monkeypatch):
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    write_take(Path("home/a.wav"))
    Path("home/list.txt").write_text("0.9-1.1 cough")
    Path("home/mine.yaml").write_text("defaults: [v1]")
    options = ("--labels=~/list.txt", "--method=~/mine.yaml", "--removed=~/b.wav", "-o", "~/out/")
    answer = run("restore", "~/a.wav", *options)
    assert answer.status == 0 and "read as 0:00.90-0:01.10 cough" in answer.err
    kamtorch.restore_file("~/a.wav", "~/c.wav", method="v1", regions=[], event_list="~/c.txt")
    assert run("restore", "~/a.wav", *AT, "-o", "~/a.wav", "--force").status == 1
    assert len(files()) == 7 and all(name.startswith("home/") for name in files())


def test_a_folder_that_is_named_tilde_is_still_searched(run):
    write_take(Path("~/a.wav"))
    assert run("restore", ".", *AT).status == 0
    assert files() == ["~/a-restored.wav", "~/a.wav"]


@pytest.mark.skipif(os.name != "posix", reason="needs file names that are plain bytes")
def test_the_reports_command_can_name_any_file():
    name = b"caf\xe9 'x' \\1.wav"
    command = f"printf %s {page._shell_word(os.fsdecode(name))}"
    assert subprocess.run(["bash", "-c", command], capture_output=True).stdout == name
