"""`first-release/` holds two small sweeps as the release a4e52ec stored them, and its table."""

import csv
import shutil
from pathlib import Path

import pytest

from kamtorch.cli import main
from kamtorch.sweep.runner import Run
from kamtorch.sweep.tables import gather, split_by

STORED = Path(__file__).with_name("first-release")


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_its_results_give_the_table_that_it_gave(tmp_path):
    assert main(["table", str(STORED), "-o", str(tmp_path)]) == 0
    for now, then in zip(rows(tmp_path / "table.csv"), rows(STORED / "table.csv"), strict=True):
        assert list(now.items())[: len(then)] == list(then.items())


@pytest.mark.parametrize("seed", [0, 1])
def test_its_default_stays_apart_from_todays_and_untouched(job, tmp_path, seed):
    (stored,) = STORED.glob("default-*")
    old = shutil.copytree(stored, tmp_path / "out" / stored.name)
    settings = "data.events=1", "data.seconds=2", "data.limit=2", f"seed={seed}"
    (new,) = Run([job("default", *settings)]).finish()
    lines = {line.settings["job"]: line for line in gather(tmp_path)}
    assert {name: len(x.rows) for name, x in lines.items()} == {old.name: 2, new.folder.name: 2}
    assert lines[old.name].interval("nsdr").mean == pytest.approx(13.0871 / 2)
    assert lines[old.name].settings["last_run"] == "" != lines[new.folder.name].settings["last_run"]
    assert {x.name: x.read_bytes() for x in old.iterdir()} == {
        x.name: x.read_bytes() for x in stored.iterdir()
    }


@pytest.mark.parametrize(
    ("method", "data"), [("default", "synthetic"), ("oracle", "synthetic-songs")]
)
def test_its_columns_keep_their_places(job, method, data):
    then = list(rows(next(STORED.glob(f"{method}-*/**/results.csv")))[0])
    today = job("v1" if method == "default" else method, f"data={data}", "data.limit=1")
    (results,) = Run([today]).finish()
    assert list(rows(results.folder / "results.csv")[0])[: len(then)] == then


def test_a_part_of_its_unfinished_job_is_not_shown_as_whole():
    (shard,) = STORED.glob("oracle-*/shard-0-of-2")
    (line,) = split_by(gather(shard), "label")
    assert line.share(len(line.rows)) == "1 of ?"
