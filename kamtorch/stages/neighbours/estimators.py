"""From a frame's neighbours to an estimate of the music in it."""

import torch
from torch import Tensor, nn

from kamtorch.ops.flags import put_frames, take_frames
from kamtorch.ops.median import median_of_frames
from kamtorch.ops.numerics import channel_mean, safe_divide
from kamtorch.ops.shifts import mean_of_shifted, median_of_shifted
from kamtorch.stages.learnable import Setting, setting
from kamtorch.stages.neighbours.kernels import Neighbours
from kamtorch.stages.transforms.transform import Grid


class NeighbourEstimator(nn.Module):
    """Rebuild frames from their neighbours; a subclass says how in `combine`.

    A shifted neighbour counts only in the bins that it reaches. Bins that none reaches, and those
    of the grid that no pitch moves, come from the same neighbours unshifted.
    """

    def forward(
        self, magnitude: Tensor, neighbours: Neighbours, grid: Grid | None = None
    ) -> Tensor:
        """Estimate `(batch, channels, bins, frames)`. A frame with no neighbours stays as it is."""
        estimate = self.combine(magnitude, neighbours._replace(shifts=None))
        if neighbours.shifts is not None:
            pitched = slice(None) if grid is None else grid.pitched
            shifted = torch.full_like(estimate, torch.nan)
            shifted[..., pitched, :] = self.combine(magnitude[..., pitched, :], neighbours)
            estimate = torch.where(shifted.isnan(), estimate, shifted)
        own = take_frames(magnitude, neighbours.queries)
        estimate = torch.where(estimate.isnan(), own, estimate)
        return put_frames(magnitude, neighbours.queries, estimate, neighbours.active)

    def combine(self, magnitude: Tensor, neighbours: Neighbours) -> Tensor:
        """The estimate `(batch, channels, bins, queries)`, NaN where no neighbour has a value."""
        raise NotImplementedError


class NeighbourMedian(NeighbourEstimator):
    """The median over each frame's neighbours: the lower middle value where their count is even."""

    def combine(self, magnitude: Tensor, neighbours: Neighbours) -> Tensor:
        if neighbours.shifts is None:
            return median_of_frames(magnitude, neighbours.frames, neighbours.found)
        return median_of_shifted(magnitude, neighbours.frames, neighbours.shifts, neighbours.found)


class NeighbourMean(NeighbourEstimator):
    """A mean in which nearer neighbours weigh more, so that gradients reach what was searched.

    A weight is exp(-d / (`temperature` * mean of d)), for the squared distances d.
    """

    def __init__(self, *, temperature: Setting = 0.25) -> None:
        super().__init__()
        self.temperature = setting(self, "temperature", temperature, 0.001)

    def combine(self, magnitude: Tensor, neighbours: Neighbours) -> Tensor:
        found, shifts = neighbours.found, neighbours.shifts
        distances = torch.where(found, neighbours.distances, 0)
        mean = distances.sum(-1, keepdim=True) / found.sum(-1, keepdim=True).clamp(min=1)
        excess = (distances - distances[..., :1]) * found  # over the nearest: no weight overflows
        weights = safe_divide(-excess, self.temperature * mean).exp() * found
        shifts = torch.zeros_like(neighbours.frames) if shifts is None else shifts
        return mean_of_shifted(magnitude, neighbours.frames, shifts, weights)


class AdaptiveSelection(nn.Module):
    """Let a disturbed neighbour stand in with its NMF estimate (Fano Yela et al. 2017, V3)."""

    def forward(self, magnitude: Tensor, music: Tensor, disturbed: Tensor) -> Tensor:
        """Replace the `disturbed` `(batch, frames)` frames by `music`, keeping their panning."""
        if magnitude.shape[1] > 1:
            music = music * safe_divide(magnitude, channel_mean(magnitude))
        return torch.where(disturbed[:, None, None], music, magnitude)
