"""Smooth counterparts of the K-NN and the median, which tend to them as the temperature falls."""

import torch
from torch import Tensor

from kamtorch.ops.numerics import safe_divide


def soft_membership(distances: Tensor, k: int, temperature: float | Tensor) -> Tensor:
    """How far each of the rising `distances` on the last axis is among the `k` nearest, 0 to 1.

    The border lies between the k-th and the next, and `temperature` is its width as a share of the
    distance there, so the level does not matter. Infinite distances get zero.
    """
    found = distances < torch.inf
    if k >= distances.shape[-1]:
        return found.to(distances.dtype)
    finite = torch.where(found, distances, 0)
    border = finite[..., k - 1 : k + 1].mean(-1, keepdim=True)
    membership = torch.sigmoid(safe_divide(border - finite, temperature * border))
    return torch.where(found[..., k : k + 1], membership, 1) * found


def soft_median(values: Tensor, weights: Tensor, temperature: float | Tensor) -> Tensor:
    """A weighted mean of the values around the weighted median, along the last axis.

    `temperature` is the spread as a share of the total weight. The result is NaN with no weight.
    """
    values, order = values.sort(-1)
    weights = weights.expand_as(values).gather(-1, order)
    above = weights.cumsum(-1)
    total = above[..., -1:]
    # A quarter of a unit below the half, so that an even count tends to its lower middle value.
    middle, width = total / 2 - total.clamp(max=1) / 4, temperature * total
    upper, lower = (
        safe_divide(edge - middle, width).sigmoid() for edge in (above, above - weights)
    )
    shares = upper - lower
    return safe_divide((shares * values).sum(-1), shares.sum(-1), fallback=torch.nan)
