"""The semi-supervised NMF at a fraction of its cost: most updates run on a smaller spectrogram."""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.errors import require_count, require_number
from kamtorch.ops.numerics import TINY, channel_mean
from kamtorch.stages.factorisation.decomposition import SemiSupervisedNMF
from kamtorch.stages.factorisation.nmf import Factors
from kamtorch.stages.transforms.transform import Grid


class CoarseToFineNMF(SemiSupervisedNMF):
    """`SemiSupervisedNMF` on pooled cells, as the start of `refinements` updates on all cells.

    Frames are pooled over `duration` seconds, and the bins above `lowest` hertz over `bandwidth`
    hertz. A sum of cells is modelled by sums of the same factors, so the coarse fit carries over.
    """

    def __init__(
        self, *, duration: float, bandwidth: float, lowest: float, refinements: int, **settings: Any
    ) -> None:
        super().__init__(**settings)
        self.duration = require_number("duration", duration, 0, 1)
        self.bandwidth = require_number("bandwidth", bandwidth, 0, 5000)
        self.lowest = require_number("lowest", lowest, 0, 1e6)
        self.refinements = require_count("refinements", refinements)

    def fit(self, magnitude: Tensor, fixed: Tensor, grid: Grid, valid: Tensor) -> Factors:
        """The fixed templates come first in the result."""
        mono = channel_mean(magnitude)
        bins, frames = mono.shape[2:]
        step = max(grid.frames(self.duration), 1)
        width = max(round(self.bandwidth / grid.bin_width), 1)
        first = min(math.ceil(self.lowest / grid.bin_width), bins)

        def in_bands(values: Tensor) -> Tensor:
            return torch.cat([values[..., :first], _sums(values[..., first:], width)], -1)

        def in_bins(values: Tensor) -> Tensor:
            spread = values[..., first:].repeat_interleave(width, -1)
            return torch.cat([values[..., :first], spread], -1)[..., :bins]

        counts = _sums(valid.to(mono.dtype), step)
        pooled = _sums(mono.mT * valid[:, None, :, None], step, -2)
        pooled = pooled / counts.clamp(min=1)[:, None, :, None]
        coarse_grid = replace(grid, frame_rate=grid.frame_rate / step)
        coarse = super().fit(in_bands(pooled).mT, in_bands(fixed.T).T, coarse_grid, counts > 0)

        # Within a band, a template starts with the shape of the recording's whole spectrum.
        spectrum = pooled.sum(2) + TINY
        shape = spectrum / in_bins(in_bands(spectrum))
        free = in_bins(coarse.select(fixed.shape[1]).templates.mT) * shape
        templates = torch.cat([fixed.T.expand(len(mono), -1, -1), free], 1).mT
        gains = coarse.gains.repeat_interleave(step, -1)[..., :frames]
        return self.refine(mono, Factors(templates, gains), fixed.shape[1], valid, self.refinements)


def _sums(values: Tensor, size: int, dim: int = -1) -> Tensor:
    """Over runs of this size along a negative `dim`; the last run may be shorter."""
    padded = pad(values, (0, 0) * (-1 - dim) + (0, -values.shape[dim] % size))
    return padded.unflatten(dim, (padded.shape[dim] // size, size)).sum(dim)
