"""Cut work into pieces that fit the memory, or a CPU's caches."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from kamtorch.ops.backend import can_call_loop
from kamtorch.ops.numerics import constant_in_graphs, is_plain_cpu

BLOCK_ELEMENTS = 2**24  # for each item of a batch
# From this many samples an item, a whole batch's spectrograms fall out of a CPU's caches.
_ITEM_BY_ITEM_FROM = 2**18
_MOST_BUDGET = 2**30  # bytes; a larger block is no faster, and this stays within 32-bit indexing
_LEAST_BUDGET = 2**25  # bytes; work that fits in this is done without asking what is free
_BUDGETS_IN_MEMORY = 32  # a method holds up to about 20 budgets at once
_BUDGETS_A_SPECTRUM = 3  # that the spectrum of a group of items may take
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
    count: int, elements_each: int, like: Tensor, cpu: int = 2**20, growth: int = 1
) -> list[slice]:
    """`blocks` of `cpu` elements an item, which stay in the cache.

    On a GPU, the items of the batch `like` share one `memory_budget`, and each element counts as
    `growth` real numbers of that tensor's precision.
    """
    if like.device.type == "cpu":
        return blocks(count, elements_each, cpu)
    real_size = like.element_size() // (2 if like.is_complex() else 1)
    bytes_each = len(like) * elements_each * growth * real_size
    return blocks(count, bytes_each, memory_budget(like, count * bytes_each))


def item_groups(batch: Tensor, cells_each: int) -> list[slice]:
    """Cut a batch on a GPU into even groups whose complex spectra fit; most batches stay whole."""
    if batch.device.type == "cpu":
        return [slice(0, len(batch))]
    bytes_each = 2 * cells_each * batch.element_size()
    room = _BUDGETS_A_SPECTRUM * memory_budget(batch, len(batch) * bytes_each)
    return blocks(len(batch), 1, -(-len(batch) // len(blocks(len(batch), bytes_each, room))))


def memory_budget(like: Tensor, wanted: int) -> int:
    """The bytes that one block of a whole batch may take, where all the work takes `wanted`.

    It is a power of two, so that a small change in the free memory seldom changes the blocks.
    """
    if wanted <= _LEAST_BUDGET or (free := free_memory(like)) is None:
        return _MOST_BUDGET
    return 1 << min(max(free // _BUDGETS_IN_MEMORY, _LEAST_BUDGET), _MOST_BUDGET).bit_length() - 1


def free_memory(like: Tensor) -> int | None:
    """The bytes that torch can still take on this tensor's card; None if it is on no real one."""
    if torch.compiler.is_compiling() or not like.is_cuda or type(like) is not Tensor:
        return None
    device, cuda = like.device, torch.cuda
    free, total = cuda.mem_get_info(device)  # which does not wait for the device
    allowed = min(
        free + cuda.memory_reserved(device), cuda.get_per_process_memory_fraction(device) * total
    )
    return int(allowed) - cuda.memory_allocated(device)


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
