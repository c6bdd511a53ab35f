"""One piece of work on a device and on the CPU, as a row of the report."""

import math
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from kamtorch.cli.console import say
from kamtorch.errors import KamtorchError

COLUMNS = ("Check", "Agreement, dB", "Same frames found", "× real time", "Peak, MiB", "Result")
CPU = torch.device("cpu")
OK = "ok"
# Rounding swaps a few neighbours that are almost equally near, so agreement is not perfect.
_LEAST_AGREEMENT = 25.0  # decibels
_LEAST_SAME = 0.98  # share of the frames


class Output(NamedTuple):
    """What was estimated and detected. Both are on the CPU, so the device has finished."""

    values: Tensor
    flags: Tensor | None = None


class Trial(NamedTuple):
    """Work on `seconds` of audio. Unless it is a whole job, its second run is the timed one."""

    on_device: Callable[[], Output]
    on_cpu: Callable[[], Output]
    seconds: float
    is_job: bool = False


def cells(trial: Trial, device: torch.device, watcher: TorchDispatchMode) -> list[str]:
    """The row's cells after its name. The `watcher` sees the operators of the untimed run."""
    expected = trial.on_cpu()
    with _peak_memory(device) as peak, nullcontext() if trial.is_job else watcher:
        first, seconds = timed(trial.on_device)
    result, seconds = (first, seconds) if trial.is_job else timed(trial.on_device)
    decibels, same = agreement(result.values, expected.values), None
    if result.flags is not None and expected.flags is not None:
        same = float((result.flags == expected.flags).float().mean())
    is_near = decibels >= _LEAST_AGREEMENT and (same is None or same >= _LEAST_SAME)
    verdict = OK if result.values.equal(first.values) else "VARIES between runs"
    speed = trial.seconds / seconds
    figures = f"{speed:.{int(speed < 10)}f}", f"{peak() / 2**20:.0f}"
    found = "" if same is None else f"{same:.0%}"
    return [f"{decibels:.0f}", found, *figures, verdict if is_near else "DIFFERS"]


def agreement(result: Tensor, expected: Tensor) -> float:
    """Decibels of the expected values over the difference."""
    if not expected.numel():
        raise KamtorchError("there is nothing to compare")
    error = (result - expected).double().square().sum()
    return float(10 * (expected.double().square().sum() / error).log10()) if error else math.inf


def timed[Result](work: Callable[[], Result]) -> tuple[Result, float]:
    """The result, and the seconds that it took."""
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def failure(error: Exception) -> str:
    """An error as a cell. Its traceback goes to standard error, for the bug report."""
    for line in "".join(traceback.format_exception(error)).splitlines():
        say(line)
    cause = str(error).partition("\n")[0].replace("|", "/")
    return f"{type(error).__name__}: {cause}"


@contextmanager
def _peak_memory(device: torch.device) -> Iterator[Callable[[], int]]:
    """Yields a function for the most bytes that the block has added at once."""
    if device.type != "cuda":
        with _Footprint() as footprint:
            yield lambda: footprint.peak
        return
    before = torch.cuda.memory_allocated(device)
    torch.cuda.reset_peak_memory_stats(device)
    yield lambda: torch.cuda.max_memory_allocated(device) - before


class _Footprint(TorchDispatchMode):
    """The most memory that the tensors made within it hold at once."""

    def __init__(self) -> None:
        super().__init__()
        self.peak = 0
        self._live: WeakKeyDictionary[torch.UntypedStorage, int] = WeakKeyDictionary()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **kwargs or {})
        if not func.is_view:
            for made in result if isinstance(result, tuple | list) else [result]:
                if isinstance(made, Tensor):
                    self._live[made.untyped_storage()] = made.untyped_storage().nbytes()
            self.peak = max(self.peak, sum(self._live.values()))
        return result
