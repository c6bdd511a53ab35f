"""`median_of_windows` as one CUDA kernel, which sorts each cell's neighbours in registers.

torch's own median gives each cell a whole thread block, after a gather that copies every neighbour.
"""

import warnings
from functools import cache
from typing import Any

import torch
from torch import Tensor

from kamtorch.ops.median import median_by_gather

_CELLS = 2048  # values that one program sorts
_MOST_NEIGHBOURS = 256


def median_on_cuda(line: Tensor, starts: Tensor, width: int) -> Tensor:
    """By the kernel if it gives the right answer on this machine, and else by a gather."""
    is_fit = starts.shape[2] <= _MOST_NEIGHBOURS and _works(line.device)
    return (median_by_kernel if is_fit else median_by_gather)(line, starts, width)


def median_by_kernel(line: Tensor, starts: Tensor, width: int) -> Tensor:
    """Needs Triton, which torch's CUDA builds for Linux bring."""
    from kamtorch.ops.cuda.median_kernel import medians

    batch, queries, count = starts.shape
    wires = max(1 << (count - 1).bit_length(), 2)
    result, cells = line.new_empty(batch, queries, width), _CELLS // wires
    launch: Any = medians[batch * queries, -(-width // cells)]
    with torch.cuda.device_of(line):
        sizes = line.shape[1], queries, count, width
        launch(line.contiguous(), starts.contiguous(), result, *sizes, wires, cells)
    return result


@cache
def _works(device: torch.device) -> bool:
    generator = torch.Generator().manual_seed(0)
    line = torch.rand(2, 500, generator=generator).log().sub(-0.1).neg().sqrt().to(device)
    starts = torch.randint(400, (2, 3, 6), generator=generator).to(device)
    try:
        fused, plain = (x(line, starts, 100) for x in (median_by_kernel, median_by_gather))
        torch.testing.assert_close(fused, plain, rtol=0, atol=0, equal_nan=True)
    except ImportError:
        return False
    except Exception as error:  # Triton needs a C compiler and a recent GPU, and fails in many ways
        cause = str(error).partition("\n")[0]
        warnings.warn(f"kamtorch uses a slower median on {device}: {cause}", stacklevel=1)
        return False
    return True
