"""Measure what repairs achieved."""

import math
from itertools import pairwise

import torch
from torch import Tensor

from kamtorch.ops.median import median
from kamtorch.ops.numerics import TINY, exact_matmul, uploaded
from kamtorch.stages.features.bands import DECIBELS
from kamtorch.stages.repair.sites import Sites
from kamtorch.stages.transforms.stft import STFT

_LOWEST_EDGE = 125.0  # hertz; lower octaves hold too few bins to be measured apart
_EDGES = 8  # octaves from there, which reach 16 kHz
_NARROWEST = 1.4  # the ratio of an octave's edges, where a region's band cuts it
_LOUDEST_SHARE = 1 / 3  # of a region's frames, which hold the noise rather than its decay
_RANGE = 1e-10  # of the strongest cell's power; what lies further below counts as silence


@torch.no_grad()
def achievements(stft: STFT, before: Tensor, after: Tensor, sites: Sites) -> Tensor:
    """Each site's reduction and residual `(sites, 2)`, from audio `(sites, channels, samples)`.

    Both are decibels of the floor between the partials, in the octave that the repair changed
    most. The residual is the level over the surroundings, and NaN if there are none.
    """
    bins = len(stft.frequencies)
    octaves = torch.stack([_octaves(stft, site.region.band) for site in sites.sites])
    octaves = uploaded(octaves.to(before.dtype), before.device)
    power = stft.power(torch.cat([before, after]), bins).unflatten(0, (2, -1))
    levels = (power + _RANGE * power.amax((0, 2, 3), keepdim=True) + TINY).log()
    was, now = DECIBELS * exact_matmul(levels, octaves)
    inside, counts = sites.inside[..., None], sites.inside.sum(1)[:, None, None].clamp(min=1)
    falls = (was - now).where(inside, -torch.inf).sort(1, descending=True).values
    is_loud = torch.arange(falls.shape[1], device=falls.device)[:, None] < _LOUDEST_SHARE * counts
    fall = falls.where(is_loud, 0).sum(1) / is_loud.sum(1)
    reduction, octave = fall.where(octaves.any(1), -torch.inf).max(-1)
    left = now.take_along_dim(octave[:, None, None], 2)[..., 0]
    sides = left.where(sites.clean, torch.nan)
    beside = (median(sides, 1) - median(-sides, 1)) / 2  # between the two middle values
    residual = (left * sites.inside).sum(1) / counts[:, 0, 0] - beside
    return torch.stack([reduction.nan_to_num(neginf=0), residual], -1)


def _octaves(stft: STFT, band: tuple[float, float]) -> Tensor:
    """Weights `(bins, octaves)` that average the band's bins by octave."""
    width, bins = stft.grid.bin_width, len(stft.frequencies)
    first = min(max(int(band[0] / width), 1), bins - 2)
    last = max(math.ceil(min(band[1] / width, bins - 1)), first + 1)
    octaves = (round(_LOWEST_EDGE * 2**step / width) for step in range(_EDGES))
    edges = [first, *(x for x in octaves if _NARROWEST * first < x < last / _NARROWEST), last]
    weights = torch.zeros(bins, _EDGES + 1)
    for octave, (start, stop) in enumerate(pairwise(edges)):
        weights[start:stop, octave] = 1 / (stop - start)
    return weights
