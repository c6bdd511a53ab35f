"""How a Triton kernel is launched, and checked on this machine before it is trusted."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

OPTIONS = {"enable_fp_fusion": True}  # of the compiler; its default differs between releases
_WIDER = {torch.float32: torch.float64, torch.complex64: torch.complex128}


@dataclass(frozen=True)
class Kernel:
    """A fused computation, and the plain torch that is its reference, gradient and fallback.

    Triton compiles a kernel anew for each of its `sizes`, so each is checked on its first use.
    """

    name: str
    fused: Callable[..., Any]
    plain: Callable[..., Any]
    sizes: Callable[..., tuple | None]  # of these arguments; None where the kernel cannot take them
    example: Callable[..., tuple]  # from a generator and sizes to arguments with few frames
    tolerance: float  # relative

    def __call__(self, first: Tensor, *others: Any) -> Any:
        sizes = self.sizes(first, *others)
        is_usable = sizes is not None and _passes_check(self, first.device, sizes)
        return (self.fused if is_usable else self.plain)(first, *others)

    def check(self, device: torch.device, sizes: tuple) -> None:
        """Raise unless the kernel agrees with plain torch in float64 on the CPU."""
        with torch.device("cpu"):
            arguments = self.example(torch.Generator().manual_seed(0), *sizes)
            wide = tree_map_only(Tensor, lambda x: x.to(_WIDER.get(x.dtype, x.dtype)), arguments)
            expected = self.plain(*wide)
        torch.testing.assert_close(
            self.fused(*tree_map_only(Tensor, lambda x: x.to(device), arguments)),
            expected,
            rtol=self.tolerance,
            atol=self.tolerance,  # the examples give results of about one, or more
            equal_nan=True,
            check_device=False,
            check_dtype=False,
        )


@cache
def _passes_check(kernel: Kernel, device: torch.device, sizes: tuple) -> bool:
    try:
        kernel.check(device, sizes)
    except ImportError:  # only torch's CUDA builds for Linux bring Triton
        return False
    except torch.OutOfMemoryError:  # which says nothing about the kernel
        raise
    except Exception as error:  # Triton needs a C compiler and a recent GPU, and fails in many ways
        cause = str(error).partition("\n")[0]
        warnings.warn(f"kamtorch uses a slower {kernel.name} on {device}: {cause}", stacklevel=1)
        return False
    return True


def launch(kernel: Any, programs: int, *arguments: Any, **options: object) -> None:
    """Run a kernel on its tensors' device. The grid has one axis, as the others end at 65,535."""
    with torch.cuda.device_of(arguments[0]):
        kernel[(programs,)](*arguments, **options, **OPTIONS)


def tiles(size: int, tile: int) -> int:
    """How many tiles cover a size."""
    return -(-size // tile)


def capability(tensor: Tensor) -> int:
    """Its card's compute capability, such as 80 for an A100; off a card, an H100's."""
    major, minor = torch.cuda.get_device_capability(tensor.device) if tensor.is_cuda else (9, 0)
    return 10 * major + minor
