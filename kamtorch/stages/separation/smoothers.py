"""Filters that smooth a mask, gains or magnitudes (Grais and Erdogan 2012, section 4)."""

import math
from collections.abc import Sequence

from torch import Tensor, nn

from kamtorch.errors import require_number
from kamtorch.ops.filters import centred, weighted_sum
from kamtorch.ops.median import as_offsets, median_at_offsets
from kamtorch.ops.numerics import safe_divide
from kamtorch.stages.transforms.transform import Grid


class Smoother(nn.Module):
    """A filter over `bandwidth` hertz by `duration` seconds: the paper's a by b cells.

    Each size is rounded to whole cells, at least one, and may be even. Cells past an edge are
    left out, so a constant stays as it is.
    """

    def __init__(self, *, duration: float, bandwidth: float = 0.0) -> None:
        super().__init__()
        self.duration = require_number("duration", duration, 0, 10)
        self.bandwidth = require_number("bandwidth", bandwidth, 0, 2000)

    def forward(self, values: Tensor, grid: Grid, valid: Tensor) -> Tensor:
        """Smooth `(batch, ..., bins, frames)` over the `valid` `(batch, frames)` frames."""
        height = max(1, round(self.bandwidth / grid.bin_width))
        width = max(1, grid.frames(self.duration))
        planes = values.reshape(len(values), -1, *values.shape[-2:])
        return self.smooth(planes, valid, height, width).reshape(values.shape)

    def smooth(self, values: Tensor, valid: Tensor, height: int, width: int) -> Tensor:
        """Filter `(batch, channels, bins, frames)` over `height` bins by `width` frames."""
        raise NotImplementedError


class MedianSmoother(Smoother):
    """The median. Of an even count it is the mean of the middle two, so a mask is not biased."""

    def smooth(self, values: Tensor, valid: Tensor, height: int, width: int) -> Tensor:
        lags = as_offsets([*centred(width)] * height, values.device)
        shifts = [shift for shift in centred(height) for _ in range(width)]
        lower = median_at_offsets(values, valid, lags, shifts)
        return (lower - median_at_offsets(-values, valid, lags, shifts)) / 2


class AverageSmoother(Smoother):
    """The moving average."""

    def smooth(self, values: Tensor, valid: Tensor, height: int, width: int) -> Tensor:
        present = valid[:, None, None].to(values.dtype)
        for dim, size in ((-1, width), (-2, height)):
            if size > 1:
                taps = self.taps(size)
                total = weighted_sum(values * present, taps, dim)
                cover = present if dim == -1 else values.new_ones(values.shape[-2], 1)
                values = total * safe_divide(cover.new_ones(()), weighted_sum(cover, taps, dim))
        return values

    def taps(self, size: int) -> Sequence[float]:
        """The weights along one axis, on any scale."""
        return [1.0] * size


class HammingSmoother(AverageSmoother):
    """The moving average under a symmetric Hamming window."""

    def taps(self, size: int) -> Sequence[float]:
        if size == 1:
            return [1.0]
        return [0.54 - 0.46 * math.cos(2 * math.pi * place / (size - 1)) for place in range(size)]
