"""Correlations: BSS Eval's, and a spectrogram's periods (Liutkus et al. 2014, section V-C2)."""

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d

from kamtorch.ops.backend import can_call_loop
from kamtorch.ops.blocks import is_worth_fusing
from kamtorch.ops.numerics import safe_divide

# A pattern must fit this often into a recording before a median can tell it from the rest.
_FEWEST_REPEATS = 3


def cross_spectra(early: Tensor, late: Tensor, signals: Tensor) -> Tensor:
    """Sum `conj(early) * late` over the frames, for each pair of the `signals` they came from."""
    if is_worth_fusing(signals):
        from kamtorch.ops.cpu import toeplitz

        return toeplitz.cross_spectra(early, late)
    return (early.conj().resolve_conj()[:, :, None] * late[:, None]).sum(-2)


def explained_by_schur(among: Tensor, products: Tensor, ridge: float) -> Tensor | None:
    """The energies of the projections by Schur's algorithm; None where it cannot run, or fails."""
    if not can_call_loop(among, products):
        return None
    from kamtorch.ops.cpu.toeplitz import explained_by_delays

    energies = explained_by_delays(among, products, ridge)
    return energies if energies.isfinite().all() else None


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
