"""Resuming, stopping, logging, and several processes."""

import csv
import os
import signal
import sys

import pytest
import torch

import kamtorch
from kamtorch.cli import main
from kamtorch.io.stores.archive import read_archive
from kamtorch.io.stores.weights import load_weights
from tests.training.running import TINY, refusal, state, train


@pytest.fixture
def own(tmp_path):
    """The settings of a short run of a module of one's own."""
    (tmp_path / "own.yaml").write_text("_target_: tests.training.own.Filter\n")
    return [f"method={tmp_path / 'own.yaml'}", *TINY, "validation.every=2", "steps=5", "rate=0.01"]


def logged(output):
    return list(csv.DictReader((output / "logs/version_0/metrics.csv").read_text().splitlines()))


def test_a_longer_run_goes_on_as_if_unbroken_and_a_finished_one_does_nothing(own, tmp_path, capsys):
    train(tmp_path / "broken", *own, "steps=3", "averaging=0.5")
    for _ in range(2):
        train(tmp_path / "broken", *own, "averaging=0.5", "workers=1")
    assert capsys.readouterr().err.count("going on from step") == 1
    train(tmp_path / "whole", *own, "averaging=0.5")
    torch.testing.assert_close(
        state(tmp_path / "broken"), state(tmp_path / "whole"), rtol=0, atol=0
    )
    assert [row["step"] for row in logged(tmp_path / "whole")] == ["0", "2", "4", "5"]


def test_a_checkpoint_is_refused_and_kept_once_what_made_it_has_changed(
    own, tmp_path, monkeypatch, capsys
):
    def refused(cause, *more):
        said = refusal(capsys, tmp_path, *own, "cool_down=1", *more)
        assert f"checkpoint.npz: {cause} changed" in said

    train(tmp_path, *own, "cool_down=1")
    before = (tmp_path / "checkpoint.npz").read_bytes()
    refused("rate, loss", "rate=0.1", "loss.ceiling=20")
    refused("streams", "streams=2")
    refused("steps", "steps=6")
    refused("data", "data.snr=3")
    with monkeypatch.context() as upgraded:
        upgraded.setattr(kamtorch, "__version__", "99")
        refused("the code")
    assert (tmp_path / "checkpoint.npz").read_bytes() == before
    train(tmp_path, *own, "steps=6", "resume=anyway")
    assert "going on from step 5" in capsys.readouterr().err


def test_a_run_that_gets_worse_stops_early_and_keeps_its_best_weights(own, tmp_path):
    weights = train(tmp_path, *own, "rate=5", "warm_up=1", "steps=50", "patience=2")
    losses = [float(row["validation_loss"]) for row in logged(tmp_path)]
    assert len(losses) == 3 and min(losses) == losses[0]
    assert read_archive(weights, "weights", 1)[0]["notes"]["step"] == 0


@pytest.mark.skipif(not torch.distributed.is_available(), reason="needs torch.distributed")
def test_two_processes_train_and_validate_as_one_does(own, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    own += ["data.count=8", "validation.share=0.3"]  # three mixtures, so one process has fewer
    train(tmp_path / "two", *own, "processes=2", "streams=4")
    train(tmp_path / "one", *own, "streams=4")
    torch.testing.assert_close(
        state(tmp_path / "two"), state(tmp_path / "one"), rtol=1e-3, atol=1e-5
    )
    two, one = ([float(x["validation_loss"]) for x in logged(tmp_path / n)] for n in ("two", "one"))
    assert two == pytest.approx(one, abs=1e-3) and one[-1] < one[0]


@pytest.mark.skipif(os.name != "posix", reason="needs SLURM's signal")
def test_slurms_warning_saves_a_checkpoint_and_requeues(own, tmp_path, monkeypatch):
    scontrol = tmp_path / "scontrol"
    scontrol.write_text('#!/bin/sh\necho "$@" > asked\ncp out/checkpoint.npz saved.npz\n')
    scontrol.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    own.append("validation.every=9")
    with monkeypatch.context() as job:
        job.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        for name, value in {
            "NTASKS": 1,
            "PROCID": 0,
            "LOCALID": 0,
            "NODEID": 0,
            "JOB_ID": 7,
        }.items():
            job.setenv(f"SLURM_{name}", str(value))
        job.setenv("SIGNAL_IN_STEP_3", "SIGUSR1")
        train(tmp_path / "out", *own)
    assert (tmp_path / "asked").read_text() == "requeue 7\n"
    unbroken = state(tmp_path / "out")
    (tmp_path / "saved.npz").replace(tmp_path / "out/checkpoint.npz")
    train(tmp_path / "out", *own)
    torch.testing.assert_close(state(tmp_path / "out"), unbroken, rtol=0, atol=0)


@pytest.fixture
def interruptible():
    """A shell starts a background job with Ctrl-C ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("interruptible")
def test_an_interrupted_run_says_so_and_keeps_its_checkpoint(own, tmp_path, monkeypatch):
    monkeypatch.setenv("SIGNAL_IN_STEP_3", "SIGINT")
    before = signal.getsignal(signal.SIGINT)
    assert main(["train", *own, f"output={tmp_path}"]) == 130
    assert state(tmp_path) and signal.getsignal(signal.SIGINT) == before


def test_each_job_of_a_sweep_has_its_own_folder_and_tensorboard_log(own, tmp_path):
    train(tmp_path / "out", "-m", *own, "seed=0,1", "steps=1", "logger=tensorboard")
    first, second = map(load_weights, (tmp_path / "out").glob("own-*/weights.npz"))
    assert not first["unused.weight"].equal(second["unused.weight"])
    logs = (tmp_path / "out").glob("own-*/logs/events.*")
    assert sum(b"validation_loss" in path.read_bytes() for path in logs) == 2


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("steps=0", "steps is 0"),
        ("learn=layer", "'layer' cannot be learned; this method offers layers, unused"),
        ("learn=unused", "unused.weight has no effect"),
        ("data.limit=1", "holds back every recording"),
        ("data=corpus", "Could not override 'data.count'"),
        ("method._target_=tests.training.own.Unstable", "gradient was NaN"),
        ("method._target_=torch.nn.Identity", "no parameter or setting"),
        ("+trainer.speed=2", "unexpected keyword argument 'speed'"),
    ],
)
def test_a_wrong_setting_is_named(own, tmp_path, capsys, setting, message):
    assert message in refusal(capsys, tmp_path, *own, setting)


def test_the_processes_must_share_the_streams_evenly(own, tmp_path, capsys):
    assert "streams is 3; 2 processes" in refusal(
        capsys, tmp_path, *own, "streams=3", "processes=2"
    )


def test_no_input_is_replaced(own, tmp_path, capsys):
    weights = train(tmp_path, *own, "steps=1")
    (tmp_path / "checkpoint.npz").unlink()
    for setting in (f"weights={weights}", f"method={tmp_path / 'method.yaml'}"):
        assert "is an input of this run" in refusal(capsys, tmp_path, *own, setting)


def test_without_lightning_the_command_says_what_to_install(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "lightning", None)
    assert f"'kamtorch[train]' torch=={torch.__version__}" in refusal(capsys, tmp_path, "steps=1")
