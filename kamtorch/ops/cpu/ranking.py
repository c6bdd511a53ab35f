"""The CPU's choice of the nearest few among many."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from kamtorch.ops.cpu.threads import compiled, spread
from kamtorch.ops.numerics import exact_matmul


@compiled()
def _rank_by_counting(values: np.ndarray, ranks: np.ndarray) -> None:
    """How many values come before each. For a few, this beats a sort: it has no branches."""
    ranks.fill(0)
    for other in range(len(values)):
        value = values[other]
        earlier, later = values[: other + 1], values[other + 1 :]
        low, high = ranks[: other + 1], ranks[other + 1 :]
        for place in range(len(earlier)):
            low[place] += np.int32(value < earlier[place])
        for place in range(len(later)):
            high[place] += np.int32(value <= later[place])


@compiled()
def _smallest(
    rows: np.ndarray,
    penalty: np.ndarray,
    best: np.ndarray,
    places: np.ndarray,
    start: int,
    stop: int,
) -> None:
    size, k = rows.shape[1], best.shape[1]
    groups = min(size, (2 * k + 63) // 64 * 64)
    row, minima = np.empty(size + 1, rows.dtype), np.empty(groups, rows.dtype)
    ranks, chosen = np.empty(size + 1, np.int32), np.empty(size + 1, np.int64)
    for query in range(start, stop):
        given = rows[query]
        minima.fill(np.inf)
        for f in range(size):
            value = given[f] + penalty[f]
            row[f] = value if value == value else np.inf
        for first in range(0, size, groups):
            part = row[first : min(first + groups, size)]
            for f in range(len(part)):
                minima[f] = part[f] if part[f] < minima[f] else minima[f]
        # k groups have a value up to the k-th of their minima, so no greater one is wanted.
        _rank_by_counting(minima, ranks[:groups])
        bound, count = minima[np.argmax(ranks[:groups] == k - 1)], 0
        for f in range(size):
            chosen[count] = f
            count += row[f] < bound
        for f in range(size):
            if count >= k:
                break
            chosen[count] = f
            count += row[f] == bound
        values = row[chosen[:count]]
        _rank_by_counting(values, ranks[:count])
        for f in range(count):
            if ranks[f] < k:
                best[query, ranks[f]], places[query, ranks[f]] = values[f], chosen[f]


def smallest(distances: Tensor, allowed: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """`nearest` for `(batch, queries, candidates)` and flags `(batch, 1, candidates)`."""
    batch, queries, size = distances.shape
    best = distances.new_empty(batch, queries, min(k, size))
    places = torch.empty_like(best, dtype=torch.long)
    penalties = distances.new_zeros(batch, size).masked_fill(~allowed[:, 0], torch.inf)
    for item in zip(distances.detach().contiguous(), penalties, best, places, strict=True):
        spread(partial(_smallest, *(x.numpy() for x in item)), queries)
    return best, places


@compiled(fastmath={"contract"})
def _segment_minima(
    products: np.ndarray,
    norms: np.ndarray,
    penalised: np.ndarray,
    first: int,
    apart: int,
    segment: int,
    best: np.ndarray,
    places: np.ndarray,
    start: int,
    stop: int,
) -> None:
    size, zero = len(penalised), norms.dtype.type(0)
    row = np.full(best.shape[1] * segment, np.inf, norms.dtype)
    for query in range(start, stop):
        frame, inner = first + query, products[query]
        for f in range(size):
            value = (norms[frame] - (inner[f] + inner[f])) + penalised[f]
            row[f] = zero if value < zero else value
        row[max(frame - apart, 0) : frame + apart + 1] = np.inf
        for part in range(best.shape[1]):
            place, least = part * segment, row[part * segment]
            for f in range(place, place + segment):
                place, least = (f, row[f]) if row[f] < least else (place, least)
            best[query, part], places[query, part] = least, place


def segment_minima(
    keys: Tensor, block: slice, valid: Tensor, apart: int, segment: int
) -> tuple[Tensor, Tensor]:
    """`nearest_by_segment`, in one pass over the products."""
    keys = keys.detach()
    products = exact_matmul(keys[:, block], keys.mT)
    norms = torch.linalg.vector_norm(keys, dim=-1).square()
    best = keys.new_empty(*products.shape[:2], -(-keys.shape[1] // segment))
    places = torch.empty_like(best, dtype=torch.long)
    for item in zip(products, norms, norms.where(valid, torch.inf), best, places, strict=True):
        arrays = [x.numpy() for x in item]
        work = partial(_segment_minima, *arrays[:3], block.start, apart, segment, *arrays[3:])
        spread(work, products.shape[1])
    return best, places
