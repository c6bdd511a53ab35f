"""Arithmetic that stays finite on silence, and exact under mixed precision."""

from collections.abc import Callable
from functools import reduce, wraps
from typing import ParamSpec, TypeVar

import torch
from torch import Tensor

P = ParamSpec("P")
R = TypeVar("R")

# Far below any audible level, yet its square and that square's reciprocal fit in float32.
TINY = 1e-18


def safe_divide(numerator: Tensor, denominator: Tensor, fallback: float = 0.0) -> Tensor:
    """Divide by a non-negative tensor, giving `fallback` and a finite gradient where it is zero."""
    is_usable = denominator > TINY
    return torch.where(is_usable, numerator / torch.where(is_usable, denominator, 1), fallback)


def safe_power(values: Tensor, exponent: float) -> Tensor:
    """Raise non-negative values to a power, with a finite gradient at zero."""
    if exponent == 1:
        return values
    return (values.clamp(min=TINY) if exponent < 1 else values) ** exponent


def needs_gradient(*tensors: Tensor) -> bool:
    """Whether autograd is recording any of these."""
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def is_plain_cpu(*tensors: Tensor) -> bool:
    """Whether compiled CPU loops may read these: real memory, and no gradient to record."""
    return (
        not torch.compiler.is_compiling()
        and not needs_gradient(*tensors)
        and all(
            type(tensor) in (Tensor, torch.nn.Parameter)
            and tensor.device.type == "cpu"
            and tensor.dtype not in (torch.float16, torch.bfloat16)
            for tensor in tensors
        )
    )


def power_of(spectrum: Tensor) -> Tensor:
    """The squared magnitude of a complex tensor."""
    return torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)


def channel_mean(values: Tensor) -> Tensor:
    """The mean over axis 1, which is kept, as is the layout in memory; mono is not copied."""
    # On a CPU, `mean` is several times slower than this where the last axes are transposed.
    channels = values.shape[1]
    return values if channels == 1 else reduce(torch.add, values.split(1, 1)) / channels


def magnitude_of(spectrum: Tensor) -> Tensor:
    """The absolute value of a complex tensor."""
    if not is_plain_cpu(spectrum):
        return spectrum.abs()
    # Several times faster than `abs` on a CPU, which guards against overflows that audio never has.
    return spectrum.real.square().addcmul_(spectrum.imag, spectrum.imag).sqrt_()


def without_autocast(function: Callable[P, R]) -> Callable[P, R]:
    """Run a function in its tensors' own precision, whatever autocast the caller has on."""

    @wraps(function)
    def exact(*args: P.args, **kwargs: P.kwargs) -> R:
        for device in ("cuda", "cpu"):
            if torch.is_autocast_enabled(device):
                with torch.autocast(device, enabled=False):
                    return exact(*args, **kwargs)
        return function(*args, **kwargs)

    return exact


def for_exact_products(tensor: Tensor) -> Tensor:
    """Widen to float64 where the caller lets float32 matrix products round to TF32 or bfloat16.

    The switch is global and belongs to the caller, so we step around it and never flip it.
    """
    backend = torch.backends.cuda if tensor.is_cuda else torch.backends.mkldnn
    is_rounded = backend.matmul.fp32_precision in ("tf32", "bf16")
    return tensor.double() if is_rounded and tensor.dtype == torch.float32 else tensor


@without_autocast
def exact_matmul(left: Tensor, right: Tensor) -> Tensor:
    """A matrix product that neither autocast nor TF32 rounds."""
    return (for_exact_products(left) @ for_exact_products(right)).to(left.dtype)
