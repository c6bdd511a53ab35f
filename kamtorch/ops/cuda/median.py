"""`median_of_windows` as one CUDA kernel, which sorts each cell's neighbours in registers.

torch's own median gives each cell a whole thread block, after a gather that copies every neighbour.
"""

import torch
from torch import Tensor

from kamtorch.ops.cuda import launching
from kamtorch.ops.median import median_by_gather

_WARP = 32  # threads
_VALUES = 32  # a thread takes several cells until it holds about so many values
_MOST_NEIGHBOURS = 256  # about as many as a thread has registers


def median_by_kernel(line: Tensor, starts: Tensor, width: int) -> Tensor:
    """One warp a program, and a cell in one thread, so that the sort needs no barrier."""
    from kamtorch.ops.cuda.median_kernel import medians

    batch, queries, count = starts.shape
    levels = max((count - 1).bit_length(), 1)
    result, cells = line.new_empty(batch, queries, width), _WARP * max(_VALUES >> levels, 1)
    launching.launch(
        medians,
        batch * queries * launching.tiles(width, cells),
        *(line.contiguous(), starts.int().contiguous(), result, line.shape[1], queries, width),
        count=count,
        levels=levels,
        cells=cells,
        num_warps=1,
    )
    return result


def _sizes(line: Tensor, starts: Tensor, width: int) -> tuple[int, int] | None:
    count = starts.shape[2]
    is_fit = count <= _MOST_NEIGHBOURS and line.shape[1] < 2**31 and line.dtype == torch.float32
    return (count, width) if is_fit else None


def _example(generator: torch.Generator, count: int, width: int) -> tuple[Tensor, Tensor, int]:
    """A share of the values is missing, which rises along the line from none to all."""
    line, chances = torch.randn(2, 2, 2 * width + count, generator=generator)
    line[chances < torch.linspace(-8, 8, line.shape[1])] = torch.nan
    line[:, 0], line[:, 1] = torch.inf, -torch.inf
    starts = torch.randint(width // 4 + count, (2, 2, count), generator=generator)
    starts[:, 1] += width - width // 4
    return line, starts, width


MEDIAN = launching.Kernel("median", median_by_kernel, median_by_gather, _sizes, _example, 0)
