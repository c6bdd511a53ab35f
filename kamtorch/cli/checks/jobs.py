"""`kamtorch sweep` and `kamtorch train` on synthetic data, in a folder that is thrown away."""

import csv
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

from kamtorch.cli.checks.material import CLIP, Material
from kamtorch.cli.checks.trials import CPU, Output, Trial
from kamtorch.cli.commands import sweep, train
from kamtorch.errors import KamtorchError

_SWEEPS = {"default": "synthetic", "v3": "synthetic", "vocals": "synthetic-songs"}  # method: data
_COMPARED = 2  # mixtures, at most, that the CPU scores too
_TRAINED = "default"
_TRAINING = "steps=1", "batch_size=1", "data.count=2"
_TRAINING_SECONDS = 3


def sweep_trials(material: Material, device: torch.device) -> dict[str, Callable[[], Trial]]:
    """A sweep of one batch for each of a few methods, by the name of its row."""

    def trial(method: str) -> Trial:
        count, scores = material.batch_size, partial(_scores, method, material)
        on_cpu = partial(scores, CPU, min(count, _COMPARED))
        return Trial(partial(scores, device, count), on_cpu, CLIP * count, is_job=True)

    return {f"sweep {method}": partial(trial, method) for method in _SWEEPS}


def training_trials(material: Material, device: torch.device) -> dict[str, Callable[[], Trial]]:
    """A step of the default's networks, or nothing where Lightning is not installed."""
    on_device, on_cpu = (partial(_losses, material, each) for each in (device, CPU))
    trial = partial(Trial, on_device, on_cpu, _TRAINING_SECONDS, is_job=True)
    return {f"train {_TRAINED}": trial} if find_spec("lightning") else {}


def _scores(method: str, material: Material, device: torch.device, limit: int) -> Output:
    """The first mixtures' scores, as ratios of amplitudes."""
    data = f"data={_SWEEPS[method]}", f"data.seconds={CLIP}", f"data.count={material.batch_size}"
    settings = f"method={method}", *data, f"data.limit={limit}", f"batch_size={limit}"
    with _finished(sweep.main, material, device, *settings) as folder:
        rows = sorted(_rows(folder, "results.csv"), key=lambda row: row["mixture"])
    if len(rows) != limit:
        raise KamtorchError(f"{len(rows)} of {limit} mixtures were scored on {device}")
    scores = [float(x) for row in rows[:_COMPARED] for key, x in row.items() if x and "sdr" in key]
    return Output(10 ** (torch.tensor(scores) / 20))


def _losses(material: Material, device: torch.device) -> Output:
    """The step's loss, and those of the validation before and after it."""
    settings = f"method={_TRAINED}", *_TRAINING, f"data.seconds={_TRAINING_SECONDS}"
    with _finished(train.main, material, device, *settings) as folder:
        rows = _rows(folder, "metrics.csv")
    losses = [float(x) for row in rows for key, x in row.items() if x and "loss" in key]
    return Output(torch.tensor(losses))


@contextmanager
def _finished(
    command: Callable[[list[str]], int], material: Material, device: torch.device, *settings: str
) -> Iterator[Path]:
    """Run a command without its messages, and yield the folder of its output."""
    with TemporaryDirectory() as folder:
        common = f"data.sample_rate={material.rate}", f"device={device}", f"output={folder}"
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
            status = command([*settings, *common])
        if status:
            raise KamtorchError(" ".join(said.getvalue().splitlines()[-1:]))
        yield Path(folder)


def _rows(folder: Path, name: str) -> list[dict[str, str]]:
    (path,) = folder.rglob(name)
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
