"""The CPU's search for each segment's nearest frame."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from kamtorch.ops.cpu.threads import compiled, spread
from kamtorch.ops.numerics import exact_matmul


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
