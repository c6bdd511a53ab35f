"""A fixed frequency axis for the networks: single bins where music is dense, wider bands above.

A window given in seconds has nearly the same bin width at every sample rate, so one layout serves
all. Bins that a low rate lacks count as silent; those beyond the layout follow its last row.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.filters import group_means
from kamtorch.ops.numerics import channel_mean, power_of

# Rows, and bins in each. Both change step at 2.8 and 8.3 kHz, and end at 22 kHz.
Layout = tuple[tuple[int, int], ...]
FINE: Layout = ((256, 1), (128, 4), (64, 20))  # for a 93 ms window
COARSE: Layout = ((32, 1), (16, 4), (16, 10))  # for a 12 ms window

# Of a magnitude, where the music has unit power: about 65 dB below it.
FLOOR = 1e-5


def row_count(layout: Layout) -> int:
    """How many rows a layout has."""
    return sum(rows for rows, _ in layout)


def bin_count(layout: Layout) -> int:
    """How many bins a layout covers."""
    return sum(rows * width for rows, width in layout)


def fit(values: Tensor, size: int) -> Tensor:
    """Cut the last axis to `size`, or fill it up with zeros."""
    return (
        pad(values, (0, size - values.shape[-1])) if values.shape[-1] < size else values[..., :size]
    )


def pool(values: Tensor, layout: Layout) -> Tensor:
    """Average `(..., bins)` into `(..., rows)`."""
    sizes = [rows * width for rows, width in layout]
    parts = fit(values, sum(sizes)).split(sizes, -1)
    return torch.cat([group_means(x, n) for x, (_, n) in zip(parts, layout, strict=True)], -1)


def spread(values: Tensor, layout: Layout, bins: int) -> Tensor:
    """Repeat `(..., rows)` into `(..., bins)`."""
    parts = values.split([rows for rows, _ in layout], -1)
    repeated = [
        part[..., None].expand(*part.shape, width).flatten(-2)
        for part, (_, width) in zip(parts, layout, strict=True)
    ]
    missing = max(0, bins - sum(part.shape[-1] for part in repeated))
    beyond = values[..., -1:].expand(*values.shape[:-1], missing)
    return torch.cat([*repeated, beyond], -1)[..., :bins]


def mean_power(spectrum: Tensor) -> Tensor:
    """The mean power `(batch, frames, bins)` of complex `(batch, channels, frames, bins)`."""
    return channel_mean(power_of(spectrum))[:, 0]


def row_magnitudes(spectrum: Tensor, layout: Layout) -> Tensor:
    """Complex `(batch, channels, frames, bins)` to positive `(batch, frames, rows)`."""
    return floored_magnitudes(pool(mean_power(spectrum), layout))


def floored_magnitudes(power: Tensor) -> Tensor:
    """Powers to positive magnitudes."""
    return (power + FLOOR**2).sqrt()


def centres(layout: Layout) -> Tensor:
    """The middle bin of each row."""
    return pool(torch.arange(bin_count(layout), dtype=torch.float32), layout)


def log_ratios(others: Tensor, log_mixture: Tensor) -> Tensor:
    """Positive `(..., count)` relative to the mixture `(...)`, scaled for a network's input."""
    return ((others.log() - log_mixture[..., None]) / 2).clamp(-2.5, 2.5)
