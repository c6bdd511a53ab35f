"""Tensor functions, and every device-specific path. Internal: build on `kamtorch.stages`."""

from kamtorch.ops.cpu import operators  # importing it registers them
from kamtorch.ops.cuda.operators import KERNELS
