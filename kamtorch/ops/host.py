"""The only place where a method waits for the device, and the budget for working memory."""

from torch import Tensor

# For each item of a batch, so that the number of blocks does not depend on the batch's size.
BLOCK_ELEMENTS = 2**24


def largest(counts: Tensor) -> int:
    """Read the largest count back to the host: one synchronisation for a whole batch."""
    return int(counts.max())


def blocks(count: int, elements_each: int, budget: int = BLOCK_ELEMENTS) -> list[slice]:
    """Cut `count` rows into slices that hold at most `budget` elements, or one row."""
    size = max(1, budget // max(1, elements_each))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
