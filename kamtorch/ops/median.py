"""Medians over gathered neighbours.

Every path gives torch's median: the lower middle value of an even count. NaN marks a missing
value, which is left out; where all are missing the result is NaN.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.backend import can_call_kernel, can_call_operator
from kamtorch.ops.blocks import BLOCK_ELEMENTS, cached_blocks, is_worth_fusing
from kamtorch.ops.numerics import is_plain_cpu, uploaded

# Below this many gathered values, loading the compiled loop costs more than it saves.
_COMPILED_FROM = 2**19


def median(values: Tensor, dim: int) -> Tensor:
    """The lower median along `dim` of the values that are not NaN."""
    if values.is_cuda and torch.are_deterministic_algorithms_enabled():
        return quantiles(values, (0.5,), dim).squeeze(dim)  # torch's median refuses this mode
    return values.nanmedian(dim).values


def quantiles(values: Tensor, shares: tuple[float, ...], dim: int) -> Tensor:
    """Order statistics of the values that are not NaN, one for each share, along `dim`."""
    last = (~values.isnan()).sum(dim, keepdim=True).sub(1).clamp(min=0)
    ranks = torch.cat([(last * share).long() for share in shares], dim)
    if is_plain_cpu(values):  # NumPy's sort is vectorised, and keeps no indices
        return torch.from_numpy(np.sort(values.detach().numpy(), dim)).gather(dim, ranks)
    return values.sort(dim).values.gather(dim, ranks)  # NaN sorts last in both


def median_of_windows(line: Tensor, starts: Tensor, width: int) -> Tensor:
    """The element-wise median of windows: the work behind every nearest-neighbour kernel.

    `line` is `(batch, size)` and `starts` is `(batch, queries, k)`. Entry `[b, q, i]` of the
    result `(batch, queries, width)` is the median over `k` of `line[b, starts[b, q, k] + i]`.
    With a spectrogram laid out frame after frame, a window is a frame, shifted or not.
    """
    is_large = starts.shape[1] * starts.shape[2] * width >= _COMPILED_FROM
    if is_large and (can_call_kernel(line) or can_call_operator(line)):
        return torch.ops.kamtorch.median_of_windows(line, starts, width)
    return median_by_gather(line, starts, width)


def median_by_gather(line: Tensor, starts: Tensor, width: int) -> Tensor:
    """`median_of_windows` on any device and with gradients; the reference for the CPU's path."""
    offsets = torch.arange(width, device=line.device)
    results = []
    for block in cached_blocks(starts.shape[1], 4 * starts.shape[2] * width, line, BLOCK_ELEMENTS):
        places = starts[:, block, None, :] + offsets[:, None]
        gathered = line.gather(1, places.flatten(1)).view(places.shape)
        results.append(median(gathered, -1))
    return torch.cat(results, 1)


def median_of_frames(values: Tensor, frames: Tensor, found: Tensor) -> Tensor:
    """The median over neighbour frames `(batch, queries, k)`, counting only those `found`.

    Maps `(batch, channels, bins, frames)` to `(batch, channels, bins, queries)`.
    """
    _, channels, bins, count = values.shape
    width = channels * bins
    line = pad(values.movedim(-1, 1).flatten(1), (0, width), value=torch.nan)
    result = median_of_windows(line, torch.where(found, frames, count) * width, width)
    return result.unflatten(-1, (channels, bins)).movedim(1, -1)


def as_offsets(offsets: Sequence[int], device: torch.device) -> Tensor:
    """Whole numbers as a tensor, without waiting for the device."""
    return uploaded(torch.tensor(offsets, device="cpu"), device)


def median_at_offsets(
    values: Tensor, valid: Tensor, lags: Tensor, shifts: Sequence[int] = (0,)
) -> Tensor:
    """The lower median of `values[..., f + shifts[k], t + lags[k]]` over `k`, at every `(f, t)`.

    `values` is `(batch, channels, bins, frames)` and `lags` is `(k,)` or `(batch, k)`. Cells past
    the edges or outside the `valid` `(batch, frames)` are left out; with none left, it is zero.
    """
    batch, channels, bins, count = values.shape
    reach = max(map(abs, shifts))
    if not reach and is_worth_fusing(values) and _is_sliding(values, valid, lags):
        from kamtorch.ops.cpu.sliding import sliding_median

        return sliding_median(values, valid.sum(-1), len(lags) // 2)
    width = bins + 2 * reach
    # Frame after frame, with NaN between them, and one frame of NaN for the missing neighbours.
    line = pad(values.mT, (reach, reach, 0, 1), value=torch.nan).reshape(batch * channels, -1)
    frames = torch.arange(count, device=values.device)[:, None] + lags[..., None, :]
    frames = frames.expand(batch, -1, -1)
    inside = frames.clamp(0, count - 1)
    found = (frames == inside) & valid.gather(1, inside.flatten(1)).view(inside.shape)
    starts = torch.where(found, frames, count) * width + reach + as_offsets(shifts, values.device)
    starts = starts[:, None].expand(-1, channels, -1, -1).flatten(0, 1)
    medians = median_of_windows(line, starts, bins).nan_to_num()
    return medians.unflatten(0, (batch, channels)).mT


def _is_sliding(values: Tensor, valid: Tensor, lags: Tensor) -> bool:
    """Whether the lags are a window around each frame, and only padding at the end is missing."""
    is_window = lags.equal(torch.arange(-(len(lags) // 2), len(lags) // 2 + 1, device="cpu"))
    has_gaps = bool((valid[:, 1:] & ~valid[:, :-1]).any())
    return is_window and not has_gaps and bool(values.sum().isfinite())
