"""Rows are appended, and stand once in the files whatever happens to a job."""

import threading

import pytest

from kamtorch.cli import main
from kamtorch.sweep.results import Results, read_rows
from kamtorch.sweep.runner import Run
from kamtorch.sweep.status import record, statuses

JOB = {"id": "a", "method": "m", "overrides": {}, "mixtures": 2}
TINY = "data.seconds=1", "data.events=1"


def add(results, name):
    row = {"method": "m", "mixture": name, "recording": name, "label": "", "nsdr": 1.2345}
    results.add([row], [row, row])


def test_a_write_that_is_cut_at_any_byte_leaves_a_whole_row_or_none(tmp_path):
    results, path, name = Results(tmp_path, JOB, {}), tmp_path / "results.csv", 'b,"\nc'
    add(results, "a")
    first = path.stat().st_size
    add(results, name)
    whole, segments = path.read_bytes(), (tmp_path / "segments.csv").read_bytes()
    for size in range(first, len(whole)):
        path.write_bytes(whole[:size])
        assert {row["nsdr"] for row in read_rows(tmp_path)} == {1.2345}
        add(Results(tmp_path, JOB, {}), name)
        assert (path.read_bytes(), (tmp_path / "segments.csv").read_bytes()) == (whole, segments)


def test_after_resharding_the_files_hold_each_mixture_once(job, tmp_path):
    for shards, shard in [(1, 0), (2, 0), (3, 1), (2, 1), (1, 0)]:
        Run([job("nothing", *TINY, f"shards={shards}", f"shard={shard}")]).finish()
        for file in ("results.csv", "segments.csv"):
            names = [
                x["mixture"] for path in tmp_path.rglob(file) for x in read_rows(path.parent, file)
            ]
            assert len(names) == len(set(names)) == 4


def test_two_runs_of_one_job_take_turns(job):
    runs = [Run([job("nothing", *TINY, "batch_size=1")]) for _ in range(2)]
    (folder,) = {run.opened[0][1].folder for run in runs}
    threads = [threading.Thread(target=run.finish) for run in runs]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert len(read_rows(folder)) == 4


def test_the_status_follows_a_job_from_running_to_done(job, tmp_path):
    ours = job("nothing", *TINY)
    run = Run([ours])
    results = run.opened[0][1]
    record(ours, "started", id=results.folder.name, folder=results.folder.name)
    seen = [statuses(tmp_path)[0][1:3]]
    with results.working():
        other = threading.Thread(target=lambda: seen.append(statuses(tmp_path)[0][1:3]))
        other.start()
        other.join()
    run.finish()
    assert [*seen, statuses(tmp_path)[0][1:3]] == [
        ("stopped", "0 of 4"),
        ("running", "0 of 4"),
        ("done", "4 of 4"),
    ]


def test_the_status_names_a_failure_and_the_command_that_resumes(
    write, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "my music/a.wav")
    write(tmp_path / "noises/n.wav", 0.2)
    (tmp_path / "my music/b.wav").touch()
    sweep = ["sweep", "method=nothing", "data=folders", "data.music=my music", "data.noises=noises"]
    assert main(sweep) == main(["status", "runs"]) == 1
    state, cause, resume = capsys.readouterr().out.splitlines()
    assert state.startswith("failed   1 of 2  nothing") and "failures.csv" in cause
    assert resume.endswith(
        "kamtorch sweep method=nothing data=folders 'data.music=my music' data.noises=noises"
    )
    write(tmp_path / "my music/b.wav")
    assert main(sweep) == main(["status", "runs"]) == 0


@pytest.mark.parametrize("data", ["synthetic", "synthetic-songs"])
def test_every_column_that_may_be_tuned_for_is_stored(job, data):
    run = Run([job("nothing", f"data={data}", "data.limit=1")])
    (row,) = run.finish()[0].rows.values()
    assert set(run.columns) <= set(row)
