"""Share the streams of a training run among the processes that `torchrun` starts."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from typing import NamedTuple

import torch
from torch import Tensor, distributed, nn
from torch.nn.parallel import DistributedDataParallel

from kamtorch.building import choose_device
from kamtorch.errors import KamtorchError, require_count

_TIMEOUT = timedelta(hours=3)  # the others wait while the first process renders the music

Loss = Callable[[], Tensor]


class ProcessGroup(NamedTuple):
    """This process's rank and device, and the number of processes."""

    rank: int
    size: int
    device: torch.device

    def share(self, streams: int) -> range:
        """The streams that this process works on."""
        if require_count("streams", streams) % self.size:
            raise KamtorchError(f"streams is {streams}; {self.size} processes need a multiple")
        return range(self.rank, streams, self.size)

    @contextmanager
    def rank_zero_first(self) -> Iterator[None]:
        """The others enter the block once the first process has left it."""
        if self.size > 1 and self.rank > 0:
            distributed.barrier()
        yield
        if self.size > 1 and self.rank == 0:
            distributed.barrier()

    def mean(self, value: float) -> float:
        """Over all processes, each of which must ask."""
        total = torch.tensor(value, device=self.device)
        if self.size > 1:
            distributed.all_reduce(total)
        return float(total) / self.size


@contextmanager
def process_group(wanted_device: str) -> Iterator[ProcessGroup]:
    """Connect the processes that `torchrun` started, each on its own GPU, if there are any."""
    device, size = choose_device(wanted_device), int(os.environ.get("WORLD_SIZE", 1))
    if size == 1:
        yield ProcessGroup(0, 1, device)
        return
    is_cuda = device.type == "cuda"
    if is_cuda:
        device = choose_device(f"cuda:{os.environ['LOCAL_RANK']}")
        torch.cuda.set_device(device)
    backend = "nccl" if is_cuda and distributed.is_nccl_available() else "gloo"
    distributed.init_process_group(backend, timeout=_TIMEOUT)
    try:
        yield ProcessGroup(distributed.get_rank(), size, device)
    finally:
        distributed.destroy_process_group()


class _LossAsForward(nn.Module):
    """DistributedDataParallel sees only `forward`, but tasks call a network's other methods too."""

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, loss: Loss) -> Tensor:
        return loss()


class MeanGradient:
    """Leaves in a network the gradient of the mean loss of all processes' streams."""

    def __init__(self, network: nn.Module, group: ProcessGroup) -> None:
        self.module: nn.Module = _LossAsForward(network)
        if group.size > 1:
            # A step that leaves a kind of evidence out need not reach every weight.
            self.module = DistributedDataParallel(self.module, find_unused_parameters=True)

    def __call__(self, losses: Sequence[Loss]) -> float:
        """Work this process's streams one after another, and return their mean loss."""
        total = 0.0
        for loss in losses:
            waits = isinstance(self.module, DistributedDataParallel) and loss is not losses[-1]
            with self.module.no_sync() if waits else nullcontext():  # type: ignore[operator]
                part = self.module(loss) / len(losses)
                part.backward()
            total += float(part.detach())
        return total
