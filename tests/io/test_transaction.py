import os
from pathlib import Path

import pytest

from kamtorch import KamtorchError
from kamtorch.io.atomic import Transaction, write_bytes


@pytest.fixture(autouse=True, params=["links", "no links"])
def folder(request, tmp_path, monkeypatch):
    """A folder with an older `a`, on a file system with hard links or without."""

    def refuse(*_, **__):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.chdir(tmp_path)
    if request.param == "no links":
        monkeypatch.setattr(os, "link", refuse)
    Path("a").write_text("old")


def contents():
    return {path.as_posix(): path.is_file() and path.read_text() for path in Path().rglob("*")}


def write(*names, overwrite=True, meanwhile=dict):
    with Transaction(overwrite) as transaction:
        for name in names:
            write_bytes(Path(name), b"new", transaction)
        meanwhile()


def test_outputs_appear_together_at_the_end():
    def check():
        assert [name for name in contents() if "kamtorch" not in name] in (["a", "x"], ["x", "a"])
        assert contents()["a"] == "old"

    write("a", "x/b", meanwhile=check)
    assert contents() == {"a": "new", "x": False, "x/b": "new"}


def test_a_rename_that_fails_takes_the_earlier_ones_back():
    with pytest.raises(KamtorchError, match="c: cannot be written"):
        write("a", "x/y/b", "c", meanwhile=Path("c").mkdir)
    assert contents() == {"a": "old", "c": False}


def test_a_file_that_appears_meanwhile_stays_and_no_output_does():
    with pytest.raises(KamtorchError, match="c appeared during the work"):
        write("b", "c", "d", overwrite=False, meanwhile=lambda: Path("c").write_text("theirs"))
    assert contents() == {"a": "old", "c": "theirs"}


def test_an_interruption_between_renames_takes_them_back(monkeypatch):
    def replace(self, target, replace=Path.replace):
        if target.name == "c":
            raise KeyboardInterrupt
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        write("a", "b", "c")
    assert contents() == {"a": "old"}


def test_what_cannot_be_taken_back_is_named_and_the_older_file_kept(monkeypatch):
    allowed = [Path.replace]

    def replace(self, target):
        if not allowed:
            raise OSError(30, "Read-only file system")
        return allowed.pop()(self, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KamtorchError, match=r"b: .*Read-only.*taken back: a \(the older file is"):
        write("a", "b")
    assert sorted(contents().values()) == ["new", "old"]
