"""A cache line of numbers as one value, which a compiled loop adds and multiplies like a number.

Nothing here checks bounds. Numba's cache does not notice edits to this file: delete `__pycache__`.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.datamodel.models import PrimitiveModel

from kamtorch.ops.cpu.vectors import intrinsic, operands, splat

LINE_BYTES = 64
_overload: Any = extending.overload
_register_model: Any = extending.register_model


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * LINE_BYTES // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@_register_model(Lanes)
class _Model(PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The numbers from `matrix[row, column]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        matrix, *place = operands(context, builder, signature, values, LINE_BYTES)
        return matrix.load(*place)

    return Lanes(matrix.dtype)(matrix, row, column), emit


@intrinsic
def broadcast(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """`matrix[row, column]` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        matrix, *place = operands(context, builder, signature, values, LINE_BYTES)
        return matrix.broadcast(*place)

    return Lanes(matrix.dtype)(matrix, row, column), emit


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    """Overwrite the numbers from `matrix[row, column]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        matrix, row, column, lanes = operands(context, builder, signature, values, LINE_BYTES)
        matrix.store(lanes, row, column)

    return types.void(matrix, row, column, Lanes(matrix.dtype)), emit


@intrinsic
def transpose(_: Any, out: Any, row: Any, column: Any, source: Any, first: Any, at: Any) -> Any:
    """Write the square of lanes at `source[first, at]`, transposed, to `out[row, column]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, row, column, source, first, at = operands(
            context, builder, signature, values, LINE_BYTES
        )
        count, half = out.lanes, out.lanes // 2
        lines = [source.load(builder.add(first, first.type(i)), at) for i in range(count)]
        mask = ir.VectorType(ir.IntType(32), count)
        zips = [mask([x + i // 2 + i % 2 * count for i in range(count)]) for x in (0, half)]
        for _ in range(half.bit_length()):  # each perfect shuffle moves one bit of the index
            pairs = zip(lines[:half], lines[half:], strict=True)
            lines = [builder.shuffle_vector(*pair, each) for pair in pairs for each in zips]
        for offset, line in enumerate(lines):
            out.store(line, builder.add(row, row.type(offset)), column)

    return types.void(out, row, column, source, first, at), emit


@intrinsic
def rectified(_: Any, lanes: Any) -> Any:
    """Zero where the numbers are negative."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero = values[0].type(None)
        return builder.select(builder.fcmp_ordered("<", values[0], zero), zero, values[0])

    return lanes(lanes), emit


def _define(function: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            other = values[1] if right == left else splat(builder, values[0].type, values[1])
            return getattr(builder, instruction)(values[0], other, flags=["contract"])

        return left(left, right if right == left else left.dtype), emit

    def work(left: Any, right: Any) -> Any:
        return apply(left, right)

    @_overload(function)
    def _(left: Any, right: Any) -> Any:
        return work if isinstance(left, Lanes) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
