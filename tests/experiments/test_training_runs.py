"""Training in several processes, and from a checkpoint."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from hydra import compose, initialize_config_module

import kamtorch
from experiments.training.loop import train
from experiments.training.parallel import ProcessGroup
from experiments.training.signals import RATE
from kamtorch import KamtorchError
from kamtorch.io.stores.archive import read_archive, write_archive

SMALL = ["rendered=0", "sung=0", "sampler.seconds=[3,3]", "sampler.short_share=0", "warm_up=1"]
SMALL += ["device=cpu", "bfloat16=false", "steps=2", "cool_down=0"]


@pytest.fixture
def settings(tmp_path):
    """Overrides for a short run on a corpus of noise."""
    root, random = tmp_path / "corpus", np.random.default_rng(0)
    root.mkdir()
    with (root / "credits.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["file", "kind", "label", "split", "recording", "licence"])
        for kind, seconds in (("varied", 5), ("speech", 3), ("interference", 0.4)):
            soundfile.write(root / f"{kind}.wav", random.normal(0, 0.1, int(seconds * RATE)), RATE)
            writer.writerow([f"{kind}.wav", kind, "cough", "train", kind, "CC0-1.0"])

    def settings(output, *more):
        folders = {"corpora": f"['{root}']", "cache": f"'{tmp_path}'"}
        folders["output"] = f"'{tmp_path / output}'"
        return ["task=detector", *SMALL, *(f"{key}={x}" for key, x in folders.items()), *more]

    return settings


def run(overrides):
    with initialize_config_module("experiments.training.conf", version_base="1.3"):
        return train(compose("train", overrides)).with_suffix(".checkpoint.npz")


def state(checkpoint):
    arrays = read_archive(checkpoint, "checkpoint", 1)[1]
    return {name: torch.from_numpy(values) for name, values in arrays.items()}


@pytest.mark.skipif(not torch.distributed.is_available(), reason="needs torch.distributed")
@pytest.mark.parametrize(
    ("task", "streams"),
    [(["task=repair"], 2), (["task=floor-detector", "ahead=1", "task.batch=2"], 4)],
    ids=["several methods", "replay, two streams each"],
)
def test_two_processes_train_the_weights_of_one(settings, tmp_path, task, streams):
    more = [*task, f"++streams={streams}"]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    torchrun += ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    done = subprocess.run(
        [*torchrun, "-m", "experiments.training", *settings("two", *more)],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout.count("step 2:")) == (0, 1), done.stderr
    (two,) = (tmp_path / "two").glob("*.checkpoint.npz")
    together, alone = state(run(settings("one", *more))), state(run(settings("alone", *task)))
    torch.testing.assert_close(state(two), together, rtol=1e-3, atol=1e-4)
    assert not all(torch.allclose(together[x], alone[x], rtol=1e-2, atol=1e-3) for x in alone)


def test_the_processes_must_share_the_streams_evenly():
    group = ProcessGroup(1, 2, torch.device("cpu"))
    assert list(group.share(4)) == [1, 3]
    with pytest.raises(KamtorchError, match="streams is 3; 2 processes"):
        group.share(3)


def test_a_longer_run_goes_on_from_a_corpus_that_has_moved(settings, tmp_path, capsys):
    run(settings("broken", "steps=1"))
    moved = shutil.copytree(tmp_path / "corpus", tmp_path / "moved")
    resumed = run(settings("broken", f"corpora=['{moved}']", "save_every=1"))
    assert capsys.readouterr().out.count("step 1:") == 1
    torch.testing.assert_close(state(resumed), state(run(settings("whole"))), rtol=0, atol=0)


def test_a_checkpoint_is_refused_and_kept_once_what_made_it_has_changed(
    settings, tmp_path, monkeypatch
):
    def refused(cause, *more):
        with pytest.raises(KamtorchError, match=rf"checkpoint\.npz: {cause} changed"):
            run(settings("out", "cool_down=1", *more))

    checkpoint = run(settings("out", "cool_down=1"))
    before = checkpoint.read_bytes()
    refused("seed, classes", "seed=5", "classes=[cough]")
    refused("task", "task.false_alarm_weight=2")
    refused("streams", "++streams=2")
    refused("steps", "steps=3")
    with monkeypatch.context() as upgraded:
        upgraded.setattr(kamtorch, "__version__", "99")
        refused("the code")
    soundfile.write(tmp_path / "corpus/interference.wav", np.full(9000, 0.1), RATE)
    refused("the recordings")
    assert checkpoint.read_bytes() == before
    run(settings("out", "steps=3", "++resume=anyway"))
    assert read_archive(checkpoint, "checkpoint", 1)[0]["step"] == 3


def test_an_older_checkpoint_is_checked_by_the_notes_of_its_weights(settings):
    checkpoint = run(settings("out", "steps=1"))
    arrays = read_archive(checkpoint, "checkpoint", 1)[1]
    write_archive(checkpoint, "checkpoint", 1, {"step": 1}, arrays)
    with pytest.raises(KamtorchError, match="seed changed"):
        run(settings("out", "seed=5"))
    assert read_archive(run(settings("out")), "checkpoint", 1)[0]["step"] == 2
