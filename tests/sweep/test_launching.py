import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

from kamtorch.cli import main
from kamtorch.sweep import launching
from kamtorch.sweep.launching import given_gpus, gpus_of_job
from kamtorch.sweep.tables import gather

pytestmark = pytest.mark.skipif(os.name != "posix", reason="submitit needs POSIX signals")

SMALL = ["data.sample_rate=8000", "data.seconds=1", "data.events=1", "device=cpu"]
LOCAL = ["sweep", "-m", "hydra/launcher=submitit_local", "method=oracle", *SMALL]
SLURM = ["sweep", "-m", "hydra/launcher=slurm", "method=nothing,oracle"]
STAGE = """
import os, time
from pathlib import Path
from kamtorch import KamtorchError
from kamtorch.stages import RatioMask

class Mask(RatioMask):
    def forward(self, *arguments):
        Path(f"{os.getpid()}.seen").write_text(os.environ["CUDA_VISIBLE_DEVICES"])
        %s
        return super().forward(*arguments)
"""


@pytest.fixture
def watching(tmp_path, monkeypatch):
    """An override for a stage that notes its process and its GPUs, and then runs a statement."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    def watching(statement):
        Path("watching.py").write_text(STAGE % statement)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, "watching", raising=False)
        return "method.mask._target_=watching.Mask"

    return watching


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Stand-ins for SLURM's commands, which note their arguments and run nothing."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    for name in ("sbatch", "srun", "sacct", "scancel"):
        Path(name).write_text(f'#!/bin/sh\necho "$@" >> {name}.log\necho Submitted batch job 7\n')
        Path(name).chmod(0o755)

    def stopped_by(number):
        def wait(self, jobs):
            raise KeyboardInterrupt(number)

        monkeypatch.setattr(launching._Executor, "_wait", wait)

    return stopped_by


def wait_until(condition):
    deadline = time.monotonic() + 300  # only so that a fault cannot hang the suite
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.1)
    return condition()


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True).stdout
    return state.strip()[:1] not in (b"", b"Z")


@pytest.mark.parametrize(
    ("visible", "count", "expected"),
    [
        ("2,3", 1, ["2", "3", "2"]),
        ("4, 5,6,7", 2, ["4,5", "6,7", "4,5"]),
        ("GPU-8932f937", 2, ["GPU-8932f937"] * 3),
        ("", 1, [""] * 3),
        (None, 1, ["0", "1", "2"]),
    ],
)
def test_jobs_take_the_given_gpus_in_turn(monkeypatch, visible, count, expected):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 8)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if visible is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert [",".join(gpus_of_job(job, count, given_gpus())) for job in range(3)] == expected


def test_the_tasks_of_a_job_divide_its_shard_and_its_gpus(job, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    whole = job("oracle", "shards=2", "shard=1")
    tasks = [whole.for_task(rank, 3, rank) for rank in range(3)]
    assert [list(task.shard(10)) for task in tasks] == [[1, 7], [3, 9], [5]]
    assert [task.config["device"] for task in tasks] == ["cuda:0", "cuda:1", "cuda:0"]
    assert job("oracle", "device=cpu").for_task(1, 2, 1).config["device"] == "cpu"


def test_local_jobs_each_get_one_of_the_users_gpus(watching, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,GPU-b")
    assert main([*LOCAL, watching("pass"), "data.limit=1", "seed=0,1"]) == 0
    assert sorted(path.read_text() for path in Path().glob("*.seen")) == ["5", "GPU-b"]


def test_a_job_with_two_gpus_runs_two_tasks_and_fails_if_either_does(watching, monkeypatch, capsys):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,6,7")
    stage = watching("if os.environ['SUBMITIT_LOCAL_GLOBALID'] == '1': raise KamtorchError('no')")
    assert main([*LOCAL, stage, "data.limit=3", "hydra.launcher.gpus_per_node=2"]) == 1
    assert [path.read_text() for path in Path().glob("*.seen")] == ["5,6"] * 2
    assert [row["recording"] for row in gather(Path())[0].rows] == ["tune-000", "tune-002"]
    assert "shard-1-of-2/failures.csv" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_stopping_a_sweep_stops_its_local_jobs(watching, name):
    command = [sys.executable, "-m", "kamtorch", *LOCAL, watching("time.sleep(600)")]
    with Path("log").open("w") as log:
        sweep = subprocess.Popen(
            command,
            stderr=log,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        assert wait_until(lambda: any(Path().glob("*.seen")) or sweep.poll() is not None)
        (job,) = (int(path.stem) for path in Path().glob("*.seen"))
        # Ctrl-C goes to all the processes of a terminal.
        (os.killpg if name == "SIGINT" else os.kill)(sweep.pid, getattr(signal, name))
        sweep.wait()
        assert wait_until(lambda: not is_running(job)) if name == "SIGKILL" else not is_running(job)
        assert "Traceback" not in Path("log").read_text()
    except BaseException:
        os.killpg(sweep.pid, signal.SIGKILL)
        raise


def test_stopping_a_sweep_cancels_its_slurm_jobs_which_have_a_task_for_each_gpu(slurm):
    slurm(signal.SIGTERM)
    assert main([*SLURM, "hydra.launcher.gpus_per_node=4"]) == 128 + signal.SIGTERM
    assert Path("scancel.log").read_text().split() == ["7_0", "7_1"]
    (script,) = Path("runs").rglob("7_submission.sh")
    assert {"--gpus-per-node=4", "--ntasks-per-node=4"} <= set(script.read_text().split())


def test_a_lost_connection_leaves_slurm_jobs_in_the_queue(slurm):
    slurm(signal.SIGHUP)
    assert main(SLURM) == 128 + signal.SIGHUP
    assert Path("sbatch.log").exists() and not Path("scancel.log").exists()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (["sweep", "hydra/launcher=slurm"], "takes effect only with -m"),
        (["sweep", "wait=false"], "wait=false needs"),
        ([*SLURM, "data.snr=0,999"], "snr is 999"),
        ([*SLURM, "shards=2", "shard=0,2"], "shards is only 2"),
        ([*SLURM, "data=folders", "data.music=bad", "data.noises=bad"], "a.wav: the file is empty"),
    ],
)
def test_a_wrong_call_neither_runs_here_nor_reaches_the_queue(slurm, capsys, call, message):
    Path("bad").mkdir()
    Path("bad/a.wav").touch()
    assert main(call) == 2
    assert message in capsys.readouterr().err
    assert not Path("sbatch.log").exists() and not list(Path().rglob("job.json"))
