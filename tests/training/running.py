"""Run `kamtorch train` in this process."""

import torch

from kamtorch.cli import main
from kamtorch.io.stores.archive import read_archive

TINY = ["data.sample_rate=4000", "data.seconds=2", "data.count=4", "data.events=1", "batch_size=1"]


def train(output, *settings):
    """The file of weights."""
    assert main(["train", *settings, "device=cpu", f"output={output}"]) == 0
    return output / "weights.npz"


def refusal(capsys, output, *settings):
    """The last line of a run that must fail."""
    assert main(["train", *settings, "device=cpu", f"output={output}"]) in (1, 2)
    return capsys.readouterr().err.splitlines()[-1]


def state(output):
    """Every tensor of the checkpoint: the weights, their average and the optimiser's moments."""
    arrays = read_archive(output / "checkpoint.npz", "checkpoint", 2)[1]
    return {name: torch.from_numpy(values) for name, values in arrays.items()}
