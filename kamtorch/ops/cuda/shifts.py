"""The search over all shifts on CUDA: a matrix product for each, of which the peak is kept."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.cuda import launching
from kamtorch.ops.shifts import peak_products_by_fourier

_MOST_LIMIT = 96  # bins; over more shifts, the FFTs are estimated to cost less
_EXAMPLE_FRAMES = 67, 131  # queries and candidates: more than one tile of each


class Tiling(NamedTuple):
    queries: int = 64  # of one program: 16 for each warp
    candidates: int = 64
    step: int = 32  # bins
    stages: int = 3  # steps that are loaded ahead


def peak_products_by_kernel(
    queries: Tensor,
    candidates: Tensor,
    limit: int,
    tiling: Tiling = Tiling(),  # noqa: B008
) -> Tensor:
    """Both are padded with zeros, so that no load needs a mask."""
    from kamtorch.ops.cuda.shifts_kernel import peak_products

    (batch, height, bins), width = queries.shape, candidates.shape[1]
    spare = -bins % tiling.step
    queries = pad(queries, (limit, spare + limit, 0, -height % tiling.queries))
    candidates = pad(candidates, (0, spare, 0, -width % tiling.candidates))
    result = queries.new_empty(batch, height, width)
    launching.launch(
        peak_products,
        batch * launching.tiles(height, tiling.queries) * launching.tiles(width, tiling.candidates),
        *(queries.contiguous(), candidates.contiguous(), result, height, width),
        bins=bins,
        limit=limit,
        rows=tiling.queries,
        columns=tiling.candidates,
        step=tiling.step,
        num_warps=tiling.queries // 16,
        num_stages=tiling.stages,
    )
    return result


def _sizes(queries: Tensor, candidates: Tensor, limit: int) -> tuple[int, int] | None:
    is_fit = limit <= _MOST_LIMIT and queries.dtype == torch.float32
    return (queries.shape[2], limit) if is_fit else None


def _example(generator: torch.Generator, bins: int, limit: int) -> tuple[Tensor, Tensor, int]:
    queries, candidates = (torch.randn(1, x, bins, generator=generator) for x in _EXAMPLE_FRAMES)
    return queries, candidates, limit


PEAKS = launching.Kernel(
    "search over shifts", peak_products_by_kernel, peak_products_by_fourier, _sizes, _example, 2e-5
)
