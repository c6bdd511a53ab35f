"""Explicit vectors for compiled loops, where numba's own vectoriser falls short.

They are LLVM vectors, which LLVM lowers to whatever instructions the CPU has. Nothing here checks
bounds. Numba's cache does not notice edits to this file: delete `__pycache__` after one.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from kamtorch.ops.cpu.threads import compiled

# Its own annotations count the typing context as an argument that callers must pass.
intrinsic: Any = extending.intrinsic


@compiled()
def aligned_rows(count: int, lanes: int, like: np.ndarray) -> np.ndarray:
    """Zeroed rows that start on cache lines: vectors that straddle two load at half speed."""
    memory = np.zeros((count + 1) * lanes, like.dtype)
    skipped = -np.intp(memory.ctypes.data) % 64 // like.itemsize
    return memory[skipped : skipped - lanes].reshape(count, lanes)


def splat(builder: Any, vector: Any, value: Any) -> Any:
    """Emits a vector with one value in every lane."""
    blank, index = vector(ir.Undefined), ir.IntType(32)
    first = builder.insert_element(blank, value, index(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(index, vector.count)(None))


class Matrix:
    """Emits the loads and stores of a 2-D array, by element or by vector of `size` bytes."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any, size: int) -> None:
        self.context, self.builder, self.kind = context, builder, kind
        self.array = context.make_array(kind)(context, builder, value)
        self.lanes = 8 * size // kind.dtype.bitwidth
        self.vector = ir.VectorType(context.get_value_type(kind.dtype), self.lanes)

    def length(self, axis: int) -> Any:
        return self.builder.extract_value(self.array.shape, axis)

    def element(self, *place: Any) -> Any:
        return self.builder.load(self._address(*place))

    def load(self, row: Any, column: Any = 0) -> Any:
        return self.builder.load(self._vector_address(row, column), align=1)

    def store(self, vector: Any, row: Any, column: Any = 0) -> None:
        self.builder.store(vector, self._vector_address(row, column), align=1)

    def broadcast(self, row: Any, column: Any) -> Any:
        return splat(self.builder, self.vector, self.element(row, column))

    def _address(self, *place: Any) -> Any:
        indices = [cgutils.intp_t(x) if isinstance(x, int) else x for x in place]
        return cgutils.get_item_pointer(self.context, self.builder, self.kind, self.array, indices)

    def _vector_address(self, row: Any, column: Any) -> Any:
        return self.builder.bitcast(self._address(row, column), self.vector.as_pointer())


def operands(context: Any, builder: Any, signature: Any, values: Any, size: int) -> list[Any]:
    """An intrinsic's arguments as matrices with vectors of `size` bytes, and as indices."""
    return [
        Matrix(context, builder, kind, value, size)
        if isinstance(kind, types.Array)
        else context.cast(builder, value, kind, types.intp)
        if isinstance(kind, types.Integer)
        else value
        for kind, value in zip(signature.args, values, strict=True)
    ]
