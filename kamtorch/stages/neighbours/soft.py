"""A kernel and a median through which gradients reach the search, so that it can be learned."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from kamtorch.errors import require_count
from kamtorch.ops.blocks import BLOCK_ELEMENTS, cached_blocks
from kamtorch.ops.soft import soft_median, soft_membership
from kamtorch.stages.learnable import Setting, setting
from kamtorch.stages.neighbours.estimators import NeighbourEstimator, NeighbourMedian
from kamtorch.stages.neighbours.kernels import KNNKernel, Neighbours
from kamtorch.stages.transforms.transform import Grid


class SoftKernel(nn.Module):
    """Weigh the neighbours that `pool` finds by how far each is among the `k` nearest.

    `pool` is any kernel that finds more than `k`. At a `temperature` near zero the weights are one
    for the `k` nearest and zero for the rest.
    """

    def __init__(self, *, pool: nn.Module, k: int, temperature: Setting = 0.1) -> None:
        super().__init__()
        self.pool = pool
        self.k = require_count("k", k)
        self.temperature = setting(self, "temperature", temperature, 1e-9)

    def forward(
        self,
        features: Tensor,
        grid: Grid,
        wanted: Tensor | None = None,
        allowed: Tensor | None = None,
    ) -> Neighbours:
        """As `KNNKernel`, with the `weights` filled in."""
        found: Neighbours = self.pool(features, grid, wanted, allowed)
        return found._replace(weights=soft_membership(found.distances, self.k, self.temperature))


class SoftMedian(NeighbourEstimator):
    """The weighted median, smooth in the weights; at a `temperature` near zero, the hard one."""

    def __init__(self, *, temperature: Setting = 0.1) -> None:
        super().__init__()
        self.temperature = setting(self, "temperature", temperature, 1e-9)

    def combine(self, magnitude: Tensor, neighbours: Neighbours) -> Tensor:
        frames, shifts, weights = neighbours.frames, neighbours.shifts, neighbours.weights
        shifts = torch.zeros_like(frames) if shifts is None else shifts
        found = neighbours.found.to(magnitude.dtype)
        weights = found if weights is None else weights * found
        batch, channels, bins, _ = magnitude.shape
        items = torch.arange(batch, device=frames.device)[:, None, None, None]
        rows = torch.arange(bins, device=frames.device)[:, None, None]
        medians = []
        each = 12 * channels * bins * frames.shape[2]
        for block in cached_blocks(frames.shape[1], each, magnitude, BLOCK_ELEMENTS):
            sources = rows + shifts[:, None, block]
            values = magnitude[items, :, sources.clamp(0, bins - 1), frames[:, None, block]]
            reaching = weights[:, None, block] * ((sources >= 0) & (sources < bins))
            medians.append(soft_median(values.movedim(-1, 1), reaching[:, None], self.temperature))
        return torch.cat(medians, -1)


@contextmanager
def softened(
    model: nn.Module, *, pool: int = 3, search: float = 0.1, median: float = 0.1
) -> Iterator[None]:
    """Within this block, each K-NN kernel of a `model` and its median are their smooth forms.

    Args:
        model: Its stages that have a `kernel` and an `estimator` are changed, and changed back.
        pool: How many times as many neighbours are weighed.
        search: The temperature of `SoftKernel`.
        median: The temperature of `SoftMedian`.
    """
    hard: list[tuple[Any, KNNKernel, NeighbourMedian]] = [
        (stage, kernel, estimator)
        for stage in model.modules()
        if isinstance(kernel := getattr(stage, "kernel", None), KNNKernel)
        and isinstance(estimator := getattr(stage, "estimator", None), NeighbourMedian)
    ]
    try:
        for stage, kernel, _ in hard:
            stage.kernel = _Widened(kernel, require_count("pool", pool, 2), search)
            stage.estimator = SoftMedian(temperature=median)
        yield
    finally:
        for stage, kernel, estimator in hard:
            stage.kernel, stage.estimator = kernel, estimator


class _Widened(nn.Module):
    """A `SoftKernel` whose pool is the kernel itself, since its `k` may depend on the grid."""

    def __init__(self, kernel: KNNKernel, pool: int, temperature: float) -> None:
        super().__init__()
        self.kernel, self.pool, self.temperature = kernel, pool, temperature

    def forward(self, features: Tensor, grid: Grid, *flags: Tensor, **more: Tensor) -> Neighbours:
        given, k = self.kernel.k, self.kernel.count(grid)
        soft = SoftKernel(pool=self.kernel, k=k, temperature=self.temperature)
        self.kernel.k = self.pool * k
        try:
            return soft(features, grid, *flags, **more)
        finally:
            self.kernel.k = given
