"""Limit what a method would remove to its regions: their times, bands and strengths."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.methods import FADE
from kamtorch.regions import Region, RegionLike, as_region, sample_span, shifted
from kamtorch.stages import STFT

_BAND_WINDOW = 0.046  # seconds; gives band edges of about 40 Hz
_CONTEXT = 0.4  # seconds on each side of the regions, in which the filter rings out


def region_mask(regions: Iterable[RegionLike], sample_rate: int, samples: int) -> Tensor:
    """Flags `(samples,)` that are true inside the regions: a module's `disturbed` argument.

    Args:
        regions: `Region`s, or `(start, end)` pairs in seconds.
        sample_rate: The audio's rate in hertz.
        samples: The audio's length.

    >>> region_mask([(0.25, 0.75)], 4, 4)
    tensor([False,  True,  True, False])
    """
    flags = torch.zeros(samples, dtype=torch.bool)
    for region in regions:
        start, stop = sample_span(as_region(region), sample_rate, samples)
        flags[start:stop] = True
    return flags


def is_learned(region: Region) -> bool:
    """Whether the method's own repair works on a region."""
    return region.tool == "auto" or "learned" in region.tool.split("+")


def is_blended(region: Region) -> bool:
    """Whether a region gets the mean of `attenuate` and the learned repair, whose errors differ."""
    return {"attenuate", "learned"} == set(region.tool.split("+"))


def shaped(removed: Tensor, regions: Sequence[Region], shares: Tensor, sample_rate: int) -> Tensor:
    """Keep of `removed` `(channels, samples)` each region's band, times its row of `shares`.

    Where two regions meet, the larger share holds.
    """
    if not shares.any():
        return torch.zeros_like(removed)
    if any(is_learned(x) and (x.low is not None or x.high is not None) for x in regions):
        return _in_bands(removed, regions, shares, sample_rate)
    if (shares == 1).all():
        return removed
    # The method has already faded its estimate out around the regions that it repaired.
    is_faded = torch.tensor([[is_learned(region)] for region in regions])
    wanted, whole = (
        envelope(regions, x, sample_rate, removed.shape[-1]) for x in (shares, is_faded)
    )
    return removed * (wanted / whole.clamp(min=1e-9)).to(removed)


def _in_bands(removed: Tensor, regions: Sequence[Region], shares: Tensor, rate: int) -> Tensor:
    stft = STFT(sample_rate=rate, window=_BAND_WINDOW).to(removed)
    # Only the stretch that the regions reach is filtered, on the frames of the whole.
    whole = Region(min(x.start for x in regions), max(x.end for x in regions))
    near, length = _with_context(whole, rate, removed.shape[-1]), removed.shape[-1]
    first = near.start - near.start % stft.hop
    removed, regions = removed[:, first : near.stop], shifted(regions, -first / rate)
    samples, spectrum = removed.shape[-1], stft(removed)
    centres = stft.first_centre + stft.hop * torch.arange(spectrum.shape[-1], device=removed.device)
    mask = removed.new_zeros(spectrum.shape)
    for region, share in zip(regions, shares.to(removed), strict=True):
        (low, high), (start, stop) = region.band, sample_span(region, rate, samples)
        frames = (centres + stft.reach > start) & (centres - stft.reach < stop)
        cells = ((stft.frequencies >= low) & (stft.frequencies <= high))[:, None] & frames
        mask = mask.maximum(share[:, None, None] * cells)
    # Filtering rings past the regions' edges, where nothing may change; a bare cut would click.
    gate = envelope(regions, shares > 0, rate, samples).to(removed)
    return pad(stft.inverse(spectrum * mask, samples) * gate, (first, length - near.stop))


def _with_context(region: Region, sample_rate: int, samples: int) -> slice:
    """The samples of a region, and of the moments before and after it."""
    wider = Region(region.start - _CONTEXT, region.end + _CONTEXT)
    return slice(*sample_span(wider, sample_rate, samples))


def envelope(regions: Sequence[Region], heights: Tensor, rate: int, samples: int) -> Tensor:
    """Each region's row of `heights` within it, falling to zero over `FADE` outside."""
    envelope = torch.zeros(heights.shape[1], samples, dtype=torch.float64)
    for (start, end), height in zip(regions, heights, strict=True):
        span = slice(*sample_span(Region(start - 2 * FADE, end + 2 * FADE), rate, samples))
        times = torch.arange(span.start, span.stop, dtype=torch.float64) / rate
        gate = 1 - torch.maximum(start - times, times - end).clamp(min=0) / FADE
        envelope[:, span] = envelope[:, span].maximum(height[:, None] * gate.clamp(min=0))
    return envelope
