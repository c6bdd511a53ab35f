"""How much work a case is: what its operators compute and move."""

from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.flop_counter import flop_registry

from experiments.benchmark.measure import Work


class _Counter(TorchDispatchMode):
    flops = moved = 0.0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result, kwargs = func(*args, **kwargs or {}), kwargs or {}
        if func.overloadpacket in flop_registry:
            self.flops += flop_registry[func.overloadpacket](*args, **kwargs, out_val=result)
        elif func.overloadpacket is torch.ops.kamtorch.factorise:
            self.flops += 8 * args[0].numel() * args[1].shape[-1] * args[5]
        if not func.is_view and "empty" not in func.__name__ and "lift" not in func.__name__:
            tensors = [x for x in tree_leaves((args, kwargs, result)) if isinstance(x, Tensor)]
            self.moved += sum(min(x.nbytes, x.untyped_storage().nbytes()) for x in tensors)
        return result


def work_counts(work: Work) -> tuple[float, float]:
    """The operations of its matrix products, and the bytes that its operators read and write.

    A loop that is no operator is not seen, so these are lower bounds.
    """
    with patch("kamtorch.inference.workers._MOST_WORKERS", 1), _Counter() as counter:
        work()  # in this thread, to which the counter belongs
    return counter.flops, counter.moved
