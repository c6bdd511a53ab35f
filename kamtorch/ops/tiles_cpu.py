"""Matrix products on tiles that stay in the CPU's vector registers, for use in compiled loops.

Numba's vectoriser keeps no tile of sums in registers, so these are written as LLVM vectors, which
LLVM lowers to whatever instructions the CPU has. Nothing here checks bounds.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features

from kamtorch.ops.threads import compiled

# A tile is ROWS rows of ROW_BYTES, which fills three quarters of the registers.
ROWS = 6
_CHOSEN = config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
ROW_BYTES = 256 if "+avx512f" in _FEATURES.split(",") else 64

# Its own annotations count the typing context as an argument that callers must pass.
intrinsic: Any = extending.intrinsic


@compiled()
def aligned_rows(count: int, like: np.ndarray) -> np.ndarray:
    """Zeroed rows of ROW_BYTES on cache lines: vectors that straddle two load at half speed."""
    lanes = ROW_BYTES // like.itemsize
    memory = np.zeros((count + 1) * lanes, like.dtype)
    skipped = -np.intp(memory.ctypes.data) % 64 // like.itemsize
    return memory[skipped : skipped - lanes].reshape(count, lanes)


class _Matrix:
    """Emits the loads and stores of a 2-D array, whose rows may be read as whole vectors."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.context, self.builder, self.kind = context, builder, kind
        self.array = context.make_array(kind)(context, builder, value)
        self.lanes = 8 * ROW_BYTES // kind.dtype.bitwidth
        self.vector = ir.VectorType(context.get_value_type(kind.dtype), self.lanes)

    def address(self, row: Any, column: Any) -> Any:
        return cgutils.get_item_pointer(
            self.context, self.builder, self.kind, self.array, [row, column]
        )

    def row_address(self, row: Any) -> Any:
        return self.builder.bitcast(self.address(row, row.type(0)), self.vector.as_pointer())

    def load(self, row: Any) -> Any:
        return self.builder.load(self.row_address(row), align=1)

    def store(self, row: Any, vector: Any) -> None:
        self.builder.store(vector, self.row_address(row), align=1)

    def broadcast(self, row: Any, column: Any) -> Any:
        blank, index = self.vector(ir.Undefined), ir.IntType(32)
        first = self.builder.insert_element(
            blank, self.builder.load(self.address(row, column)), index(0)
        )
        return self.builder.shuffle_vector(first, blank, ir.VectorType(index, self.lanes)(None))


def _tile_rows(builder: Any, first: Any) -> list[Any]:
    return [builder.add(first, first.type(offset)) for offset in range(ROWS)]


def _accumulate(builder: Any, starts: list[Any], count: Any, factors: Any) -> list[Any]:
    """Add `count` products to each row; `factors(k)` gives a vector, and a factor for each row."""
    totals = [cgutils.alloca_once_value(builder, start) for start in starts]
    with cgutils.for_range(builder, count) as loop:
        vector, scales = factors(loop.index)
        for total, scale in zip(totals, scales, strict=True):
            product = builder.fmul(scale, vector, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    return [builder.load(total) for total in totals]


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        _Matrix(context, builder, kind, value)
        if isinstance(kind, types.Array)
        else context.cast(builder, value, kind, types.intp)
        for kind, value in zip(signature.args, values, strict=True)
    ]


@intrinsic
def divide_by_product(
    _: Any, out: Any, at: Any, target: Any, left: Any, row: Any, right: Any, count: Any
) -> Any:
    """`out[at:][:ROWS] = target[row:][:ROWS] / (left[row:][:ROWS, :count] @ right[:count])`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, at, target, left, row, right, count = _operands(context, builder, signature, values)
        rows = _tile_rows(builder, row)
        products = _accumulate(
            builder,
            [out.vector(None)] * ROWS,
            count,
            lambda k: (right.load(k), (left.broadcast(each, k) for each in rows)),
        )
        for place, each, product in zip(_tile_rows(builder, at), rows, products, strict=True):
            out.store(place, builder.fdiv(target.load(each), product))

    return types.void(out, at, target, left, row, right, count), emit


@intrinsic
def add_transposed_product(
    _: Any, out: Any, at: Any, left: Any, row: Any, right: Any, count: Any
) -> Any:
    """`out[at:][:ROWS] += left[row:][:count].T[at:][:ROWS] @ right[:count]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, at, left, row, right, count = _operands(context, builder, signature, values)
        places = _tile_rows(builder, at)
        totals = _accumulate(
            builder,
            [out.load(place) for place in places],
            count,
            lambda k: (right.load(k), (left.broadcast(builder.add(row, k), at) for at in places)),
        )
        for place, total in zip(places, totals, strict=True):
            out.store(place, total)

    return types.void(out, at, left, row, right, count), emit
