"""The kernel behind `cuda_median`."""

import triton
import triton.language as tl


@triton.jit
def medians(
    line: tl.tensor,
    starts: tl.tensor,
    result: tl.tensor,
    size: int,
    queries: int,
    count: int,
    width: int,
    wires: tl.constexpr,
    cells: tl.constexpr,
) -> None:
    """Each program takes `cells` cells of one query. `wires` is `count` as a power of two."""
    query = tl.program_id(0).to(tl.int64)
    cell = tl.program_id(1) * cells + tl.arange(0, cells)
    wire = tl.arange(0, wires)
    first = tl.load(starts + query * count + wire, mask=wire < count, other=0)
    is_there = (cell < width)[:, None] & (wire < count)[None, :]
    places = query // queries * size + first[None, :] + cell[:, None]
    values = tl.load(line + places, mask=is_there, other=float("nan"))
    is_number = values == values
    found = tl.sum(is_number.to(tl.int32), 1)
    ordered = tl.sort(tl.where(is_number, values, float("inf")), 1)
    is_middle = wire[None, :] == ((found - 1) // 2)[:, None]
    median = tl.max(tl.where(is_middle, ordered, float("-inf")), 1)
    median = tl.where(found > 0, median, float("nan"))
    tl.store(result + query * width + cell, median, mask=cell < width)
