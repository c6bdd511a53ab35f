"""The Triton kernels as operators of torch, so that `torch.compile` and `torch.export` keep them.

On CUDA an operator runs its kernel. On any other device, and for a gradient, it is plain torch.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from kamtorch.ops.cuda import median, nmf, shifts, wiener
from kamtorch.ops.numerics import needs_gradient

#: Each operator's kernel, by its name in `torch.ops.kamtorch`.
KERNELS = {
    "factorise": nmf.NMF,
    "median_of_windows": median.MEDIAN,
    "peak_products": shifts.PEAKS,
    "stereo_image": wiener.IMAGE,
    "stereo_summary": wiener.SUMMARY,
    "whitened_power": wiener.POWER,
}
_LIBRARY = torch.library.Library("kamtorch", "FRAGMENT")
# The first two kernels' operators are defined beside their loops for the CPU.
_SCHEMAS = (
    "peak_products(Tensor queries, Tensor candidates, int limit) -> Tensor",
    "stereo_image(Tensor mixture, Tensor[] latents, Tensor[] covariances, float exponent, "
    "int source) -> Tensor",
    "stereo_summary(Tensor source, bool by_direction) -> (Tensor, Tensor)",
    "whitened_power(Tensor source, Tensor whitening) -> Tensor",
)


def _differentiable(name: str, plain: Callable[..., Any], *arguments: Any) -> Any:
    """Where a gradient is wanted, autograd records the plain code, in either mode."""
    if needs_gradient(*(x for x in tree_leaves(arguments) if isinstance(x, Tensor))):
        return plain(*arguments)
    with torch._C._AutoDispatchBelowAutograd():
        return getattr(torch.ops.kamtorch, name)(*arguments)


for _name in map(_LIBRARY.define, _SCHEMAS):
    # On `meta` too, where it gives the shapes and layouts that the kernel must match.
    _LIBRARY.impl(_name, KERNELS[_name].plain, "CompositeExplicitAutograd")
for _name, _kernel in KERNELS.items():
    _LIBRARY.impl(_name, _kernel.__call__, "CUDA")
    _LIBRARY.impl(_name, partial(_differentiable, _name, _kernel.plain), "Autograd")
