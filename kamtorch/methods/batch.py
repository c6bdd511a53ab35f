"""The batch that every method takes."""

import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.ops.flags import length_mask
from kamtorch.ops.numerics import uploaded


def as_batch(audio: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Audio as `(batch, channels, samples)`, silent past each item's length, and those lengths."""
    if not 1 <= audio.ndim <= 3 or audio.numel() == 0:
        raise KamtorchError(
            f"audio has the shape {tuple(audio.shape)}; it must be (samples,), "
            "(channels, samples) or (batch, channels, samples), and not empty"
        )
    batch = audio.reshape((1,) * (3 - audio.ndim) + audio.shape)
    if batch.dtype in (torch.float16, torch.bfloat16):  # as a layer under autocast gives it
        batch = batch.float()
    if lengths is None:
        return batch, torch.full((len(batch),), batch.shape[-1], device=batch.device)
    if not isinstance(lengths, Tensor) or lengths.is_floating_point():
        raise KamtorchError("lengths must be a tensor of whole numbers, each an item's samples")
    if lengths.shape != batch.shape[:1]:
        raise KamtorchError(
            f"lengths has the shape {tuple(lengths.shape)}; it must be ({len(batch)},)"
        )
    lengths = uploaded(lengths, batch.device).clamp(max=batch.shape[-1])
    return torch.where(length_mask(lengths, batch.shape[-1])[:, None], batch, 0), lengths
