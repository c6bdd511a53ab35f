"""KL-NMF on CUDA: one kernel for each update, which never writes the model or the quotient out."""

from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.ops.cuda import launching
from kamtorch.ops.nmf import FLOOR, factorise_exactly

_MOST_RANK = 224  # a thread holds the sums of half as many templates in its registers
_LEAST_ROWS = 6144  # of a whole batch: 96 programs. Fewer would leave much of a large card idle
_EXAMPLE_FRAMES = 70  # more than one tile


class Tiling(NamedTuple):
    rows: int = 64  # of the factor that a program updates: 16 for each warp
    step: int = 32  # along the axis that is summed over
    depth: int = 32  # along the rank, in the model's product
    columns: int = 32  # along the rank, in the second product
    stages: int = 3  # tiles that are loaded ahead
    branches: bool = True  # see the kernel


_HOPPER = 90  # compute capability
# There both operands of a product pass through registers, so larger tiles would spill.
BEFORE_HOPPER = Tiling(depth=16, columns=16, stages=2, branches=False)


def factorise_by_kernel(
    target: Tensor,
    gains: Tensor,
    templates: Tensor,
    weights: Tensor,
    fixed: int,
    iterations: int,
    floor: float,
    tiling: Tiling | None = None,
) -> tuple[Tensor, Tensor]:
    """Everything is padded with zeros to whole tiles, so that loads are wide and need no mask."""
    tiling = tiling or (Tiling() if launching.capability(target) >= _HOPPER else BEFORE_HOPPER)
    (_, frames, bins), rank = target.shape, gains.shape[-1]
    whole, deep = max(tiling.rows, tiling.step), max(tiling.depth, tiling.columns)
    target = _padded(target, whole, whole)
    gains, by_bin = _padded(gains, whole, deep), _padded(templates.mT, whole, deep)
    shares = _padded(weights[..., None], whole, 1).unflatten(1, (-1, tiling.step)).mT
    # Views of the factors, which the kernel updates in place, as a `basis` for the second product.
    all_templates, free_gains = (
        x.unflatten(1, (-1, tiling.step)).mT for x in (by_bin[..., :rank], gains[..., fixed:rank])
    )
    basis, weighted = (_padded(x, tiling.columns, 1) for x in (all_templates, free_gains))
    for _ in range(iterations):
        _update(target, gains, by_bin, basis, frames, 0, rank, floor, tiling)
        if fixed < rank:
            torch.mul(free_gains, shares, out=weighted[:, :, : rank - fixed])
            _update(target.mT, by_bin, gains, weighted, bins, fixed, rank, floor, tiling)
            basis[:, :, fixed:rank] = all_templates[:, :, fixed:]
    return gains[:, :frames, :rank].contiguous(), by_bin[:, :bins, :rank].mT.contiguous()


def _padded(matrices: Tensor, rows: int, columns: int) -> Tensor:
    """A copy whose sizes are multiples of these."""
    *lead, height, width = matrices.shape
    padded = matrices.new_zeros(*lead, height + -height % rows, width + -width % columns)
    padded[..., :height, :width] = matrices
    return padded


def _update(
    target: Tensor,
    own: Tensor,
    other: Tensor,
    basis: Tensor,
    count: int,
    first: int,
    last: int,
    floor: float,
    tiling: Tiling,
) -> None:
    from kamtorch.ops.cuda.nmf_kernel import update

    batch, rows, length = target.shape
    totals = basis.sum((1, 3))
    launching.launch(
        update,
        batch * rows // tiling.rows,
        *(target, own, other, basis, totals, rows, length, count, floor),
        first=first,
        last=last,
        is_transposed=target.stride(2) != 1,
        rank=own.shape[2],
        groups=basis.shape[2] // tiling.columns,
        tile=tiling.rows,
        step=tiling.step,
        depth=tiling.depth,
        columns=tiling.columns,
        branches=tiling.branches,
        num_warps=tiling.rows // 16,
        num_stages=tiling.stages,
    )


def _plain(*arguments: Tensor | float) -> tuple[Tensor, Tensor]:
    gains, templates = factorise_exactly(*arguments[:-1])  # type: ignore[arg-type]
    return gains.contiguous(), templates.contiguous()


def _sizes(
    target: Tensor, gains: Tensor, templates: Tensor, weights: Tensor, fixed: int, *_: float
) -> tuple[int, int, int] | None:
    rank, rows = gains.shape[-1], len(target) * min(target.shape[1:])
    is_fit = rank <= _MOST_RANK and rows >= _LEAST_ROWS and target.dtype == torch.float32
    is_fit &= target.shape[1] * target.shape[2] < 2**30  # an item is indexed in 32 bits
    return (target.shape[-1], rank, fixed) if is_fit else None


def _example(generator: torch.Generator, bins: int, rank: int, fixed: int) -> tuple:
    shapes = (_EXAMPLE_FRAMES, bins), (_EXAMPLE_FRAMES, rank), (rank, bins), (_EXAMPLE_FRAMES,)
    target, gains, templates, weights = (
        1 + torch.randn(2, *x, generator=generator) ** 2 for x in shapes
    )
    return target * rank, gains, templates, weights, fixed, 1, FLOOR


NMF = launching.Kernel("NMF", factorise_by_kernel, _plain, _sizes, _example, 2e-5)
