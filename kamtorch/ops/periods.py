"""The periods at which a spectrogram repeats (Liutkus et al. 2014, section V-C2)."""

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d

from kamtorch.ops.numerics import safe_divide

# A pattern must fit this often into a recording before a median can tell it from the rest.
_FEWEST_REPEATS = 3


def beat_spectrum(values: Tensor, valid: Tensor) -> Tensor:
    """The autocovariance along time of `(batch, bins, frames)`, summed over the bins.

    Each lag of the result `(batch, frames)` is a mean over the pairs of `valid` frames it has.
    """
    count = values.shape[-1]
    lengths = valid.sum(-1, keepdim=True)
    means = (values * valid[:, None]).sum(-1) / lengths.clamp(min=1)
    spectrum = torch.fft.rfft(
        (values - means[..., None]) * valid[:, None], 1 << (2 * count).bit_length()
    )
    products = torch.fft.irfft(torch.view_as_real(spectrum).square().sum(1).sum(-1))[:, :count]
    pairs = lengths - torch.arange(count, device=values.device)
    return safe_divide(products, pairs.to(values.dtype))


def strongest_period(
    beats: Tensor, valid: Tensor, shortest: int, longest: int, rank: int
) -> Tensor:
    """The lag `(batch,)` of a beat spectrum's highest peak, or for `rank` 2 its second, and so on.

    Where too few peaks lie from `shortest` to `longest` frames, it is `shortest`.
    """
    lags = torch.arange(beats.shape[-1], device=beats.device)
    is_peak = beats == max_pool1d(beats, 3, 1, 1)
    fits = (
        (lags >= shortest) & (lags <= longest) & (lags * _FEWEST_REPEATS <= valid.sum(-1)[:, None])
    )
    heights = beats.masked_fill(~(is_peak & fits), -torch.inf)
    heights, places = heights.sort(dim=-1, descending=True, stable=True)
    place = min(rank, len(lags)) - 1
    return torch.where(heights[:, place] > -torch.inf, places[:, place], shortest)
