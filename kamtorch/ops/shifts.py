"""Compare frames on a logarithmic frequency axis at any shift.

Queries are `(batch, q + 2 * reach, bins)` and candidates `(batch, c + 2 * reach, bins)`: each frame
is compared together with `reach` frames of context on either side. At a shift s, bin f of a query
meets bin f + s of a candidate. Both are zero beyond their ends, so a bin that a shift moves out of
range still counts in full, and no shift can hide a mismatch.
"""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.backend import can_call_kernel, can_call_loop
from kamtorch.ops.blocks import cached_blocks
from kamtorch.ops.fourier import fast_size
from kamtorch.ops.median import median_of_windows
from kamtorch.ops.neighbours import nearest
from kamtorch.ops.numerics import TINY, magnitude_of, needs_gradient, safe_divide

_DIRECT_FROM = 2**22  # shifted pairs; for fewer, loading a compiled loop costs more than it saves


def specmurt(rows: Tensor) -> Tensor:
    """The magnitude of each frame's own spectrum, less the first, broadband coefficient."""
    return magnitude_of(torch.fft.rfft(rows)[..., 1:])


@torch.no_grad()
def nearest_shifted(
    queries: Tensor, candidates: Tensor, allowed: Tensor, k: int, limit: int, reach: int
) -> tuple[Tensor, Tensor, Tensor]:
    """The `k` nearest of all `allowed` `(batch, 1, c)` candidates at all shifts within ±`limit`.

    Returns their frames, their shifts and whether they exist, each `(batch, q, k)`.
    """
    left, right, size = _spectra(queries, candidates, limit)
    count, lags = allowed.shape[-1], 2 * limit + 1
    pairs = queries.shape[1] * count
    is_direct = reach == 0 and pairs * lags >= _DIRECT_FROM
    if is_direct and can_call_kernel(queries, candidates):
        peaks = size * torch.ops.kamtorch.peak_products(queries, candidates, limit)
    elif is_direct and can_call_loop(queries, candidates):
        from kamtorch.ops.cpu.correlation import peak_products

        peaks = size * peak_products(queries, candidates, limit)
    else:
        peaks = _peaks_by_fourier(left, right, size, lags, reach)
    # The k nearest pairs all lie in the k frames whose own best shift is nearest.
    energies = _energies(candidates, reach)[:, None]
    best, frames = nearest(energies - 2 / size * peaks, allowed, k)
    found = []
    for block, products in _correlations(left, right, frames, size, limit, reach):
        costs = best[:, block, :, None] + 2 / size * (products.amax(-1, keepdim=True) - products)
        found.append(costs.flatten(2).topk(min(k, costs.shape[2] * lags), largest=False))
    costs, places = (torch.cat(parts, 1) for parts in zip(*found, strict=True))
    return frames.gather(2, places // lags), places % lags - limit, costs < torch.inf


def peak_products_by_fourier(queries: Tensor, candidates: Tensor, limit: int) -> Tensor:
    """Each pair's largest product `(batch, q, c)` over the shifts within ±`limit`; no context."""
    left, right, size = _spectra(queries, candidates, limit)
    return _peaks_by_fourier(left, right, size, 2 * limit + 1, 0) / size


@torch.no_grad()
def align(
    queries: Tensor, candidates: Tensor, frames: Tensor, limit: int, reach: int, floor: float | None
) -> Tensor:
    """The best shift within ±`limit` for each query's candidate `frames` `(batch, q, k)`.

    It is the peak of the deconvolution (Fano Yela et al. 2018, equation 3), whose divisor is raised
    by `floor` times its largest power; with no `floor`, the peak of the cross-correlation.
    """
    left, right, size = _spectra(queries, candidates, limit)
    if floor is not None:
        power = magnitude_of(right).square()
        right = right / (power + floor * power.amax(-1, keepdim=True) + TINY)
    responses = _correlations(left, right, frames, size, limit, reach)
    return torch.cat([each.max(-1).indices for _, each in responses], 1) - limit


def shifted_distances(
    queries: Tensor, candidates: Tensor, frames: Tensor, shifts: Tensor, reach: int
) -> Tensor:
    """The squared distances `(batch, q, k)` to candidate `frames` at `shifts`, with gradients."""
    bins = queries.shape[-1]
    line = _spaced(candidates, 0)
    products = []
    for block in cached_blocks(frames.shape[1], 4 * frames.shape[2] * bins, queries):
        total = queries.new_zeros(frames[:, block].shape)
        for i in range(2 * reach + 1):
            rows = queries[:, block.start + i : block.stop + i, None]
            starts = _starts(frames[:, block] + i, shifts[:, block], bins)
            total = total + (_windows(line, starts, bins) * rows).sum(-1)
        products.append(total)
    others = _energies(candidates, reach).gather(1, frames.flatten(1)).view(frames.shape)
    distances = _energies(queries, reach)[..., None] + others - 2 * torch.cat(products, 1)
    return distances.clamp(min=0)


def median_of_shifted(values: Tensor, frames: Tensor, shifts: Tensor, found: Tensor) -> Tensor:
    """`median_of_frames` with each neighbour shifted. Bins from out of range are left out.

    Maps `(batch, channels, bins, frames)` to `(batch, channels, bins, queries)`, with NaN where no
    neighbour reaches.
    """
    batch, channels, bins, _ = values.shape
    line = _spaced(values.flatten(0, 1).mT, torch.nan)
    starts = torch.where(found, _starts(frames, shifts, bins), 0).repeat_interleave(channels, 0)
    return median_of_windows(line, starts, bins).unflatten(0, (batch, channels)).mT


def mean_of_shifted(values: Tensor, frames: Tensor, shifts: Tensor, weights: Tensor) -> Tensor:
    """As `median_of_shifted`, but the mean with `weights` `(batch, queries, k)`."""
    batch, channels, bins, _ = values.shape
    # One more channel, of ones, adds up the weight that reaches each bin.
    line = _spaced(pad(values, (0, 0, 0, 0, 0, 1), value=1).flatten(0, 1).mT, 0)
    starts = _starts(frames, shifts, bins).repeat_interleave(channels + 1, 0)
    sums = []
    for block in cached_blocks(frames.shape[1], 4 * (channels + 1) * frames.shape[2] * bins, line):
        windows = _windows(line, starts[:, block], bins).unflatten(0, (batch, channels + 1))
        sums.append((windows * weights[:, None, block, :, None]).sum(-2))
    totals = torch.cat(sums, 2).mT
    return safe_divide(totals[:, :-1], totals[:, -1:], fallback=torch.nan)


def _starts(frames: Tensor, shifts: Tensor, bins: int) -> Tensor:
    """Where shifted frames begin in the line of `_spaced`."""
    return (2 * frames + 1) * bins + shifts.clamp(-bins, bins)


def _spaced(rows: Tensor, filler: float) -> Tensor:
    """Lay `(batch, frames, bins)` out in a line, with a frame of `filler` around each."""
    bins = rows.shape[-1]
    return pad(pad(rows, (bins, 0), value=filler).flatten(1), (0, bins), value=filler)


def _spectra(queries: Tensor, candidates: Tensor, limit: int) -> tuple[Tensor, Tensor, int]:
    """Spectra whose product is the cross-correlation from shift -`limit` on, and their size."""
    size = fast_size(queries.shape[-1] + limit)
    left = torch.fft.rfft(queries, size).conj_physical()
    return left, torch.fft.rfft(pad(candidates, (limit, 0)), size), size


def _peaks_by_fourier(left: Tensor, right: Tensor, size: int, lags: int, reach: int) -> Tensor:
    """Each pair's largest product over the shifts, from `_spectra`, times `size`."""
    count, peaks = right.shape[1] - 2 * reach, []
    for block in cached_blocks(left.shape[1] - 2 * reach, 2 * count * size, left):
        cross = left[:, block, None] * right[:, None, :count]
        for i in range(1, 2 * reach + 1):
            rows = left[:, block.start + i : block.stop + i, None]
            cross.addcmul_(rows, right[:, None, i : i + count])
        peaks.append(torch.fft.irfft(cross, size, norm="forward")[..., :lags].amax(-1))
    return torch.cat(peaks, 1)


def _correlations(
    left: Tensor, right: Tensor, frames: Tensor, size: int, limit: int, reach: int
) -> Iterator[tuple[slice, Tensor]]:
    """For blocks of queries, the products with their `frames` at each shift, from `_spectra`."""
    items = torch.arange(len(frames), device=frames.device)[:, None, None]
    for block in cached_blocks(frames.shape[1], 2 * frames.shape[2] * size, left):
        cross = right[items, frames[:, block]].mul_(left[:, block, None])
        for i in range(1, 2 * reach + 1):
            rows = left[:, block.start + i : block.stop + i, None]
            cross.addcmul_(rows, right[items, frames[:, block] + i])
        yield block, torch.fft.irfft(cross, size, norm="forward")[..., : 2 * limit + 1]


def _energies(rows: Tensor, reach: int) -> Tensor:
    return rows.square().sum(-1).unfold(1, 2 * reach + 1, 1).sum(-1)


def _windows(line: Tensor, starts: Tensor, width: int) -> Tensor:
    items = torch.arange(len(line), device=line.device)[:, None, None]
    if needs_gradient(line):  # the gradient of `unfold` would hold every possible window
        return line[items[..., None], starts[..., None] + torch.arange(width, device=line.device)]
    return line.unfold(1, width, 1)[items, starts]
