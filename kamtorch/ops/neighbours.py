"""Distances between frames, and the search for the nearest."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.backend import can_call_loop, can_call_operator
from kamtorch.ops.blocks import beats_blas, is_worth_fusing
from kamtorch.ops.numerics import (
    for_exact_products,
    without_autocast,
)

# Below this many multiplications, loading the compiled loop costs more than it saves.
_COMPILED_FROM = 2**27
_FEW = 128  # neighbours; the compiled ranking takes time by their square


@without_autocast
def squared_distances(queries: Tensor, candidates: Tensor) -> Tensor:
    """Map rows `(batch, q, size)` and `(batch, c, size)` to squared distances `(batch, q, c)`.

    This is `cdist` by matrix product without its square root, which ranks the same, cannot be
    summed over a context, and has no gradient at zero.
    """
    is_large = queries.shape[1] * candidates.shape[1] * candidates.shape[2] >= _COMPILED_FROM
    if can_call_operator(queries, candidates) and is_large and beats_blas():
        norms = [torch.linalg.vector_norm(x, dim=-1).square() for x in (queries, candidates)]
        distances = torch.ops.kamtorch.inner_products(queries, candidates).mul_(-2)
        return distances.add_(norms[0][..., None]).add_(norms[1][:, None]).clamp_(min=0)
    left, right = for_exact_products(queries), for_exact_products(candidates)
    norms = [torch.linalg.vecdot(rows, rows) for rows in (left, right)]
    distances = torch.baddbmm(norms[0][..., None] + norms[1][:, None], left, right.mT, alpha=-2)
    return distances.clamp(min=0).to(queries.dtype)


def sum_over_context(distances: Tensor, reach: int) -> Tensor:
    """Sum `(batch, q, c, ...)` along its diagonals, which takes `reach` off each end of both axes.

    The result equals the distance between stacks of `2 * reach + 1` frames.
    """
    if reach == 0:
        return distances
    span = 2 * reach + 1
    return distances.unfold(1, span, 1).unfold(2, span, 1).diagonal(0, -2, -1).sum(-1)


def nearest(distances: Tensor, allowed: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """The `k` smallest allowed distances along the last axis, nearest first, and their places.

    With fewer candidates than `k`, the distances left over are infinite.
    """
    is_one_row = distances.ndim == allowed.ndim == 3 and allowed.shape[1] == 1
    if is_one_row and 0 < k <= _FEW and is_worth_fusing(distances):
        from kamtorch.ops.cpu import ranking

        return ranking.smallest(distances, allowed, k)
    masked = distances.masked_fill(~allowed, torch.inf)
    smallest, places = masked.topk(min(k, masked.shape[-1]), largest=False)
    return smallest, places


def nearest_by_segment(
    keys: Tensor, block: slice, valid: Tensor, apart: int, segment: int
) -> tuple[Tensor, Tensor]:
    """For a `block` of `(batch, frames, size)`, each segment's nearest frame: distances, places.

    Only `valid` frames count that are more than `apart` away.
    """
    if can_call_loop(keys) and keys[0, block].numel() * keys.shape[1] >= _COMPILED_FROM:
        from kamtorch.ops.cpu import ranking

        return ranking.segment_minima(keys, block, valid, apart, segment)
    places = torch.arange(keys.shape[1], dtype=torch.int32, device=keys.device)
    is_near = (places[block, None] - places).abs_() <= apart
    distances = squared_distances(keys[:, block], keys)
    distances = distances.masked_fill(is_near | ~valid[:, None], torch.inf)
    padded = pad(distances, (0, -len(places) % segment), value=torch.inf)
    best, within = padded.unflatten(-1, (-1, segment)).min(-1)
    return best, places[::segment] + within
