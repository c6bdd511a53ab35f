"""A sweep on a real scheduler, from its first failures to its end."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from kamtorch import load_results
from kamtorch.cli import main
from tests.sweep.cluster import running_cluster, slurm, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs SLURM")]

# Each job meets its fate at its second mixture, the first time that it gets there.
MODEL = """
import time
from pathlib import Path

def halve(audio, fate):
    with Path(f"{fate}.calls").open("a") as calls:
        calls.write("x ")
    if len(Path(f"{fate}.calls").read_text().split()) == 2:
        if fate == "crash":
            raise RuntimeError("my bug")
        time.sleep(600)
    return audio / 2
"""
SWEEP = ["sweep", "-m", "hydra/launcher=slurm", "method=fated.yaml", "batch_size=1"]
SWEEP += ["data.limit=3", "data.seconds=1", "data.events=1"]
SWEEP += ["data.sample_rate=8000", "device=cpu"]


def calls(fate):
    path = Path(f"{fate}.calls")
    return path.read_text().split() if path.exists() else []


def test_an_array_survives_a_time_limit_a_cancel_and_a_crash(tmp_path, monkeypatch, capsys):
    def status():
        main(["status", "runs"])
        said = capsys.readouterr().out
        return {
            fate: state for state, fate in re.findall(r"^(\w+) .*fate=(\w+)$", said, re.M)
        }, said

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    Path("fated.py").write_text(MODEL)
    Path("fated.yaml").write_text("_target_: fated.halve\nfate: none\n")
    with running_cluster() as ended, Path("said").open("w") as log:
        fates = "method.fate=cancel,crash,timeout"
        sweep = subprocess.Popen([sys.executable, "-m", "kamtorch", *SWEEP, fates], stderr=log)
        try:
            assert wait_until(lambda: len(calls("timeout")) == 2 or sweep.poll() is not None)
            late = "jobid=1_2"
            slurm("scontrol", "update", late, "TimeLimit=1")  # within the 2 minutes of warning
            assert wait_until(lambda: len(calls("cancel")) == 2)
            assert status()[0]["cancel"] == "running"
            slurm("scancel", "1_0")
            assert wait_until(lambda: slurm("squeue", "-h", "-j", "1_2", "-o", "%T") == "PENDING")
            assert status()[0]["timeout"] == "queued"
            slurm("scontrol", "update", late, "TimeLimit=60", "StartTime=now")
            assert sweep.wait(300) == 1
        finally:
            sweep.kill()
        said = Path("said").read_text()
        assert "job 1_0 failed: it was cancelled" in said and "Traceback" not in said
        assert "job 1_1 failed: RuntimeError: my bug" in said
        assert "given a GPU, but runs on the CPU" in said
        assert 'fated.py", line 10' in next(Path("runs").rglob("1_1_0_log.err")).read_text()
        assert wait_until(lambda: not slurm("squeue", "--noheader"))
        states = re.findall(r"JobState=(\w+).*ArrayTaskId=(\d)", ended.read_text())
        assert {x: state for state, x in states} == {
            "0": "CANCELLED",
            "1": "FAILED",
            "2": "COMPLETED",
        }
        states, said = status()
        assert states == {"cancel": "stopped", "crash": "failed", "timeout": "done"}
        assert "RuntimeError: my bug" in said and "to resume: " in said

        assert main([*SWEEP, "method.fate=cancel,crash", "wait=false"]) == 0
        assert "submitted 2 jobs" in capsys.readouterr().err
        assert wait_until(lambda: not slurm("squeue", "--noheader"))
        assert set(status()[0].values()) == {"done"}
    # Only the mixture that was interrupted has been worked on twice.
    assert [len(calls(fate)) for fate in ("cancel", "crash", "timeout")] == [4, 4, 4]
    assert len(load_results("runs")) == 9
