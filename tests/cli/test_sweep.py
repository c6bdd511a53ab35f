import csv
import os
import subprocess
import sys
import time

import pytest
import soundfile
import torch
import yaml

from kamtorch.cli import main
from kamtorch.sweep.tables import gather

SMALL = ["data.sample_rate=8000", "data.seconds=2", "data.events=1"]
COMMAND = "import sys; from kamtorch.cli import main; sys.exit(main())"


@pytest.fixture(autouse=True)
def working_folder(isolated, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "work").rmdir()


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_multirun_writes_a_job_for_each_combination_and_nothing_else(tmp_path):
    output = "Läufe, (1)"
    sweep = ["method=v1,v3", "-m", "method.kernel.k=10,30", "data.limit=2", f"output={output}"]
    assert main(["sweep", *sweep, *SMALL, "regions=given"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == [output]
    jobs = [rows(path) for path in tmp_path.rglob("results.csv")]
    assert [len(job) for job in jobs] == [2] * 4
    assert len({(job[0]["nsdr"], job[0]["nsir"]) for job in jobs}) == 4
    titles = [f"{method} kernel.k={k}" for method in ("v1", "v3") for k in (10, 30)]
    assert [line.title for line in gather(tmp_path)] == titles


def test_a_killed_job_resumes_with_no_row_lost_or_doubled(tmp_path):
    sweep = ["sweep", "method=oracle", "data.count=24", "batch_size=1", *SMALL]
    process = subprocess.Popen([sys.executable, "-c", COMMAND, *sweep, "output=killed"])
    try:
        while process.poll() is None and not any(tmp_path.glob("killed/*/results.csv")):
            time.sleep(0.01)
    finally:
        process.kill()
        process.wait()
    (path,) = tmp_path.glob("killed/*/results.csv")
    before = rows(path)
    assert 0 < len(before) < 24
    # A mark that survives shows that finished rows are kept, and not worked out again.
    path.write_bytes(path.read_bytes().replace(b",burst,", b",kept,"))
    assert main([*sweep, "output=killed"]) == main([*sweep, "output=whole"]) == 0
    expected = rows(*tmp_path.glob("whole/*/results.csv"))
    for row in expected[: len(before)]:
        row["label"] = "kept"
    assert len(expected) == 24
    assert rows(path) == expected


@pytest.mark.skipif(os.name != "posix", reason="submitit needs POSIX signals")
def test_shards_through_submitit_equal_one_local_job(tmp_path):
    (tmp_path / "own.yaml").write_text("defaults: [oracle]")  # a file must reach the jobs too
    sweep = ["sweep", "method=own.yaml", "data.limit=3", *SMALL]
    cluster = ["-m", "hydra/launcher=submitit_local", "shards=2", "shard=range(2)"]
    assert main([*sweep, *cluster, "output=cluster"]) == main([*sweep, "output=local"]) == 0
    assert len(list(tmp_path.glob("cluster/*/shard-*/results.csv"))) == 2
    (sharded,), (whole,) = (gather(tmp_path / name) for name in ("cluster", "local"))
    for row, expected in zip(sharded.rows, whole.rows, strict=True):
        assert row == pytest.approx(expected, abs=1e-3)


def test_the_slurm_config_gives_each_job_one_gpu(capsys):
    assert main(["sweep", "hydra/launcher=slurm", "--cfg", "hydra", "-p", "hydra.launcher"]) == 0
    launcher = yaml.safe_load(capsys.readouterr().out)
    assert launcher["_target_"].endswith("SlurmLauncher")
    assert (launcher["gpus_per_node"], launcher["nodes"]) == (1, 1)


def test_a_bad_file_is_named_and_the_other_jobs_still_run(tmp_path, capsys):
    for folder in ("my music", "noises"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "bad.wav").touch()
    data = ["data=folders", "data.music=my music", "data.noises=noises"]
    assert main(["sweep", "-m", "method=nothing,oracle", *data]) == 1
    assert "bad.wav: the file is empty" in capsys.readouterr().err
    assert len(list(tmp_path.glob("runs/*/failures.csv"))) == 2


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("method=v9", "Could not find 'method/v9'"),
        ("method=v1,v3", "--multirun"),
        ("data.limt=2", "Could not override 'data.limt'"),
        ("data.limit=(", "data.limit"),
        ("seed=${nowhere}", "nowhere"),
        ("data=null", "must be a string"),
        ("device=tpu", "unknown device 'tpu'"),
    ],
)
def test_a_wrong_call_is_one_line(capsys, override, message):
    assert main(["sweep", override]) == 2
    # Hydra puts the overrides of a job that has started before its error.
    (line,) = (x for x in capsys.readouterr().err.splitlines() if "with overrides" not in x)
    assert message in line


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert main(["sweep", "method=nothing", "data.limit=1", *SMALL, "output=~/runs"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["home"]


def test_help_gives_an_example_without_torch():
    script = (
        "import sys; from kamtorch.cli import main;"
        "sys.exit(main(['sweep', '--help']) or main(['table', '-h']) or 'torch' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0
    assert "  kamtorch sweep -m method=" in done.stdout
    assert "  kamtorch table out" in done.stdout


@pytest.mark.parametrize("file", ["oracle.yaml", "my methods/für (1).yml"])
def test_a_method_may_be_a_file_and_takes_overrides(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("defaults: [oracle, _self_]\nmask: {exponent: 1}\n")
    sweep = ["sweep", "data.limit=1", "method.transform.window=0.05", *SMALL]
    assert main([*sweep, "-m", f"method={file},oracle"]) == 0
    assert main([*sweep, "method=oracle", "method.mask.exponent=1", "output=named"]) == 0
    nsdr = {line.title: line.interval("nsdr").mean for line in gather(tmp_path / "runs")}
    assert nsdr[file] == gather(tmp_path / "named")[0].interval("nsdr").mean != nsdr["oracle"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "my own.yaml: not a readable config"),
        ("mask: [", "my own.yaml, line 1: not a readable config"),
        ("defaults: [v9]", "unknown method 'v9'"),
    ],
)
def test_a_bad_method_file_is_one_line(tmp_path, capsys, text, message):
    if text:
        (tmp_path / "my own.yaml").write_text(text)
    assert main(["sweep", "method=my own.yaml"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_sweep_and_table_name_what_the_data_set_passed_over(tmp_path, capsys):
    (tmp_path / "songs/empty").mkdir(parents=True)
    (tmp_path / "songs/one").mkdir()
    for name in ("source-01", "source-02"):
        soundfile.write(tmp_path / f"songs/one/{name}.wav", torch.randn(8000) / 9, 8000)
    for call in (
        ["sweep", "method=nothing", "data=ccmixter", "data.root=songs"],
        ["table", "runs"],
    ):
        assert main(call) == 0
        assert "empty: has no source-01.wav or source-02.wav" in capsys.readouterr().err
