"""Whether compiled loops may run: numba's on a CPU, and Triton's on CUDA."""

import os

import torch
from torch import Tensor

from kamtorch.errors import require_choice
from kamtorch.ops.numerics import constant_in_graphs, is_plain_cpu, needs_gradient, suits_cpu_loops


@constant_in_graphs
def loops_are_on() -> bool:
    """False under `KAMTORCH_BACKEND=torch`, and under numba's own `NUMBA_DISABLE_JIT`."""
    backend = os.environ.get("KAMTORCH_BACKEND") or "auto"
    is_auto = require_choice("KAMTORCH_BACKEND", backend, "auto", "torch") == "auto"
    return is_auto and os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0")


def can_call_loop(*tensors: Tensor) -> bool:
    """Whether a compiled CPU loop may read these tensors' memory."""
    return is_plain_cpu(*tensors) and loops_are_on()


def can_call_operator(*tensors: Tensor) -> bool:
    """The same for a loop that is an operator of torch, which a traced graph can hold too."""
    return suits_cpu_loops(*tensors) and loops_are_on()


def can_call_kernel(*tensors: Tensor) -> bool:
    """Whether a Triton kernel may do the work. `meta` stands in for a GPU in estimates."""
    is_single = all(x.dtype in (torch.float32, torch.complex64) for x in tensors)
    if not is_single or not all(x.is_cuda or x.is_meta for x in tensors):
        return False
    is_batched = not torch.compiler.is_compiling() and any(  # by `vmap`
        map(torch._C._functorch.is_functorch_wrapped_tensor, tensors)
    )
    return not is_batched and not needs_gradient(*tensors) and loops_are_on()
