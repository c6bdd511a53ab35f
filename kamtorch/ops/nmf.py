"""Lee and Seung's multiplicative updates, for Kullback-Leibler's or Itakura-Saito's divergence.

An update multiplies a factor by the negative part of the cost's gradient over the positive part.
Matrices are laid out frame by frame, as transforms make them: `target (batch, frames, bins)` is
approximated by `gains (batch, frames, rank) @ templates (batch, rank, bins)`.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.backend import can_call_kernel, can_call_operator
from kamtorch.ops.numerics import for_exact_products, recomputed, without_autocast

# Factors that shrink without bound become denormal, which is slow on a CPU. Targets are scaled
# to a mean of one, so this is 200 dB down.
FLOOR = 1e-10
# Below this many multiplications in one product over all iterations, loading the compiled loop
# costs more than it saves.
_COMPILED_FROM = 2**28


class Cost(NamedTuple):
    """The divergence, plus `sparsity` times each gain times its template's Euclidean length, plus
    `continuity` `(rank,)` times each row's roughness (Grais and Erdogan 2012, equations 15, 16).
    """

    is_itakura_saito: bool = False
    sparsity: float = 0.0
    continuity: Tensor | None = None

    @property
    def is_plain(self) -> bool:
        return not (self.is_itakura_saito or self.sparsity) and self.continuity is None


_KL = Cost()


def kl_divergence(target: Tensor, model: Tensor) -> Tensor:
    """The divergence of each item, summed over the last two axes."""
    return (torch.xlogy(target, target / model) - target + model).sum((-2, -1))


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
    """For plain KL, H <- H * (W'R) / (W'J), with R = X / WH."""
    pull, push = _divergence_gradient(target, gains @ templates, cost)
    up = pull @ templates.mT
    down = templates.sum(-1)[:, None] if push is None else push @ templates.mT
    if cost.sparsity:
        down = down + cost.sparsity * templates.norm(dim=-1)[:, None]
    if cost.continuity is not None:
        smoother, rougher = roughness_gradient(gains, weights)
        up, down = up + cost.continuity * smoother, down + cost.continuity * rougher
    return (gains * up / down).clamp(min=FLOOR)


def update_templates(
    target: Tensor, gains: Tensor, templates: Tensor, weights: Tensor, fixed: int, cost: Cost
) -> Tensor:
    """For plain KL, W <- W * (RH') / (JH'), on all but the first `fixed` templates."""
    pull, push = _divergence_gradient(target, gains @ templates, cost)
    free, free_gains = templates[:, fixed:], (gains[..., fixed:] * weights[..., None]).mT
    use = free_gains.sum(-1, keepdim=True)
    down = use if push is None else free_gains @ push
    if cost.sparsity:
        down = down + cost.sparsity * use * free / free.norm(dim=-1, keepdim=True)
    free = (free * (free_gains @ pull / down.clamp(min=FLOOR))).clamp(min=FLOOR)
    return torch.cat([templates[:, :fixed], free], 1)


def factorise_plainly(
    target: Tensor,
    gains: Tensor,
    templates: Tensor,
    weights: Tensor,
    fixed: int,
    iterations: int,
    cost: Cost = _KL,
    checkpoint: bool = False,
) -> tuple[Tensor, Tensor]:
    """`factorise` on any device and with gradients; the reference for the CPU's path."""

    def update(gains: Tensor, templates: Tensor) -> tuple[Tensor, Tensor]:
        gains = update_gains(target, gains, templates, weights, cost)
        if fixed < templates.shape[-2]:
            templates = update_templates(target, gains, templates, weights, fixed, cost)
        return gains, templates

    for _ in range(iterations):
        gains, templates = (
            recomputed(update, gains, templates) if checkpoint else update(gains, templates)
        )
    return gains, templates


@without_autocast
def factorise(
    target: Tensor,
    gains: Tensor,
    templates: Tensor,
    weights: Tensor,
    fixed: int,
    iterations: int,
    cost: Cost = _KL,
    checkpoint: bool = False,
) -> tuple[Tensor, Tensor]:
    """Improve positive starting factors, keeping the first `fixed` templates as they are.

    `weights (batch, frames)` says how much each frame shapes the templates; padding gets zero.
    """
    inputs = target, gains, templates, weights
    work = target.shape[-2] * target.shape[-1] * templates.shape[-2] * iterations
    is_fusable = cost.is_plain and (can_call_operator(*inputs) or can_call_kernel(*inputs))
    if is_fusable and work >= _COMPILED_FROM:
        return torch.ops.kamtorch.factorise(*inputs, fixed, iterations, FLOOR)
    return factorise_exactly(*inputs, fixed, iterations, cost, checkpoint)


@without_autocast
def factorise_exactly(target: Tensor, *arguments: Any) -> tuple[Tensor, Tensor]:
    """`factorise_plainly`, with products that neither autocast nor TF32 rounds."""
    wide: list[Any] = [for_exact_products(tensor) for tensor in (target, *arguments[:3])]
    gains, templates = factorise_plainly(*wide, *arguments[3:])
    return gains.to(target.dtype), templates.to(target.dtype)
