"""Short filters and interpolation along one axis."""

import math
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.numerics import exact_convolution, safe_divide, uploaded

_NARROW = 4  # values; a CPU adds up to this many one by one sooner than it takes their `mean`
_NARROWEST = 1e-3  # places; stands in for a learned width of zero or less


def centred(size: int) -> range:
    """The offsets of a filter of this size; an even one reaches one place further back."""
    return range(-(size // 2), size - size // 2)


def weighted_sum(values: Tensor, taps: Sequence[float], dim: int) -> Tensor:
    """Sum the `centred` neighbours along `dim`, with zeros past the ends."""
    dim = dim % values.ndim - values.ndim
    if dim < -2:
        return weighted_sum(values.movedim(dim, -2), taps, -2).movedim(-2, dim)
    if not values.is_cpu:
        return convolved(values, taps, dim)
    offsets, size = centred(len(taps)), values.shape[dim]
    padded = pad(values, (0, 0) * (-1 - dim) + (-offsets[0], offsets[-1]))
    # Shifted sums, as a CPU's convolution of one channel is slower.
    total = padded.narrow(dim, 0, size) * taps[0]
    for place, tap in enumerate(taps[1:], 1):
        total.add_(padded.narrow(dim, place, size), alpha=tap)
    return total


def convolved(values: Tensor, taps: Sequence[float], dim: int) -> Tensor:
    """`weighted_sum` along -1 or -2, in one pass over the memory."""
    if values.ndim == 1:
        return convolved(values[None], taps, dim)[0]
    if values.stride(-1) > values.stride(-2):  # spares a copy into the other order
        return convolved(values.mT, taps, -3 - dim).mT
    kernel = uploaded(torch.tensor(taps, dtype=values.dtype, device="cpu"), values.device)
    reach, planes = len(taps) // 2, values.reshape(-1, 1, *values.shape[-2:])
    shape, padding = ((1, -1), (0, reach)) if dim == -1 else ((-1, 1), (reach, 0))
    summed = exact_convolution(planes, kernel.view(1, 1, *shape), None, padding)
    return summed.narrow(dim, 0, values.shape[dim]).reshape(values.shape)


def gaussian_blur(values: Tensor, sigma: float | Tensor, dim: int) -> Tensor:
    """Filter along `dim` with a Gaussian of `sigma` places and zeros past the ends."""
    if isinstance(sigma, Tensor):
        return _learned_blur(values, sigma, dim)
    reach = round(3 * sigma)
    if reach == 0:
        return values
    taps = [math.exp(-0.5 * (offset / sigma) ** 2) for offset in range(-reach, reach + 1)]
    total = sum(taps)
    return weighted_sum(values, [tap / total for tap in taps], dim)


def _learned_blur(values: Tensor, sigma: Tensor, dim: int) -> Tensor:
    """With a gradient for `sigma`. It always reaches the next place, so that sigma can grow."""
    sigma = sigma.clamp(min=_NARROWEST)
    reach, size = max(round(3 * float(sigma.detach())), 1), values.shape[dim]
    offsets = torch.arange(-reach, reach + 1, device=values.device)
    taps = (-0.5 * (offsets / sigma).square()).softmax(0)
    padded = pad(values.movedim(dim, -1), (reach, reach))
    parts = (tap * padded.narrow(-1, place, size) for place, tap in enumerate(taps))
    return reduce(torch.add, parts).movedim(-1, dim)


def interpolate(values: Tensor, known: Tensor, wanted: Tensor) -> Tensor:
    """Read the last axis, sampled at rising positions `known`, at `wanted`; the ends are held."""
    right = torch.searchsorted(known, wanted).clamp(1, len(known) - 1)
    start, stop = known.index_select(0, right - 1), known.index_select(0, right)
    share = safe_divide(wanted - start, stop - start).clamp(0, 1).to(values.dtype)
    return torch.lerp(values.index_select(-1, right - 1), values.index_select(-1, right), share)


def group_means(values: Tensor, width: int) -> Tensor:
    """The mean of each `width` adjacent values along the last axis."""
    groups = values.unflatten(-1, (-1, width))
    if values.is_cpu and width <= _NARROW:
        return values if width == 1 else reduce(torch.add, groups.unbind(-1)) / width
    return groups.mean(-1)


def running_mean(values: Tensor, reach: int) -> Tensor:
    """The mean along the last axis of each value and the `reach` on each side that exist."""
    rows = values.reshape(-1, 1, values.shape[-1])
    means = torch.nn.functional.avg_pool1d(rows, 2 * reach + 1, 1, reach, count_include_pad=False)
    return means.view(values.shape)


def widening_mean(values: Tensor, share: float, least: int) -> Tensor:
    """A running mean whose reach is about `share` of the place on the last axis, or `least`."""
    if values.is_complex():
        return torch.complex(*(widening_mean(x, share, least) for x in (values.real, values.imag)))
    size, start, reach, parts = values.shape[-1], 0, least, []
    # One reach for each octave. Running sums would lose a quiet bin that follows loud ones.
    while start < size:
        stop, first = min(math.ceil(1.5 * reach / share), size), max(start - reach, 0)
        step = max(reach // 4, 1)  # a wide mean changes slowly, so it is taken over blocks
        blocks = torch.nn.functional.avg_pool1d(
            values[..., first : stop + reach].flatten(0, -2), step, ceil_mode=True
        )
        means = running_mean(blocks, reach // step).repeat_interleave(step, -1)
        parts.append(means[:, start - first : stop - first])
        start, reach = stop, 2 * reach
    return torch.cat(parts, -1).view(values.shape)
