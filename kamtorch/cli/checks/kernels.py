"""The Triton kernels: whether each is in use, and its speed on the methods' own work."""

from collections import defaultdict
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from kamtorch.cli.checks.trials import OK, failure, timed
from kamtorch.ops import KERNELS

COLUMNS = ("Kernel", "In use", "Sizes checked", "Kernel, ms", "Plain torch, ms", "Result")
_RUNS = 3  # of which the fastest counts


class KernelCalls(TorchDispatchMode):
    """Notes the sizes at which each kernel is called on CUDA, and keeps its largest call."""

    def __init__(self) -> None:
        super().__init__()
        self._sizes: dict[str, set[tuple]] = defaultdict(set)
        self._largest: dict[str, tuple] = {}

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.overloadpacket.__name__
        is_kernel = func.namespace == "kamtorch" and name in KERNELS and args[0].is_cuda
        if is_kernel and (sizes := KERNELS[name].sizes(*args)) is not None:
            self._sizes[name].add(sizes)
            self._largest[name] = max(args, self._largest.get(name, ()), key=_elements)
        return func(*args, **kwargs or {})

    def cells(self, name: str, device: torch.device) -> list[str]:
        """A kernel's row after its name. It is in use at the sizes where it agrees with the CPU."""
        kernel, sizes, errors = KERNELS[name], sorted(self._sizes[name]), []
        if not sizes:
            return ["not called", "0", "", "", OK]
        for each in sizes:
            try:
                kernel.check(device, each)
            except ImportError:
                return ["no: Triton is not installed", "0", "", "", OK]
            except Exception as error:  # whatever it is, it belongs in the report
                errors.append(f"at {each}: {failure(error)}")
        if errors:
            used = len(sizes) - len(errors)
            return [f"at {used} sizes" if used else "no", str(len(sizes)), "", "", errors[0]]
        works = (partial(work, *self._largest[name]) for work in (kernel.fused, kernel.plain))
        return ["yes", str(len(sizes)), *(_milliseconds(x, device) for x in works), OK]


def _elements(arguments: tuple) -> int:
    return sum(x.numel() for x in tree_leaves(arguments) if isinstance(x, Tensor))


@torch.no_grad()
def _milliseconds(work: partial, device: torch.device) -> str:
    def finished() -> None:
        work()
        torch.cuda.synchronize(device)

    return f"{1000 * min(timed(finished)[1] for _ in range(_RUNS)):.2f}"
