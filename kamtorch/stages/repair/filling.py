"""Fill the hole that a repair leaves. Levels are `(sites, frames, bands)`."""

import torch
from torch import Tensor

from kamtorch.ops.filters import running_mean
from kamtorch.ops.median import median
from kamtorch.ops.numerics import TINY, exact_matmul
from kamtorch.stages.features.bands import DECIBELS
from kamtorch.stages.repair.noise import white_noise
from kamtorch.stages.survey import LevelMeter

_LOW_BANDS = 16  # up to 1.2 kHz; their floor is set by the notes, and changes with each
_ALLOWANCE = 1.5 / DECIBELS  # by which the music's own floor may dip
_GAUGED_WINDOWS = 16  # of the noise, from which its own floor is measured
_APART = 2**32  # samples between the noises of two microphones; more than any region has


def expected_floor(floor: Tensor, clean: Tensor, inside: Tensor, tone: Tensor) -> Tensor:
    """The least floor `(sites, bands)` of each region: its quieter side's, or the room's.

    Args:
        floor: Of the regions and the moments beside them.
        clean: Flags for the frames that no region touches.
        inside: Flags for each region's frames.
        tone: The room's floor for each site.
    """
    has_begun = inside.cumsum(1) > 0
    sides = (floor.where((clean & x)[..., None], torch.nan) for x in (~has_begun, has_begun))
    local = torch.minimum(*(median(side, 1) for side in sides)) - _ALLOWANCE  # NaN with one side
    return torch.cat([tone[:, :_LOW_BANDS], local.fmax(tone)[:, _LOW_BANDS:]], 1)


def hole_filling(
    meter: LevelMeter, wanted: Tensor, floor: Tensor, seeds: Tensor, shape: torch.Size
) -> Tensor:
    """Noise of this `shape` `(sites, channels, samples)` that lifts a `floor` to the `wanted` one.

    Sites with different `seeds` get unrelated noise.
    """
    _, channels, samples = shape
    gauged = _GAUGED_WINDOWS * meter.stft.size
    streams = torch.arange(channels, device=floor.device)
    white = white_noise(seeds * _APART, streams, max(samples, gauged)).to(floor.dtype)
    of_white = median(meter(white[..., :gauged])[..., 1], 1)[:, None]
    # Smoothed in time and frequency, so that the floor's chance dips are no holes.
    depth = running_mean(running_mean(wanted - floor, 2).mT, 1).mT.relu()
    missing = (floor - of_white).exp() * depth.expm1()
    weights = meter.bands.weights
    by_bin = exact_matmul(missing, (weights / (weights.sum(1, keepdim=True) + TINY)).T)
    spectrum = meter.stft(white[..., :samples])
    gains = torch.nn.functional.pad(by_bin.sqrt(), (0, spectrum.shape[-2] - by_bin.shape[-1]))
    return meter.stft.inverse(spectrum * gains.mT[:, None], samples)
