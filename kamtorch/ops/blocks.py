"""Cut work into pieces that fit the memory, or a CPU's caches."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from kamtorch.ops.backend import can_call_loop
from kamtorch.ops.numerics import constant_in_graphs, is_plain_cpu

# For each item of a batch, so that the number of blocks does not depend on the batch's size.
BLOCK_ELEMENTS = 2**24
# From this many samples an item, a whole batch's spectrograms fall out of a CPU's caches.
_ITEM_BY_ITEM_FROM = 2**18
_GPU_ITEMS = 8  # so many full blocks at once keep a GPU busy, in a few gigabytes
_FUSED_FROM = 2**19  # values; for fewer, loading a compiled loop costs more than it saves
_SIZES_AN_OCTAVE = 4  # so that padding adds a quarter at most
_LEAST_STEP = 16  # between small sizes, where padding costs next to nothing


def rounded_up(size: int) -> int:
    """One of few sizes. FFTs and convolutions keep a plan for each, which costs time and memory."""
    return size + -size % max(2 ** size.bit_length() // (2 * _SIZES_AN_OCTAVE), _LEAST_STEP)


def blocks(count: int, elements_each: int, budget: int = BLOCK_ELEMENTS) -> list[slice]:
    """Cut `count` rows into slices that hold at most `budget` elements, or one row."""
    size = max(1, budget // max(1, elements_each))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def cached_blocks(
    count: int, elements_each: int, like: Tensor, cpu: int = 2**20, gpu: int = 2**26
) -> list[slice]:
    """`blocks` of `cpu` elements an item, which stay in the cache, or of `gpu` on a GPU.

    There, the items of a large batch `like` share the budget of `_GPU_ITEMS`.
    """
    shared = gpu * _GPU_ITEMS // max(len(like), _GPU_ITEMS)
    return blocks(count, elements_each, cpu if like.device.type == "cpu" else shared)


def is_worth_fusing(first: Tensor, *others: Tensor) -> bool:
    """Whether a compiled CPU loop should stand in for several passes over these tensors."""
    return can_call_loop(first, *others) and first.numel() >= _FUSED_FROM * max(len(first), 1)


@constant_in_graphs
def beats_blas() -> bool:
    """On x86, torch's BLAS runs at half speed on some makes; elsewhere it is left to do the job."""
    return torch.backends.cpu.get_cpu_capability().startswith("AVX")


def fresh(shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """An empty CPU tensor. NumPy asks Linux for huge pages, so filling it faults far less often."""
    return torch.from_numpy(
        np.empty(shape, torch.empty(0, dtype=dtype, device="cpu").numpy().dtype)
    )


def is_faster_item_by_item(batch: Tensor) -> bool:
    """Whether a batch is done sooner one item at a time."""
    return len(batch) > 1 and batch[0].numel() >= _ITEM_BY_ITEM_FROM and is_plain_cpu(batch)
