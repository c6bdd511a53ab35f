"""Each pair of frames' largest inner product over all shifts."""

import triton
import triton.language as tl

from kamtorch.ops.cuda.nmf_kernel import EXACT


@triton.jit(do_not_specialize=["height", "width"])
def peak_products(
    queries: tl.tensor,
    candidates: tl.tensor,
    result: tl.tensor,
    height: int,
    width: int,
    bins: tl.constexpr,
    limit: tl.constexpr,
    rows: tl.constexpr,
    columns: tl.constexpr,
    step: tl.constexpr,
) -> None:
    """Each program takes `rows` of an item's `height` queries, and `columns` of its candidates.

    Both are padded to whole tiles and steps, and a query by `limit` more bins on each side.
    """
    size: tl.constexpr = (bins + step - 1) // step * step
    down, across = tl.cdiv(height, rows), tl.cdiv(width, columns)
    item = (tl.program_id(0) // (down * across)).to(tl.int64)
    top, left = tl.program_id(0) % down * rows, tl.program_id(0) // down % across * columns
    row, column = tl.arange(0, rows)[:, None], tl.arange(0, columns)[None, :]
    queries += (item * down * rows + top) * (size + 2 * limit) + limit
    candidates += (item * across * columns + left) * size
    own = row * (size + 2 * limit) + tl.arange(0, step)[None, :]
    theirs = column * size + tl.arange(0, step)[:, None]

    peak = tl.full((rows, columns), -float("inf"), tl.float32)
    for shift in range(-limit, limit + 1):
        product = tl.zeros((rows, columns), tl.float32)
        # Only these bins of a candidate meet any of the query's own.
        first, stop = tl.maximum(shift, 0) // step, tl.cdiv(bins + tl.minimum(shift, 0), step)
        for index in range(first, stop):
            shifted = tl.load(queries + (index * step - shift) + own)
            product = tl.dot(shifted, tl.load(candidates + index * step + theirs), product, EXACT)
        peak = tl.maximum(peak, product)
    result += (item * height + top + row) * width + left + column
    tl.store(result, peak, (top + row < height) & (left + column < width))
