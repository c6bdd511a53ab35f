"""The sample rate and the device that a method is built for."""

import re
from itertools import chain
from numbers import Real

import torch
from torch import Tensor, nn

from kamtorch.errors import KamtorchError

LOWEST_RATE, HIGHEST_RATE = 4_000, 768_000

DeviceLike = str | torch.device


def checked_rate(sample_rate: int) -> int:
    """The sample rate as an integer, if it is one that audio has."""
    is_in_range = isinstance(sample_rate, Real) and LOWEST_RATE <= sample_rate <= HIGHEST_RATE
    if not is_in_range or sample_rate % 1:
        raise KamtorchError(
            f"the sample rate is {sample_rate!r}; it must be a whole number "
            f"from {LOWEST_RATE} to {HIGHEST_RATE} Hz"
        )
    return int(sample_rate)


def device_of(method: object) -> torch.device | None:
    """Where a module keeps its tensors, if it has any."""
    tensors = chain(method.buffers(), method.parameters()) if isinstance(method, nn.Module) else ()
    return next((tensor.device for tensor in tensors), None)


def choose_device(
    device: DeviceLike | None, audio: Tensor | None = None, method: object = None
) -> torch.device:
    """The given device; else a ready `method`'s, the audio's GPU, a usable CUDA one, or the CPU."""
    if device is None or device == "auto":
        if own := device_of(method):
            return own
        if audio is not None and (audio.is_cuda or audio.is_mps):
            return audio.device
        # A plain function may not expect its audio on a GPU.
        is_usable = not callable(method) and torch.cuda.is_available() and _has_kernels(0)
        return torch.device("cuda" if is_usable else "cpu")
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError):
        chosen = None
    if chosen is None or chosen.type not in ("cpu", "cuda", "mps"):
        raise KamtorchError(f"unknown device {device!r}; give auto, cpu, cuda, cuda:N or mps")
    if chosen.type != "cpu":
        count = torch.cuda.device_count() if chosen.type == "cuda" else torch.mps.device_count()
        if (chosen.index or 0) >= count:
            raise KamtorchError(
                f"the device {chosen} is not available: torch sees {count} GPUs; use cpu or auto"
            )
    if chosen.type == "cuda" and not _has_kernels(chosen.index or 0):
        raise KamtorchError(
            f"this build of torch has no kernels for {torch.cuda.get_device_name(chosen.index)}; "
            "install a build that has, or use cpu or auto"
        )
    return chosen


def _has_kernels(index: int) -> bool:
    """torch calls a card available even if it is older than all the kernels that torch holds."""
    built = re.findall(r"(?:sm|compute)_(\d+)", " ".join(torch.cuda.get_arch_list()))
    if not built:  # as with AMD's cards, which have other names
        return True
    major, minor = torch.cuda.get_device_capability(index)
    return 10 * major + minor >= min(map(int, built))
