"""The median of each cell's neighbours, by Batcher's merge exchange (Knuth, algorithm 5.2.2 M).

Each wire of the network is a tensor of its own, so all of a cell's values stay in one thread.
"""

# Triton has no lists, so tuples grow.
# mypy: disable-error-code="assignment, misc"

import triton
import triton.language as tl


@triton.jit
def _columns(matrix: tl.tensor, levels: tl.constexpr) -> tl.tuple:
    """A matrix's 2 ** `levels` columns, in order."""
    parts = (matrix,)
    for _ in tl.static_range(levels):
        evens, odds = (), ()
        for i in tl.static_range(len(parts)):
            even, odd = tl.split(tl.reshape(parts[i], (matrix.shape[0], parts[i].shape[1] // 2, 2)))
            evens += (even,)
            odds += (odd,)
        parts = evens + odds
    return parts


@triton.jit
def _exchange(
    wires: tl.tuple, stride: tl.constexpr, phase: tl.constexpr, distance: tl.constexpr
) -> tl.tuple:
    """Order wires i and i + `distance`, for each i with i & `stride` = `phase`."""
    ordered = ()
    for i in tl.static_range(len(wires)):
        if i + distance < len(wires) and i & stride == phase:
            ordered += (tl.minimum(wires[i], wires[i + distance]),)
        elif i >= distance and (i - distance) & stride == phase:
            ordered += (tl.maximum(wires[i - distance], wires[i]),)
        else:
            ordered += (wires[i],)
    return ordered


@triton.jit(do_not_specialize=["size", "queries", "width"])
def medians(
    line: tl.tensor,
    starts: tl.tensor,
    result: tl.tensor,
    size: int,
    queries: int,
    width: int,
    count: tl.constexpr,
    levels: tl.constexpr,
    cells: tl.constexpr,
) -> None:
    """Each program takes `cells` cells of one query. 2 ** `levels` is `count`, rounded up."""
    query = (tl.program_id(0) // tl.cdiv(width, cells)).to(tl.int64)
    cell = tl.program_id(0) % tl.cdiv(width, cells) * cells + tl.arange(0, cells)[:, None]
    # One load, cut up afterwards: Triton compiles a load for each wire ten times as slowly.
    first = tl.load(
        starts + query * count + tl.minimum(tl.arange(0, 1 << levels), count - 1)[None, :]
    )
    values = _columns(tl.load(line + query // queries * size + cell + first, cell < width), levels)

    # Missing values become minus and plus infinity in turn, which leaves the median in the middle.
    filler = tl.full((cells, 1), -float("inf") if count % 2 else float("inf"), tl.float32)
    wires, is_empty = (), tl.full((cells, 1), True, tl.int1)
    for wire in tl.static_range(count):
        is_missing = values[wire] != values[wire]
        wires += (tl.where(is_missing, filler, values[wire]),)
        filler, is_empty = tl.where(is_missing, filler * -1, filler), is_empty & is_missing
    # The compiler drops what only orders the other wires.
    for level in tl.static_range(levels - 1, -1, -1):
        wires = _exchange(wires, 1 << level, 0, 1 << level)
        for span in tl.static_range(levels - 1, level, -1):
            wires = _exchange(wires, 1 << level, 1 << level, (1 << span) - (1 << level))
    median = tl.where(is_empty, float("nan"), wires[(count - 1) // 2])
    tl.store(result + query * width + cell, median, cell < width)
