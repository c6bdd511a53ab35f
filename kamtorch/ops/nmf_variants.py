"""Multiplicative NMF updates beyond plain KL: Itakura-Saito, sparsity and temporal continuity.

The layout is that of `ops/nmf.py`. Each update multiplies a factor by the negative part of the
cost's gradient over the positive part.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.nmf import FLOOR
from kamtorch.ops.numerics import for_exact_products, without_autocast


class Cost(NamedTuple):
    """The divergence, plus `sparsity` times each gain times its template's Euclidean length, plus
    `continuity` `(rank,)` times each row's roughness (Grais and Erdogan 2012, equations 15, 16).
    """

    is_itakura_saito: bool = False
    sparsity: float = 0.0
    continuity: Tensor | None = None


def roughness_gradient(gains: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The negative and positive parts of the gradient of equation 16 (Virtanen 2007).

    `weights (batch, frames)` is one for the frames that count, and zero for the others.
    """
    present = weights[..., None]
    gains = gains * present
    energy = gains.square().sum(-2, keepdim=True).clamp(min=FLOOR)
    steps = (gains.diff(dim=-2).square() * present[:, 1:] * present[:, :-1]).sum(-2, keepdim=True)
    scale = 2 * present * present.sum(-2, keepdim=True) / energy
    return scale * (_adjacent(gains) + gains * (steps / energy)), scale * gains * _adjacent(present)


def _adjacent(rows: Tensor) -> Tensor:
    padded = pad(rows, (0, 0, 1, 1))
    return padded[:, :-2] + padded[:, 2:]


def _divergence_gradient(target: Tensor, model: Tensor, cost: Cost) -> tuple[Tensor, Tensor | None]:
    """Its two parts with respect to the model; for KL the positive one is all ones, or None."""
    if not cost.is_itakura_saito:
        return target / model, None
    inverse = model.reciprocal()
    return target * inverse.square(), inverse


def update_gains(
    target: Tensor, gains: Tensor, templates: Tensor, weights: Tensor, cost: Cost
) -> Tensor:
    """One step on the gains."""
    pull, push = _divergence_gradient(target, gains @ templates, cost)
    up = pull @ templates.mT
    down = templates.sum(-1)[:, None] if push is None else push @ templates.mT
    down = down + cost.sparsity * templates.norm(dim=-1)[:, None]
    if cost.continuity is not None:
        smoother, rougher = roughness_gradient(gains, weights)
        up, down = up + cost.continuity * smoother, down + cost.continuity * rougher
    return (gains * up / down).clamp(min=FLOOR)


def update_templates(
    target: Tensor, gains: Tensor, templates: Tensor, weights: Tensor, fixed: int, cost: Cost
) -> Tensor:
    """One step on all but the first `fixed` templates."""
    pull, push = _divergence_gradient(target, gains @ templates, cost)
    free, free_gains = templates[:, fixed:], (gains[..., fixed:] * weights[..., None]).mT
    use = free_gains.sum(-1, keepdim=True)
    down = use if push is None else free_gains @ push
    down = down + cost.sparsity * use * free / free.norm(dim=-1, keepdim=True)
    free = (free * (free_gains @ pull) / down.clamp(min=FLOOR)).clamp(min=FLOOR)
    return torch.cat([templates[:, :fixed], free], 1)


@without_autocast
def factorise_with_cost(
    target: Tensor,
    gains: Tensor,
    templates: Tensor,
    weights: Tensor,
    fixed: int,
    iterations: int,
    cost: Cost,
) -> tuple[Tensor, Tensor]:
    """`ops.nmf.factorise` for any `Cost`."""
    dtype = target.dtype
    target, gains, templates, weights = map(for_exact_products, (target, gains, templates, weights))
    for _ in range(iterations):
        gains = update_gains(target, gains, templates, weights, cost)
        if fixed < templates.shape[-2]:
            templates = update_templates(target, gains, templates, weights, fixed, cost)
    return gains.to(dtype), templates.to(dtype)
