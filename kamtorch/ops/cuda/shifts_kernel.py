"""Each pair of frames' largest inner product over all shifts."""

import triton
import triton.language as tl

from kamtorch.ops.cuda.nmf_kernel import EXACT


@triton.jit(do_not_specialize=["height", "width", "bins", "limit"])
def peak_products(
    queries: tl.tensor,
    candidates: tl.tensor,
    result: tl.tensor,
    height: int,
    width: int,
    bins: int,
    padded_bins: int,
    limit: int,
    rows: tl.constexpr,
    columns: tl.constexpr,
    step: tl.constexpr,
) -> None:
    """Each program takes `rows` of an item's `height` queries, and `columns` of its candidates."""
    down, across = tl.cdiv(height, rows), tl.cdiv(width, columns)
    item = (tl.program_id(0) // (down * across)).to(tl.int64)
    top = tl.program_id(0) % down * rows
    leftmost = tl.program_id(0) // down % across * columns
    row, column, place = (
        tl.arange(0, rows)[:, None],
        tl.arange(0, columns)[None, :],
        tl.arange(0, step),
    )
    # Past the last frame, that frame is read again, and the result is not stored.
    queries += (item * height + top) * bins + tl.minimum(row, height - 1 - top) * bins
    candidates += (item * width + leftmost) * padded_bins
    candidates += tl.minimum(column, width - 1 - leftmost) * padded_bins

    peak = tl.full((rows, columns), -float("inf"), tl.float32)
    for shift in range(-limit, limit + 1):
        product = tl.zeros((rows, columns), tl.float32)
        # Only these bins of a candidate meet any of the query's own.
        for index in range(
            tl.maximum(shift, 0) // step, tl.cdiv(bins + tl.minimum(shift, 0), step)
        ):
            theirs = index * step + place
            own = theirs[None, :] - shift
            left = tl.load(queries + own, (own >= 0) & (own < bins), 0.0)
            product = tl.dot(left, tl.load(candidates + theirs[:, None]), product, EXACT)
        peak = tl.maximum(peak, product)
    result += (item * height + top + row) * width + leftmost + column
    tl.store(result, peak, (top + row < height) & (leftmost + column < width))
