"""Matrix products on tiles that stay in the CPU's vector registers, for use in compiled loops.

Numba's vectoriser keeps no tile of sums in registers, so these are written as explicit vectors.
"""

from typing import Any

from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features

from kamtorch.ops.cpu.vectors import intrinsic, operands

# A tile is ROWS rows of ROW_BYTES, which fills three quarters of the registers.
ROWS = 6
_CHOSEN = config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
ROW_BYTES = 256 if "+avx512f" in _FEATURES.split(",") else 64
REGISTER_BYTES = 64 if ROW_BYTES == 256 else 32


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


@intrinsic
def divide_by_product(
    _: Any, out: Any, at: Any, target: Any, left: Any, row: Any, right: Any, count: Any
) -> Any:
    """`out[at:][:ROWS] = target[row:][:ROWS] / (left[row:][:ROWS, :count] @ right[:count])`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, at, target, left, row, right, count = operands(
            context, builder, signature, values, ROW_BYTES
        )
        rows = _tile_rows(builder, row)
        products = _accumulate(
            builder,
            [out.vector(None)] * ROWS,
            count,
            lambda k: (right.load(k), (left.broadcast(each, k) for each in rows)),
        )
        for place, each, product in zip(_tile_rows(builder, at), rows, products, strict=True):
            out.store(builder.fdiv(target.load(each), product), place)

    return types.void(out, at, target, left, row, right, count), emit


@intrinsic
def add_transposed_product(
    _: Any, out: Any, at: Any, left: Any, row: Any, right: Any, count: Any
) -> Any:
    """`out[at:][:ROWS] += left[row:][:count].T[at:][:ROWS] @ right[:count]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, at, left, row, right, count = operands(context, builder, signature, values, ROW_BYTES)
        places = _tile_rows(builder, at)
        totals = _accumulate(
            builder,
            [out.load(place) for place in places],
            count,
            lambda k: (right.load(k), (left.broadcast(builder.add(row, k), at) for at in places)),
        )
        for place, total in zip(places, totals, strict=True):
            out.store(total, place)

    return types.void(out, at, left, row, right, count), emit


def _window_product(size: int) -> Any:
    @intrinsic
    def product(
        _: Any, out: Any, width: Any, left: Any, starts: Any, row: Any, right: Any, column: Any
    ) -> Any:
        """ROWS windows of the line `left`, times a vector of `right`'s columns, into a line."""

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            out, width, left, starts, row, right, column = operands(
                context, builder, signature, values, size
            )
            firsts = [starts.element(offset) for offset in range(ROWS)]

            def factors(k: Any) -> Any:
                scales = (left.broadcast(0, builder.add(first, k)) for first in firsts)
                return right.load(k, column), scales

            totals = _accumulate(builder, [out.vector(None)] * ROWS, right.length(0), factors)
            for place, total in zip(_tile_rows(builder, row), totals, strict=True):
                out.store(total, 0, builder.add(builder.mul(place, width), column))

        return types.void(out, width, left, starts, row, right, column), emit

    return product


narrow_product, wide_product = _window_product(REGISTER_BYTES), _window_product(2 * REGISTER_BYTES)
