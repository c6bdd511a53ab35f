"""Tensor functions, and every device-specific path. Internal: build on `kamtorch.stages`."""
