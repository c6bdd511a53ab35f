"""Measure what a repair achieved."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.ops.numerics import TINY
from kamtorch.stages.features.bands import DECIBELS
from kamtorch.stages.repair.tool import clean_frames
from kamtorch.stages.transforms.stft import STFT

_LOWEST_EDGE = 125.0  # hertz; lower octaves hold too few bins to be measured apart
_LOUDEST_SHARE = 1 / 3  # of a region's frames, which hold the noise rather than its decay
_RANGE = 1e-10  # of the strongest cell's power; what lies further below counts as silence


class Achievement(NamedTuple):
    """Decibels of the floor between the partials, in the octave that the repair changed most."""

    reduction: float  # by which the noise fell
    residual: float | None  # over the surroundings; negative for a hole; None if there are none


@torch.no_grad()
def achievement(
    stft: STFT,
    before: Tensor,
    after: Tensor,
    inside: Tensor,
    clean: Tensor,
    band: tuple[float, float],
) -> Achievement:
    """Compare `(channels, samples)`, in a band and at the samples flagged `inside`.

    The surroundings are the samples flagged `clean`.
    """
    width, bins = stft.grid.bin_width, len(stft.frequencies)
    first = min(max(int(band[0] / width), 1), bins - 2)
    last = max(math.ceil(min(band[1] / width, bins - 1)), first + 1)
    power = stft.power(torch.stack([before, after]), last)
    levels = DECIBELS * (power + _RANGE * power.max() + TINY).log()
    octaves = (round(_LOWEST_EDGE * 2**step / width) for step in range(8))
    edges = [edge - first for edge in octaves if 1.4 * first < edge < last / 1.4]
    parts = levels[..., first:].tensor_split(edges, -1)
    was, now = torch.stack([part.mean(-1) for part in parts], -1)
    is_inside = stft.frames_touching(inside[None])[0]
    is_beside = clean_frames(stft, clean[None])[0]
    if not is_inside.any():
        return Achievement(0.0, None)
    falls = (was - now)[is_inside]
    fall = falls.topk(math.ceil(_LOUDEST_SHARE * len(falls)), 0).values.mean(0)
    octave = fall.argmax()
    if not is_beside.any():
        return Achievement(round(float(fall[octave]), 1), None)
    left = now[is_inside, octave].mean() - now[is_beside, octave].quantile(0.5)
    return Achievement(round(float(fall[octave]), 1), round(float(left), 1))
