"""Proximity kernels: which frames resemble which."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.errors import KamtorchError, require_count, require_number
from kamtorch.ops.blocks import BLOCK_ELEMENTS, cached_blocks
from kamtorch.ops.filters import gaussian_blur, interpolate
from kamtorch.ops.flags import dilate, pack, take_frames
from kamtorch.ops.neighbours import nearest, squared_distances, sum_over_context
from kamtorch.ops.numerics import channel_mean, safe_power
from kamtorch.stages.learnable import Setting, setting
from kamtorch.stages.transforms.transform import Grid

_WEIGHTED = 62.5, 16_000.0  # hertz; the first and the last gain of a weighting lie here
_GAINS = 25  # of a weighting that is learned from none: three to an octave


class Neighbours(NamedTuple):
    """What a kernel found, nearest first."""

    queries: Tensor  # (batch, queries): the frames that were searched for
    active: Tensor  # (batch, queries): false for a query that only fills up the batch
    frames: Tensor  # (batch, queries, k)
    distances: Tensor  # (batch, queries, k): infinite where candidates ran out
    shifts: Tensor | None = None  # (batch, queries, k): bin f of a query matches bin f + shift
    weights: Tensor | None = None  # (batch, queries, k): how far each counts, for `SoftMedian`

    @property
    def found(self) -> Tensor:
        """Flags `(batch, queries, k)` for the entries that are real neighbours."""
        return self.distances < torch.inf


class KNNKernel(nn.Module):
    """The `k` frames nearest in Euclidean distance (Fano Yela et al. 2017, section 2).

    `context` is the seconds compared on each side of a frame, `smoothing` the width (sigma) in
    hertz of a Gaussian filter along frequency, and `exponent` compresses the magnitudes first.
    Without `k`, there are as many neighbours as last `duration` seconds, whatever the frame rate.
    `weighting` scales the frequencies, by gains evenly spaced in octaves from 62.5 Hz to 16 kHz.
    `smoothing`, `exponent` and `weighting` can be learned.
    """

    weighting: Tensor | None
    neutral_weighting = (1.0,) * _GAINS

    def __init__(
        self,
        *,
        k: int | None = None,
        duration: float | None = None,
        context: float = 0.0,
        smoothing: Setting = 0.0,
        exponent: Setting = 1.0,
        weighting: Sequence[float] | Tensor | None = None,
    ) -> None:
        super().__init__()
        if k is None and duration is None:
            raise KamtorchError("a kernel needs `k` neighbours, or their `duration` in seconds")
        self.k = None if k is None else require_count("k", k)
        self.duration = 0.0 if duration is None else require_number("duration", duration, 0, 60)
        self.context = require_number("context", context, 0, 10)
        self.smoothing = setting(self, "smoothing", smoothing, 0, 2000)
        self.exponent = setting(self, "exponent", exponent, 0.01, 4)
        gains = setting(self, "weighting", _as_gains(weighting), 0)
        if isinstance(gains, nn.Parameter):
            self.weighting = gains
        else:
            self.register_buffer("weighting", gains)

    def forward(
        self,
        features: Tensor,
        grid: Grid,
        wanted: Tensor | None = None,
        allowed: Tensor | None = None,
    ) -> Neighbours:
        """Search `(batch, channels, bins, frames)`; the channels share their neighbours.

        `wanted` flags the frames that need neighbours and `allowed` those that may be one. Both
        are `(batch, frames)` and default to all.
        """
        reach = grid.frames(self.context)
        rows = self.embed(features, grid)
        rows = pad(rows, (0, 0, reach, reach)) if reach else rows
        batch, count = len(features), features.shape[-1]
        everything = torch.ones(batch, count, dtype=torch.bool, device=features.device)
        if wanted is None:
            wanted = everything
            places = torch.arange(count + 2 * reach, device=features.device).expand(batch, -1)
            query_rows = rows
        else:
            # Each wanted frame brings its context, so its diagonal is whole in the packed rows.
            places, _ = pack(dilate(pad(wanted, (reach, reach)), reach, reach), 2 * reach + 1)
            query_rows = take_frames(rows.mT, places).mT
        centres = places[:, reach : places.shape[1] - reach]
        queries = (centres - reach).clamp(0, count - 1)
        active = pad(wanted, (reach, reach)).gather(1, centres)
        allowed = (everything if allowed is None else allowed)[:, None]
        distances, frames, shifts = self.search(query_rows, rows, allowed, grid)
        return Neighbours(queries, active, frames, distances, shifts)

    def count(self, grid: Grid) -> int:
        """How many neighbours each frame gets."""
        return self.k or max(1, grid.frames(self.duration))

    def embed(self, features: Tensor, grid: Grid) -> Tensor:
        """The vectors `(batch, frames, size)` between which distances are taken."""
        rows = channel_mean(features)[:, 0].mT
        rows = gaussian_blur(safe_power(rows, self.exponent), self.smoothing / grid.bin_width, -1)
        if (gains := self.weighting) is None:
            return rows
        low, high = map(math.log2, _WEIGHTED)
        knots = torch.logspace(low, high, len(gains), 2, dtype=rows.dtype, device=rows.device)
        # A shift kernel passes only the pitched bins, and a source model only the lowest.
        whole = len(grid.frequencies) == rows.shape[-1]
        hertz = (grid.frequencies if whole else grid.frequencies[grid.pitched])[: rows.shape[-1]]
        return rows * interpolate(gains.to(rows.dtype), knots, hertz.to(rows.dtype))

    def search(
        self, queries: Tensor, candidates: Tensor, allowed: Tensor, grid: Grid
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """The distances, frames and shifts for vectors that have their context at both ends."""
        reach = grid.frames(self.context)
        return *nearest_frames(queries, candidates, allowed, self.count(grid), reach), None


def _as_gains(weighting: Sequence[float] | Tensor | None) -> Tensor | None:
    if isinstance(weighting, list | tuple):
        weighting = torch.tensor([require_number("weighting", gain) for gain in weighting])
    if weighting is None or (
        isinstance(weighting, Tensor) and weighting.ndim == 1 and len(weighting) > 1
    ):
        return weighting
    raise KamtorchError(f"weighting is {weighting!r}; it must be a list of two or more gains")


def nearest_frames(
    queries: Tensor, candidates: Tensor, allowed: Tensor, k: int, reach: int
) -> tuple[Tensor, Tensor]:
    """The distances and places of the `k` nearest candidates, with `reach` frames of context."""
    found, count = [], queries.shape[1] - 2 * reach
    for block in cached_blocks(count, 4 * allowed.shape[-1], queries, BLOCK_ELEMENTS):
        distances = squared_distances(queries[:, block.start : block.stop + 2 * reach], candidates)
        found.append(nearest(sum_over_context(distances, reach), allowed, k))
    distances, frames = (torch.cat(parts, 1) for parts in zip(*found, strict=True))
    return distances, frames
