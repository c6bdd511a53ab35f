"""RPCA: the accompaniment is of low rank, and the voice sparse (Huang et al. 2012)."""

import torch
from torch import Tensor, nn

from kamtorch.errors import require_count, require_number
from kamtorch.ops.numerics import (
    exact_matmul,
    needs_gradient,
    safe_divide,
    safe_power,
    widest,
)
from kamtorch.stages.transforms.transform import Grid

_FIRST_PENALTY = 1.25  # as in Lin, Chen and Ma's inexact augmented Lagrangian method
_GROWTH = 1.5  # the penalty's factor for each step, from the same method
_GROWING_STEPS = 30  # beyond these, the thresholds would lie below the rounding


class RobustPCA(nn.Module):
    """Each channel on its own. A higher `sparsity` leaves less to the voice."""

    def __init__(self, *, sparsity: float = 1.0, iterations: int = 16) -> None:
        super().__init__()
        self.sparsity = require_number("sparsity", sparsity, 1e-3, 1e3)
        self.iterations = require_count("iterations", iterations)

    def forward(self, power: Tensor, grid: Grid, valid: Tensor) -> tuple[Tensor, Tensor]:
        """Map powers `(batch, channels, bins, frames)` to the lead's and the accompaniment's."""
        valid = valid[:, None, None]
        longest = valid.sum(-1, keepdim=True).clamp(min=power.shape[2]).to(power.dtype)
        low_rank, sparse = self.parts(safe_power(power, 0.5) * valid, longest)
        return sparse.square(), low_rank.square()

    def parts(self, matrix: Tensor, longest: Tensor) -> tuple[Tensor, Tensor]:
        """A low-rank and a sparse matrix that add up to this one, whose longer side is given."""
        weight = self.sparsity * longest.rsqrt()
        largest = torch.linalg.eigvalsh(_gram(matrix)).amax(-1)[..., None, None]
        scale = safe_power(largest, 0.5).to(matrix.dtype)
        matrix, low_rank = safe_divide(matrix, scale), torch.zeros_like(matrix)
        multipliers = matrix / (matrix.abs().amax((-2, -1), keepdim=True) / weight).clamp(min=1)
        for step in range(self.iterations):
            penalty = _FIRST_PENALTY * _GROWTH ** min(step, _GROWING_STEPS)
            shifted = matrix + multipliers / penalty
            excess = shifted - low_rank
            sparse = excess - excess.clamp(-weight / penalty, weight / penalty)
            low_rank = shrink_singular_values(shifted - sparse, 1 / penalty)
            multipliers = multipliers + penalty * (matrix - low_rank - sparse)
        return low_rank * scale, sparse * scale


def shrink_singular_values(matrix: Tensor, by: float) -> Tensor:
    """Through the Gram matrix, which for a wide spectrogram is far quicker than its SVD."""
    gram = _gram(matrix)
    squares, vectors = torch.linalg.eigh(gram.detach())
    kept = squares.clamp(min=by**2)
    scales = 1 - by * kept.rsqrt()
    core = torch.diag_embed(scales)
    if needs_gradient(matrix):
        # The derivative of `eigh` is infinite where two values meet, as in silence. That of the
        # whole function is not: it is a table of divided differences (Daleckii and Krein).
        gaps = squares[..., :, None] - squares[..., None, :]
        is_apart = gaps.abs() > 1e-6 * by**2
        rises = (scales[..., :, None] - scales[..., None, :]) / torch.where(is_apart, gaps, 1)
        slopes = (by / 2 * kept**-1.5 * (squares > by**2))[..., None]
        change = vectors.mT @ (gram - gram.detach()) @ vectors
        core = core + torch.where(is_apart, rises, slopes) * change
    return exact_matmul((vectors @ core @ vectors.mT).to(matrix.dtype), matrix)


def _gram(matrix: Tensor) -> Tensor:
    wide = widest(matrix)
    return wide @ wide.mT
