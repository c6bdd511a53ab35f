"""Arithmetic that stays finite on silence, and exact under mixed precision."""

from collections.abc import Callable
from functools import reduce, wraps

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.utils.checkpoint import checkpoint

Pair = tuple[int, ...]

# Far below any audible level, yet its square and that square's reciprocal fit in float32.
TINY = 1e-18


def constant_in_graphs[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """`torch.compiler.assume_constant_result`, without the seconds that its import takes."""
    function._dynamo_marked_constant = True  # type: ignore[attr-defined]
    return function


def safe_divide(numerator: Tensor, denominator: Tensor, fallback: float = 0.0) -> Tensor:
    """Divide by a non-negative tensor, giving `fallback` and a finite gradient where it is zero."""
    is_usable = denominator > TINY
    if not (torch.is_grad_enabled() or torch.compiler.is_compiling()):  # one pass fewer
        return torch.where(is_usable, numerator / denominator, fallback)
    return torch.where(is_usable, numerator / torch.where(is_usable, denominator, 1), fallback)


def safe_power(values: Tensor, exponent: float | Tensor) -> Tensor:
    """Raise non-negative values to a power, with a finite gradient at zero."""
    if isinstance(exponent, Tensor):
        return values.clamp(min=TINY) ** exponent
    if exponent == 1:
        return values
    return (values.clamp(min=TINY) if exponent < 1 else values) ** exponent


def needs_gradient(*tensors: Tensor) -> bool:
    """Whether autograd is recording any of these, in reverse or in forward mode."""
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors):
        return True
    return any(forward_ad.unpack_dual(tensor).tangent is not None for tensor in tensors)


def suits_cpu_loops(*tensors: Tensor) -> bool:
    """Whether a compiled CPU loop may do the work: on real memory, or in a graph that is traced."""
    return not needs_gradient(*tensors) and all(
        (torch.compiler.is_compiling() or type(tensor) in (Tensor, torch.nn.Parameter))
        and tensor.device.type == "cpu"
        and tensor.dtype not in (torch.float16, torch.bfloat16)
        for tensor in tensors
    )


def is_plain_cpu(*tensors: Tensor) -> bool:
    """Whether the work may also depend on these tensors' values, at no cost."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    is_batched = any(map(torch._C._functorch.is_functorch_wrapped_tensor, tensors))  # by `vmap`
    return not is_batched and suits_cpu_loops(*tensors)


def widest(tensor: Tensor) -> Tensor:
    """In float64, or in float32 on Apple's GPUs, which have nothing wider."""
    return tensor.float() if tensor.is_mps else tensor.double()


def uploaded(tensor: Tensor, device: torch.device) -> Tensor:
    """A copy on a device. Only CUDA's is not waited for: elsewhere, that can corrupt it."""
    return tensor.to(device, non_blocking=device.type == "cuda")


def power_of(spectrum: Tensor) -> Tensor:
    """The squared magnitude of a complex tensor."""
    return torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)


def channel_mean(values: Tensor) -> Tensor:
    """The mean over axis 1, which is kept, as is the layout in memory; mono is not copied."""
    # On a CPU, `mean` is several times slower than this where the last axes are transposed.
    channels = values.shape[1]
    return values if channels == 1 else reduce(torch.add, values.split(1, 1)) / channels


def sample_powers(audio: Tensor) -> Tensor:
    """The mean square `(batch, samples)` over the channels."""
    return channel_mean(audio.square())[:, 0]


def at_unit_power(audio: Tensor, lengths: Tensor) -> Tensor:
    """Scale each item of `(batch, channels, samples)`, which is silent past its `lengths`."""
    level = sample_powers(audio).sum(-1) / lengths.clamp(min=1)
    return audio * (level + TINY).rsqrt()[:, None, None]


def magnitude_of(spectrum: Tensor) -> Tensor:
    """The absolute value of a complex tensor."""
    if not is_plain_cpu(spectrum):
        return spectrum.abs()
    # Several times faster than `abs` on a CPU, which guards against overflows that audio never has.
    return spectrum.real.square().addcmul_(spectrum.imag, spectrum.imag).sqrt_()


def without_autocast[**P, R](function: Callable[P, R]) -> Callable[P, R]:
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
    is_rounded = tensor.dtype == torch.float32 and _is_rounded(tensor.device.type, "matmul")
    return tensor.double() if is_rounded else tensor


@constant_in_graphs
def _is_rounded(device: str, operation: str) -> bool:
    backend = {"cuda": torch.backends.cuda, "cpu": torch.backends.mkldnn}.get(device)
    return backend is not None and getattr(backend, operation).fp32_precision in ("tf32", "bf16")


def exact_convolution(
    values: Tensor, weight: Tensor, bias: Tensor | None, padding: Pair, dilation: Pair = (1, 1)
) -> Tensor:
    """A two-dimensional convolution that TF32 does not round, as cuDNN does by default."""
    if values.is_cuda:
        # The one entry that takes the switch as an argument. Gradients still follow the global one.
        plain = False, (0, 0), 1  # not transposed, and in one group
        return torch._convolution(
            values, weight, bias, (1, 1), padding, dilation, *plain, *_cudnn(), False
        )
    if values.dtype == torch.float32 and _is_rounded(values.device.type, "conv"):
        wide = values.double(), weight.double(), None if bias is None else bias.double()
        return torch.conv2d(*wide, 1, padding, dilation).float()
    return torch.conv2d(values, weight, bias, 1, padding, dilation)


@constant_in_graphs
def _cudnn() -> tuple[bool, bool, bool]:
    cudnn = torch.backends.cudnn
    is_deterministic = cudnn.deterministic or torch.are_deterministic_algorithms_enabled()
    return cudnn.benchmark, is_deterministic, cudnn.enabled


@without_autocast
def exact_matmul(left: Tensor, right: Tensor) -> Tensor:
    """A matrix product that neither autocast nor TF32 rounds."""
    return (for_exact_products(left) @ for_exact_products(right)).to(left.dtype)


def recomputed[R](function: Callable[..., R], *arguments: object) -> R:
    """Call a function whose inner values autograd computes again, in place of keeping them."""
    if not torch.is_grad_enabled():
        return function(*arguments)
    return checkpoint(function, *arguments, use_reentrant=False, preserve_rng_state=False)
