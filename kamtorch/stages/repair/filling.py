"""Fill the hole that a repair leaves below its surroundings."""

import torch
from torch import Tensor

from kamtorch.ops.filters import running_mean
from kamtorch.ops.numerics import TINY
from kamtorch.stages.features.bands import DECIBELS
from kamtorch.stages.repair.noise import white_noise
from kamtorch.stages.survey import LevelMeter

_LOW_BANDS = 16  # up to 1.2 kHz; their floor is set by the notes, and changes with each
_ALLOWANCE = 1.5 / DECIBELS  # by which the music's own floor may dip


def expected_floor(floor: Tensor, clean: Tensor, inside: Tensor, tone: Tensor) -> Tensor:
    """The least floor `(bands,)` that a region should have: its quieter side's, or the room's.

    Args:
        floor: `(frames, bands)`, of the region and the moments beside it.
        clean: Flags for the frames that no region touches.
        inside: Flags for the region's frames.
        tone: The room's floor.
    """
    has_begun = inside.cumsum(0) > 0
    sides = [floor[clean & side] for side in (~has_begun, has_begun)]
    if not all(map(len, sides)):
        return tone
    local = torch.minimum(*(side.median(0).values for side in sides)) - _ALLOWANCE
    return torch.cat([tone[:_LOW_BANDS], local.maximum(tone)[_LOW_BANDS:]])


def hole_filling(
    meter: LevelMeter, before: Tensor, after: Tensor, tone: Tensor, seed: int
) -> Tensor:
    """Noise `(channels, samples)` that lifts the floor `after` a repair to the level `tone`.

    It never lifts the floor above what it was `before`.
    """
    streams = seed + torch.arange(len(after), device=after.device)
    samples = after.shape[-1]
    # Long enough that most of its frames are whole, however short the audio is.
    white = white_noise(streams.new_zeros(1), streams, max(samples, 8 * meter.stft.size)).to(after)
    of_white = meter(white)[0, ..., 1]
    was, now = meter(torch.stack([before, after]))[..., 1]
    # Smoothed in time and frequency, so that the floor's chance dips are no holes.
    depth = running_mean(running_mean(was.minimum(tone) - now, 2).T, 1).T.relu()
    missing = (now - of_white.median(0).values).exp() * depth.expm1()
    weights = meter.bands.weights
    by_bin = missing @ (weights / (weights.sum(1, keepdim=True) + TINY)).T
    spectrum = meter.stft(white[0, :, :samples])
    gains = torch.nn.functional.pad(by_bin.sqrt(), (0, spectrum.shape[-2] - by_bin.shape[-1]))
    return meter.stft.inverse(spectrum * gains.T, samples)
