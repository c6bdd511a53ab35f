"""Short filters and interpolation along one axis."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.numerics import safe_divide


def gaussian_blur(values: Tensor, sigma: float, dim: int) -> Tensor:
    """Filter along `dim` with a Gaussian of `sigma` places; values beyond the ends are zero."""
    reach = round(3 * sigma)
    if reach == 0:
        return values
    taps = [math.exp(-0.5 * (offset / sigma) ** 2) for offset in range(-reach, reach + 1)]
    padded = pad(values.movedim(dim, -1), (reach, reach))
    size, total = values.shape[dim], sum(taps)
    # Shifted sums, as a convolution may be rounded to TF32 and is no faster for so few taps.
    result = padded[..., :size] * (taps[0] / total)
    for offset, tap in enumerate(taps[1:], 1):
        result.add_(padded[..., offset : offset + size], alpha=tap / total)
    return result.movedim(-1, dim)


def interpolate(values: Tensor, known: Tensor, wanted: Tensor) -> Tensor:
    """Read the last axis, sampled at rising positions `known`, at `wanted`; the ends are held."""
    right = torch.searchsorted(known, wanted).clamp(1, len(known) - 1)
    start, stop = known.index_select(0, right - 1), known.index_select(0, right)
    share = safe_divide(wanted - start, stop - start).clamp(0, 1)
    return torch.lerp(values.index_select(-1, right - 1), values.index_select(-1, right), share)
