"""A stored row is reused if, and only if, all that made it is unchanged."""

import importlib
import os
import shutil
import sys
from pathlib import Path

import pytest
import torch

import kamtorch
from kamtorch.datasets.clips import Clip
from kamtorch.datasets.mixtures import Songs
from kamtorch.io.stores.weights import load_weights, save_weights
from kamtorch.sweep import source_code
from kamtorch.sweep.results import read_rows
from kamtorch.sweep.runner import Run
from kamtorch.sweep.scoring import Scorer
from kamtorch.sweep.source_code import code_digest
from kamtorch.sweep.tables import gather


@pytest.fixture
def scored(monkeypatch):
    """The names of the mixtures that have been worked on."""
    names, score = [], Scorer.__call__

    def counting(self, batch, estimates):
        names.extend(entry.name for entry in batch.entries)
        return score(self, batch, estimates)

    monkeypatch.setattr(Scorer, "__call__", counting)
    return names


@pytest.fixture
def finish(job, tmp_path, write):
    """Run a job on two pieces and two classes of noise."""
    for name in ("music/a", "music/b"):
        write(tmp_path / f"{name}.wav", 1)
    for name in ("noises/cough/n", "noises/door/n"):
        write(tmp_path / f"{name}.wav", 0.3)
    data = "data=folders", *(f"data.{key}='{tmp_path / key}'" for key in ("music", "noises"))
    return lambda *more: Run([job("nothing", *data, "data.events=1", *more)]).finish()[0]


@pytest.fixture
def own_code(tmp_path, monkeypatch):
    """Write modules of a user's own, as a new process would find them."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def own_code(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
        for name in [name for name in sys.modules if name.startswith("own_")]:
            del sys.modules[name]
        importlib.invalidate_caches()

    yield own_code
    own_code({})


def test_only_the_mixtures_of_an_edited_file_are_scored_again(finish, scored, tmp_path, write):
    before, noise = finish().rows, tmp_path / "noises/door/n.wav"
    status = noise.stat()
    write(noise, 0.3)
    os.utime(noise, ns=(status.st_atime_ns, status.st_mtime_ns))  # as `cp -p` may leave it
    (tmp_path / "music/a.wav").touch()
    scored.clear()
    after = finish()
    assert sorted(scored) == ["a.wav+door", "b.wav+door"]
    assert after.rows["a.wav+door"]["sdr"] != pytest.approx(before["a.wav+door"]["sdr"], abs=1e-3)
    assert len(read_rows(after.folder)) == len(read_rows(after.folder, "segments.csv")) == 4


def test_a_file_that_breaks_takes_its_rows_with_it(finish, tmp_path):
    finish()
    (tmp_path / "music/b.wav").write_text("not audio")
    assert [row["recording"] for row in read_rows(finish().folder)] == ["a.wav"] * 2


def test_no_change_of_shards_redoes_a_mixture(finish, scored, tmp_path):
    finish("shards=2", "shard=1")
    for shard in range(3):
        finish("shards=3", f"shard={shard}")
    whole = finish()
    assert sorted(scored) == sorted(whole.rows)
    assert len(read_rows(whole.folder)) == len(read_rows(whole.folder, "segments.csv")) == 4
    assert [len(line.rows) for line in gather(tmp_path)] == [4]


def test_stale_rows_of_other_shards_are_neither_shown_nor_taken_over(
    finish, scored, tmp_path, write
):
    finish()
    write(tmp_path / "music/b.wav", 1)
    assert sorted(finish("shards=2", "shard=0").rows) == ["a.wav+cough", "a.wav+door"]
    (line,) = gather(tmp_path)
    assert ([row["recording"] for row in line.rows], line.expected) == (["a.wav"] * 2, 4)
    scored.clear()
    finish("shards=2", "shard=1")
    assert sorted(scored) == ["b.wav+cough", "b.wav+door"]
    assert len(gather(tmp_path)[0].rows) == 4


def test_a_clip_without_a_file_is_known_by_its_samples():
    def digests(level):
        clip = Clip("own", lambda rate: torch.full((1, rate), level))
        return Songs({"song": {"vocals": [clip], "accompaniment": [clip]}}).digests()

    assert digests(0.1) == digests(0.1) != digests(0.2)


def test_the_least_change_of_a_weights_file_starts_a_new_folder(job, tmp_path):
    def folder():
        save_weights(weights, tmp_path / "own.npz", {})
        run = Run([job("evidence", f"method.detector.weights.source='{tmp_path / 'own.npz'}'")])
        return run.opened[0][1].folder

    weights = load_weights("detector")
    first = folder()
    assert folder() == first
    weights["network.head.bias"] *= 1.000001
    assert folder() != first


def test_an_edited_stage_or_a_new_version_starts_a_new_folder(job, own_code, monkeypatch):
    def folder():
        return Run([job("oracle", "method.mask._target_=own_mask.Mask")]).opened[0][1].folder

    source = "from kamtorch.stages import RatioMask\nclass Mask(RatioMask):\n    floor = {}\n"
    own_code({"own_mask.py": source.format(1)})
    first = folder()
    own_code({"own_mask.py": source.format(2)})
    edited = folder()
    own_code({"own_mask.py": source.format(1)})
    assert folder() == first != edited
    monkeypatch.setattr(kamtorch, "__version__", "99")
    assert folder() not in (first, edited)


@pytest.mark.parametrize(
    ("file", "counts"),
    [
        ("own_lab/__init__.py", True),
        ("own_lab/constants.py", True),
        ("own_late.py", True),
        ("own_lab/unused.py", False),
    ],
)
def test_what_a_stage_imports_counts_as_its_source(own_code, file, counts):
    stage = "import numpy\nfrom .constants import K\ndef make():\n    import own_late\n"
    others = ("own_lab/__init__.py", "own_lab/constants.py", "own_lab/unused.py", "own_late.py")
    own_code({"own_lab/stage.py": stage, **dict.fromkeys(others, "K = 1\n")})
    config = {"stages": [{"_target_": "own_lab.stage.make"}]}
    before = code_digest(config)
    own_code({file: "K = 2\n"})
    assert (code_digest(config) != before) == counts


def test_an_edit_after_the_import_does_not_vouch_for_the_code_that_still_runs(own_code, tmp_path):
    own_code({"own_stage.py": "K = 1\n"})
    importlib.import_module("own_stage")
    before = code_digest({"_target_": "own_stage.K"})
    (tmp_path / "own_stage.py").write_text("K = 2\n")
    assert code_digest({"_target_": "own_stage.K"}) == before


def test_a_stage_in_an_installed_package_counts_with_all_of_it(own_code, tmp_path, monkeypatch):
    monkeypatch.setattr(source_code, "_is_installed", lambda *_: True)
    digests = set()
    for text in ("K = 1\n", "K = 2\n"):
        own_code({"own_lab/__init__.py": "", "own_lab/helper.py": text})
        source_code._package_digest.cache_clear()
        digests.add(code_digest({"_target_": "own_lab.Stage"}))
    assert len(digests) == 2


def test_a_package_that_pip_put_on_the_path_is_not_parsed(own_code):
    record = {"own_big-1.dist-info/RECORD": "own_big/__init__.py,,\n"}
    own_code({"own_stage.py": "import own_big\n", "own_big/__init__.py": "K = 1\n", **record})
    before = code_digest({"_target_": "own_stage.K"})
    own_code({"own_big/__init__.py": "K = 2\n"})
    assert code_digest({"_target_": "own_stage.K"}) == before
    own_code({"own_stage.py": "import own_big  # edited\n"})
    assert code_digest({"_target_": "own_stage.K"}) != before


def test_an_edit_of_a_checkout_counts_without_a_new_version(tmp_path, monkeypatch):
    digests = []
    for edited in ("cli/commands/table.py", "report/page.py", "ops/median.py"):
        copy = tmp_path / Path(edited).stem
        shutil.copytree(Path(kamtorch.__path__[0]), copy, ignore=shutil.ignore_patterns("*.n*"))
        (copy / edited).write_text("")
        monkeypatch.setattr(kamtorch, "__file__", str(copy / "__init__.py"))
        digests.append(code_digest({}))
    assert digests[0] == digests[1] != digests[2]
