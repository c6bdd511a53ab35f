"""Find the processes that `srun` or `torchrun` started, or start some on this machine.

Lightning's own launcher would run the whole command again, and with it every job of a sweep.
"""

import os
import socket
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from torch import multiprocessing

from kamtorch.errors import KamtorchError

_LOOPBACK = "127.0.0.1"


class Place(NamedTuple):
    """This process's place among those of a run."""

    environment: ClusterEnvironment
    on_node: int = 1  # processes
    nodes: int = 1
    local_rank: int = 0

    @property
    def size(self) -> int:
        return self.on_node * self.nodes


def own_place() -> Place:
    """As the environment's variables say."""
    variables = os.environ
    environment: ClusterEnvironment
    if "LOCAL_WORLD_SIZE" in variables:
        is_torchrun = TorchElasticEnvironment.detect()
        environment = TorchElasticEnvironment() if is_torchrun else LightningEnvironment()
        size, on_node = int(variables["WORLD_SIZE"]), int(variables["LOCAL_WORLD_SIZE"])
    elif "SLURM_PROCID" in variables and "SLURM_NTASKS" in variables:
        with warnings.catch_warnings(action="ignore"):  # advice to use `srun`
            environment = SLURMEnvironment()
        # In a batch script itself, one process runs, however many tasks were asked for.
        if "SLURM_STEP_ID" not in variables and environment.world_size() > 1:
            return Place(LightningEnvironment())
        size = environment.world_size()
        on_node = size // int(variables.get("SLURM_NNODES", 1))
    else:
        return Place(LightningEnvironment())
    return Place(environment, on_node, size // on_node, environment.local_rank())


def in_processes(count: int, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a `function` in `count` new processes, and return what the first one returns."""
    with socket.socket() as probe:
        probe.bind((_LOOPBACK, 0))
        port = probe.getsockname()[1]
    results = multiprocessing.get_context("spawn").SimpleQueue()
    given = count, port, results, function, arguments
    group = multiprocessing.start_processes(_member, given, count, join=False)
    try:
        while not group.join():
            pass
    except (multiprocessing.ProcessExitedException, multiprocessing.ProcessRaisedException):
        if not results.empty() and isinstance(error := results.get(), KamtorchError):
            raise error from None
        raise
    finally:
        for process in group.processes:
            process.kill()
    return results.get()


def _member(
    rank: int, count: int, port: int, results: Any, function: Callable[..., Any], arguments: Any
) -> None:
    variables = {"LOCAL_RANK": rank, "LOCAL_WORLD_SIZE": count, "WORLD_SIZE": count}
    os.environ.update({name: str(value) for name, value in variables.items()})
    os.environ.update(MASTER_ADDR=_LOOPBACK, MASTER_PORT=str(port))
    try:
        result = function(*arguments)
    except KamtorchError as error:
        results.put(error)
        raise
    if rank == 0:
        results.put(result)
