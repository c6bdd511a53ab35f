"""The only place where a method waits for the device."""

from torch import Tensor

from kamtorch.ops.numerics import is_plain_cpu


def largest(counts: Tensor) -> int:
    """Read the largest count back to the host: one synchronisation for a whole batch."""
    return int(counts.max())


def may_hold_any(values: Tensor) -> bool:
    """False only where it costs nothing to see that all values are zero."""
    return not is_plain_cpu(values) or bool(values.any())
