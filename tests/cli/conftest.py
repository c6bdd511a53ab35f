from types import SimpleNamespace

import pytest

from kamtorch.cli import main
from kamtorch.io.remote import freesound


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Each test has its own folder and cache, and neither a key nor an address for Freesound."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("KAMTORCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv(freesound.KEY_VARIABLE, raising=False)
    monkeypatch.setattr(freesound, "SEARCH_URL", "")


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
