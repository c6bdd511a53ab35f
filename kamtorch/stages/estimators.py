"""From a frame's neighbours to an estimate of the music in it."""

import torch
from torch import Tensor, nn

from kamtorch.ops.flags import put_frames, take_frames
from kamtorch.ops.median import median_of_frames
from kamtorch.ops.numerics import safe_divide
from kamtorch.ops.shifts import median_of_shifted
from kamtorch.stages.kernels import Neighbours
from kamtorch.stages.transform import Grid


class NeighbourMedian(nn.Module):
    """The median over each frame's neighbours: the lower middle value where their count is even.

    A shifted neighbour counts only in the bins that it reaches. Bins that none reaches, and those
    of the `grid` that no pitch moves, take the median of the same neighbours unshifted.
    """

    def forward(
        self, magnitude: Tensor, neighbours: Neighbours, grid: Grid | None = None
    ) -> Tensor:
        """Estimate `(batch, channels, bins, frames)`. A frame with no neighbours stays as it is."""
        medians = median_of_frames(magnitude, neighbours.frames, neighbours.found)
        if neighbours.shifts is not None:
            pitched = slice(None) if grid is None else grid.pitched
            shifted = torch.full_like(medians, torch.nan)
            shifted[..., pitched, :] = median_of_shifted(
                magnitude[..., pitched, :], neighbours.frames, neighbours.shifts, neighbours.found
            )
            medians = torch.where(shifted.isnan(), medians, shifted)
        medians = torch.where(medians.isnan(), take_frames(magnitude, neighbours.queries), medians)
        return put_frames(magnitude, neighbours.queries, medians, neighbours.active)


class AdaptiveSelection(nn.Module):
    """Let a disturbed neighbour stand in with its NMF estimate (Fano Yela et al. 2017, V3)."""

    def forward(self, magnitude: Tensor, music: Tensor, disturbed: Tensor) -> Tensor:
        """Replace the `disturbed` `(batch, frames)` frames by `music`, keeping their panning."""
        if magnitude.shape[1] > 1:
            music = music * safe_divide(magnitude, magnitude.mean(1, keepdim=True))
        return torch.where(disturbed[:, None, None], music, magnitude)
