"""The CPU's median: a sorting network, run on many bins at once in vector registers."""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from kamtorch.ops.threads import compiled, spread

_LANES = 128  # bins sorted side by side; with 64 neighbours they still fit the L1 cache


@cache
def comparators(count: int) -> np.ndarray:
    """Pairs to compare and swap so that the lower half of `count` values ends up sorted.

    Batcher's merge exchange (Knuth, algorithm 5.2.2 M), less what only orders the upper half.
    """
    pairs = []
    top = stride = 1 << max(0, (count - 1).bit_length() - 1)
    while stride:
        span, phase, distance = top, 0, stride
        while distance > 0:
            pairs += [(i, i + distance) for i in range(count - distance) if i & stride == phase]
            span, phase, distance = span // 2, stride, span - stride
        stride //= 2
    needed, kept = set(range((count + 1) // 2)), []
    for pair in reversed(pairs):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], dtype=np.uint64).reshape(-1, 2)


@compiled()
def _medians(line: np.ndarray, starts: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    count, width = starts.shape[1], out.shape[1]
    wires = np.zeros((count, _LANES), line.dtype)
    missing = np.zeros(_LANES, np.int32)
    infinity = line.dtype.type(np.inf)
    for first in range(0, width, _LANES):
        lanes = min(_LANES, width - first)
        for query in range(len(starts)):
            missing[:] = 0
            for k in range(count):
                source, wire = line[starts[query, k] + first :], wires[k]
                for lane in range(lanes):
                    value = source[lane]
                    missing[lane] += value != value
                    wire[lane] = value if value == value else infinity
            for pair in range(len(pairs)):
                low, high = wires[pairs[pair, 0]], wires[pairs[pair, 1]]
                for lane in range(_LANES):
                    a, b = low[lane], high[lane]
                    low[lane] = a if a < b else b
                    high[lane] = a if a > b else b
            result = out[query, first:]
            for lane in range(lanes):
                present = count - missing[lane]
                result[lane] = wires[(present - 1) >> 1, lane] if present else np.nan


def median_by_network(line: Tensor, starts: Tensor, width: int) -> Tensor:
    """`median_of_windows` for CPU tensors, without gradients."""
    batch, size = line.shape
    if starts.min() < 0 or starts.max() + width > size:  # the compiled loop checks no bounds
        raise IndexError(f"a window of {width} values lies outside a line of {size}")
    flat = line.detach().contiguous().view(-1).numpy()
    rows = (starts + size * torch.arange(batch)[:, None, None]).flatten(0, 1).contiguous().numpy()
    result = line.new_empty(batch, starts.shape[1], width)
    out, pairs = result.view(-1, width).numpy(), comparators(starts.shape[2])
    spread(lambda start, stop: _medians(flat, rows[start:stop], pairs, out[start:stop]), len(rows))
    return result
