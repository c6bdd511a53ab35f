"""A spectrum's energy and its floor, in bands. Levels are natural logarithms of power."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.ops.numerics import exact_matmul
from kamtorch.stages.transforms.stft import STFT

BANDS = 48  # mel bands, as the shipped networks were trained on
SUBFRAMES = 4  # short-window levels in each long frame, which resolve a click
DECIBELS = 10 / math.log(10)  # in a neper of power
TOP = 16_000.0  # Hz; lossy codecs cut what lies above
# Of a bin's power, where the recording has unit power: about the hiss of 16 bits.
HISS = 1e-11
_KNEE = 700.0  # hertz; bands are evenly spaced below this, and by ratio above


def band_edges(knee: float = _KNEE) -> Tensor:
    """The `BANDS + 2` frequencies between which the triangular bands rise and fall."""
    return knee * (torch.linspace(0, 1, BANDS + 2) * math.log1p(TOP / knee)).expm1()


def in_octaves(levels: Tensor) -> Tensor:
    """Means of `(..., bands)` over eleven overlapping groups, each about an octave wide."""
    return levels.unfold(-1, BANDS // 6, BANDS // 12).mean(-1)


class Levels(NamedTuple):
    """Three means of a band's bins, each `(batch, frames, bands)`."""

    energy: Tensor  # the arithmetic mean, which the partials own
    floor: Tensor  # the geometric mean, which follows what lies between them
    valleys: Tensor  # a mean of negative order, which follows the deepest gaps


class Bands(nn.Module):
    """Averages the bins of an STFT. Bands above half the sample rate hold `HISS`."""

    weights: Tensor
    absent: Tensor

    def __init__(self, stft: STFT, knee: float = _KNEE) -> None:
        super().__init__()
        edges = band_edges(knee)
        widths = ((edges[2:] - edges[:-2]) / 2).clamp(min=stft.grid.bin_width)
        frequencies = stft.frequencies[stft.frequencies <= TOP]
        weights = (1 - (frequencies[:, None] - edges[1:-1]).abs() / widths).clamp(min=0)
        weights = weights / weights.sum(0).clamp(min=1e-3)
        self.bins = len(frequencies)
        self.register_buffer("weights", weights, persistent=False)
        self.register_buffer("absent", (1 - weights.sum(0)).round(), persistent=False)

    def forward(self, values: Tensor) -> Tensor:
        """Map `(..., bins)` to `(..., bands)`."""
        return exact_matmul(values, self.weights)

    def energy(self, power: Tensor) -> Tensor:
        """The level of each band's mean power."""
        return (self(power) + HISS).log()

    def levels(self, power: Tensor, log_power: Tensor) -> Levels:
        """All three levels, from power that includes `HISS` and from its logarithm."""
        floor = self(log_power) + self.absent * math.log(HISS)
        valleys = -2 * (self(power.rsqrt()) + self.absent * HISS**-0.5).log()
        return Levels((self(power) + self.absent * HISS).log(), floor, valleys)


def subframe_levels(long: STFT, short: STFT, bands: Bands, audio: Tensor) -> Tensor:
    """A short window's energy at `SUBFRAMES` times in each long frame: `(batch, times, bands)`."""
    levels = bands.energy(short.power(audio, bands.bins))
    levels = pad(levels, (0, 0, 1, 1), value=math.log(HISS))  # silence before and after the clip
    steps = torch.arange(SUBFRAMES * long.frame_count(audio.shape[-1]), device=audio.device)
    offsets = (2 * steps - SUBFRAMES + 1) * long.hop // (2 * SUBFRAMES)
    places = (long.first_centre + offsets - short.first_centre) // short.hop + 1
    return levels.index_select(1, places.clamp(0, levels.shape[1] - 1))
