"""The CPU's inner products between two sets of rows; a set with itself costs half as much."""

from functools import partial

import numpy as np
from torch import Tensor

from kamtorch.ops.cpu.threads import compiled, spread
from kamtorch.ops.cpu.tiles import ROW_BYTES, ROWS, add_transposed_product
from kamtorch.ops.cpu.vectors import aligned_rows

_CHUNK = 2**16 // ROW_BYTES  # of each row's elements at a time, so that a panel stays in cache


@compiled()
def _products(
    left: np.ndarray, right: np.ndarray, out: np.ndarray, is_symmetric: bool, start: int, stop: int
) -> None:
    """Fill the panels of columns `start` to `stop`; `left` has at least ROWS rows."""
    (rows, size), lanes = left.shape, ROW_BYTES // left.itemsize
    panel, sums = aligned_rows(_CHUNK, lanes, left), aligned_rows(rows + ROWS, lanes, left)
    for turn in range(start, stop):
        # From both ends in turn, as the work on a triangle grows from panel to panel.
        first = lanes * ((len(right) - 1) // lanes - turn // 2 if turn % 2 else turn // 2)
        part = right[first : first + lanes]
        needed = max(ROWS, first + len(part)) if is_symmetric else rows
        whole, last = needed - needed % ROWS, left[needed - ROWS :].T
        sums.fill(0)
        for chunk in range(0, size, _CHUNK):
            count = min(_CHUNK, size - chunk)
            for lane in range(len(part)):
                for k in range(count):
                    panel[k, lane] = part[lane, chunk + k]
            for row in range(0, whole, ROWS):
                add_transposed_product(sums, row, left.T, chunk, panel, count)
            # A last tile that overlaps the one before, so as not to read past the end.
            add_transposed_product(sums[whole:], 0, last, chunk, panel, count)
        for row in range(needed):
            source = row if row < whole else row + whole + ROWS - needed
            for lane in range(len(part)):
                if not is_symmetric:
                    out[row, first + lane] = sums[source, lane]
                elif row <= first + lane:
                    out[row, first + lane] = out[first + lane, row] = sums[source, lane]


def inner_products(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right.mT` for batches on the CPU, without gradients."""
    is_alike = left.shape[::2] == right.shape[::2] and left.dtype == right.dtype
    if left.shape[1] < ROWS or not is_alike:  # the compiled loop checks no bounds
        return left @ right.mT
    is_symmetric = left.is_set_to(right)
    result = left.new_empty(*left.shape[:2], right.shape[1])
    panels = -(-right.shape[1] * right.element_size() // ROW_BYTES)
    for item in zip(left.detach(), right.detach(), result, strict=True):
        spread(partial(_products, *(x.contiguous().numpy() for x in item), is_symmetric), panels)
    return result
