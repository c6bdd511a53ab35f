"""Build modules without touching torch's global generator, which all threads share."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

_DRAWING = {
    *(torch.rand, torch.randn, torch.randint, torch.randperm, torch.normal, torch.bernoulli),
    *(Tensor.uniform_, Tensor.normal_, Tensor.random_, Tensor.bernoulli_),
}


class LocalRandomness(TorchFunctionMode):
    """Within the block, this thread draws from a copy of the global generator.

    So `torch.manual_seed` still decides a layer's first weights. `torch.random.fork_rng` would
    instead rewind the global generator afterwards, and other threads would repeat their draws.
    """

    def __init__(self) -> None:
        super().__init__()
        self._generator = torch.Generator().set_state(torch.get_rng_state())

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        # `torch.nn.init` passes `generator=None` on.
        if (func in _DRAWING or "generator" in kwargs) and kwargs.get("generator") is None:
            tensors = [x for x in (*args, *kwargs.values()) if isinstance(x, Tensor)]
            device = tensors[0].device if tensors else kwargs.get("device")
            if torch.device(device or torch.get_default_device()).type == "cpu":
                kwargs = {**kwargs, "generator": self._generator}
        return func(*args, **kwargs)
