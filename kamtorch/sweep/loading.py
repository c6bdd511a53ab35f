"""Read and mix ahead, while the method works on the mixtures before."""

import math
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import torch
from torch.utils.data import DataLoader, Dataset

from kamtorch.datasets.mixtures import Mixture, MixtureSet
from kamtorch.datasets.protocol import checked_item
from kamtorch.errors import KamtorchError, require_count

ALONE_FROM = 60  # seconds; a batch of longer mixtures would take much memory and save no time
_MOST_WORKERS = 4  # more would only take memory, since mixing is quicker than any method
_LEAST_AHEAD = 2  # mixtures for each worker
# Workers hand their tensors over through here, and a container has 64 MB of it unless told.
_SHARED_MEMORY = Path("/dev/shm")
_SHARED_BYTES_EACH = 2**29  # for each worker: a few whole songs


class Failure(NamedTuple):
    mixture: str
    cause: str


class _Guarded(Dataset[Mixture | Failure]):
    """Turns a bad file into an item, since an exception would end the loader."""

    def __init__(self, dataset: MixtureSet) -> None:
        self.dataset = dataset

    def __getitem__(self, index: int) -> Mixture | Failure:
        try:
            return checked_item(self.dataset, index)
        except (KamtorchError, OSError) as error:
            return Failure(self.dataset.entries[index].name, str(error))


def worker_count(setting: int | str, device: torch.device) -> int:
    """`auto` gives a GPU the cores that would idle. On a CPU the method uses them all."""
    if setting != "auto":
        return require_count("workers", setting, 0)  # type: ignore[arg-type]
    if device.type != "cuda":
        return 0
    count = min(max(usable_cores() - 1, 1), _MOST_WORKERS)
    if _SHARED_MEMORY.is_dir():
        return min(count, shutil.disk_usage(_SHARED_MEMORY).free // _SHARED_BYTES_EACH)
    return count


def usable_cores() -> int:
    """Those that a scheduler or `taskset` has left to this process."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def load_ahead(
    dataset: MixtureSet, order: Sequence[int], device: torch.device, workers: int, batch_size: int
) -> Iterable[Mixture | Failure]:
    """These mixtures one by one. The workers keep a whole batch ready, unless they may be long."""
    is_short = dataset.seconds is not None and dataset.seconds < ALONE_FROM
    workers = min(workers, len(order))
    ahead = math.ceil(batch_size / workers) if workers and is_short else 0
    return DataLoader(
        _Guarded(dataset),
        batch_size=None,
        sampler=order,
        num_workers=workers,
        prefetch_factor=max(ahead, _LEAST_AHEAD) if workers else None,
        pin_memory=device.type == "cuda",
        generator=torch.Generator(),
    )
