"""Weighted fits of a constant or a plane to each query's neighbours (Liutkus et al. 2014, II-A).

`values` are `(..., queries, k)`, `weights` are `(queries, k)`, and `offsets` `(queries, k, dims)`
lead from each query to its neighbours. Each function returns the fit at the query itself.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.numerics import is_plain_cpu, safe_divide, widest

_REWEIGHTINGS = 100  # rounds; the errors' floor reaches its lowest after 62
_RIDGE = 1e-12  # keeps the slope at zero in a direction along which the neighbours do not spread


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    """The constant of least squared error: the Nadaraya-Watson estimate (equation 6)."""
    return safe_divide((values * weights).sum(-1), weights.sum(-1))


def weighted_median(values: Tensor, weights: Tensor) -> Tensor:
    """The constant of least absolute error (equation 21); of two that are as good, the lower."""
    ordered, order = values.sort(-1)
    below = weights.expand_as(order).gather(-1, order).cumsum(-1)
    middle = (below < below[..., -1:] / 2).sum(-1, keepdim=True)
    return torch.where(below[..., -1] > 0, ordered.gather(-1, middle)[..., 0], 0)


def least_squares_plane(values: Tensor, weights: Tensor, offsets: Tensor) -> Tensor:
    """The plane of least squared error (equation 5)."""
    return _plane(widest(values), widest(weights), _design(offsets))[..., 0, 0].to(values.dtype)


def least_deviations_plane(values: Tensor, weights: Tensor, offsets: Tensor) -> Tensor:
    """The plane of least absolute error, by iteratively reweighted least squares."""
    wide, weights, design = widest(values), widest(weights), _design(offsets)
    errors = (wide - weighted_median(wide, weights)[..., None]).abs()
    # An error of zero would weigh infinitely, so the errors are floored, lower with each round.
    typical = weighted_median(errors, weights)[..., None] + 1e-9 * errors.mean(-1, keepdim=True)
    for done in range(_REWEIGHTINGS):
        floor = typical * max(0.8**done, 1e-6) + 1e-30
        plane = _plane(wide, weights * floor / torch.maximum(errors, floor), design)
        errors = (wide - (design @ plane)[..., 0]).abs()
    return plane[..., 0, 0].to(values.dtype)


def _design(offsets: Tensor) -> Tensor:
    """Rows of one and the offset, scaled to a size of one. In float64, as they get squared."""
    offsets = widest(offsets)
    return pad(safe_divide(offsets, offsets.abs().amax(-2, keepdim=True)), (1, 0), value=1)


def _plane(values: Tensor, weights: Tensor, design: Tensor) -> Tensor:
    """The coefficients `(..., queries, 1 + dims, 1)`, of which the first is the value at zero."""
    weighted = (design * safe_divide(weights, weights.sum(-1, keepdim=True))[..., None]).mT
    ridge = _RIDGE * torch.eye(design.shape[-1], dtype=design.dtype, device=design.device)
    ridge[0] *= 1e-6
    normal = weighted @ design + ridge
    moments = weighted @ values[..., None]
    return torch.linalg.solve_ex(normal.expand(*moments.shape[:-1], -1), moments).result


def solve_toeplitz(column: Tensor, target: Tensor, places: Tensor | None = None) -> Tensor:
    """Solve a positive definite system whose entry (i, j) is `column[abs(i - j)]`.

    Args:
        column: `(..., lags)`. Later lags count as zero.
        target: `(..., size)`, the right-hand side.
        places: `(..., size)`, the rising indices of the rows and columns that make up the system;
            by default the first `size`. An entry of -1 is padding, and its solution is zero.
    """
    size = target.shape[-1]
    if places is None:
        places = torch.arange(size, device=target.device).expand_as(target)
    column = torch.nn.functional.pad(column, (0, max(size - column.shape[-1], 0) + 1))
    is_real = places >= 0
    if is_plain_cpu(column, target) and ((places.diff() == 1) | ~is_real[..., 1:]).all():
        from scipy.linalg import solve_toeplitz as levinson  # in quadratic time, not cubic

        solution = torch.zeros_like(target)
        for index in np.ndindex(target.shape[:-1]):
            if count := int(is_real[index].sum()):
                first, right = (x[index][:count].detach().numpy() for x in (column, target))
                solution[index][:count] = torch.from_numpy(levinson(first, right, False))
        return solution
    lags = (places[..., None] - places[..., None, :]).abs().clamp(max=column.shape[-1] - 1)
    system = column.gather(-1, lags.flatten(-2)).view_as(lags)
    identity = torch.eye(size, dtype=column.dtype, device=column.device)
    system = torch.where(is_real[..., None] & is_real[..., None, :], system, identity)
    factor = torch.linalg.cholesky_ex(system).L
    return torch.cholesky_solve((target * is_real)[..., None], factor)[..., 0]
