"""How good an estimate is: BSS Eval, plain SNR and the scores of a detection, all batched.

Ratios are float64 decibels within ±`CEILING`. A figure that silence leaves undefined is NaN.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.errors import KamtorchError, require_count
from kamtorch.ops import readback
from kamtorch.ops.blocks import cached_blocks, is_faster_item_by_item
from kamtorch.ops.correlations import cross_spectra, explained_by_schur
from kamtorch.ops.flags import length_mask

__all__ = [
    "CEILING",
    "DetectionScores",
    "Ratios",
    "bss_eval",
    "cut_segments",
    "detection_scores",
    "normalised",
    "sdr_v4",
    "snr",
]

#: Decibels. A smaller error is lost in rounding, and an infinite ratio would ruin every mean.
CEILING = 100.0
TAPS = 512  # the filter's length in every published BSS Eval figure

# On the unit diagonal of the Gram matrix, which is singular when two channels are the same.
_RIDGE = 1e-11
_MOST_SAMPLES = 2**27  # scored at once on a CPU
_SCHUR_FROM = 256  # delayed references; with fewer, Cholesky is quick enough
# Samples of each signal that are transformed at once: few enough to stay in a CPU's cache.
_CPU_SAMPLES = 2**16


class Ratios(NamedTuple):
    """Signal to distortion, to interference and to artefacts."""

    sdr: Tensor
    sir: Tensor
    sar: Tensor


class DetectionScores(NamedTuple):
    """Shares `(batch,)` of events, where any overlap is a hit, and of samples."""

    precision: Tensor
    recall: Tensor
    time_precision: Tensor
    time_recall: Tensor


def bss_eval(
    references: Tensor, estimates: Tensor, lengths: Tensor | None = None, *, taps: int = TAPS
) -> Ratios:
    """BSS Eval 3 for sources (Vincent et al. 2006), which forgives a filter of `taps` samples.

    `references` is `(batch, sources, channels, samples)`. `estimates` is `(..., batch, count,
    channels, samples)` and holds the first `count` sources in order; the ratios are `(..., batch,
    count)`. Rival estimates along the leading axes share most of the work. As in museval, the
    ratios are NaN if the estimate or any reference is silent.

    >>> sources = torch.randn(1, 2, 1, 8000, generator=torch.Generator().manual_seed(0))
    >>> bss_eval(sources, sources[:, :1] + 0.1 * sources[:, 1:], taps=16).sir.round()
    tensor([[20.]], dtype=torch.float64)
    """
    _check_shapes(references, estimates)
    require_count("taps", taps)
    if len(references) > (step := _items_at_once(references, estimates, taps)):
        parts = references.split(step)
        sizes = [None] * len(parts) if lengths is None else lengths.split(step)
        items = zip(parts, estimates.split(step, -4), sizes, strict=True)
        scored = [bss_eval(*item, taps=taps) for item in items]
        return Ratios(*(torch.cat(ratios, -2) for ratios in zip(*scored, strict=True)))
    batch, sources, channels, _ = references.shape
    count = estimates.shape[-3]
    rivals = estimates.reshape(-1, *estimates.shape[-4:]).movedim(0, 1)
    signals = _within(torch.cat([references.flatten(1, 2), rivals.flatten(1, 3)], 1), lengths)
    known = sources * channels
    lags, energies = _correlate(signals, known, taps)

    scale = torch.where(energies[:, :known] > 0, energies[:, :known], 1).rsqrt()
    lags = lags * scale[:, :, None, None]
    among = lags[:, :, :known] * scale[:, None, :, None]
    explained = _explained_by_schur if known * taps >= _SCHUR_FROM else _explained
    by_all = explained(among, lags[:, :, known:]).view(batch, -1, count, channels).sum(-1)
    # Each estimate with its own source alone: (batch * count, channel, other signal, lag)
    own = among.view(batch, sources, channels, sources, channels, taps).diagonal(0, 1, 3)
    theirs = lags[:, :, known:].reshape(batch, sources, channels, -1, count, channels, taps)
    by_own = explained(
        own.movedim(-1, 1)[:, :count].flatten(0, 1),
        theirs.diagonal(0, 1, 4).movedim(-1, 1).flatten(0, 1).flatten(2, 3),
    )
    by_own = by_own.view(batch, count, -1, channels).sum(-1).mT

    total = energies[:, known:].view(batch, -1, count, channels).sum(-1)
    all_sound = (energies[:, :known].view(batch, sources, channels).sum(-1) > 0).all(1)
    is_defined = all_sound[:, None, None] & (total > 0)
    pairs = (by_own, total - by_own), (by_own, by_all - by_own), (by_all, total - by_all)
    ratios = (torch.where(is_defined, _decibels(*pair), torch.nan) for pair in pairs)
    return Ratios(*(ratio.movedim(1, 0).reshape(estimates.shape[:-2]) for ratio in ratios))


def normalised(references: Tensor, estimates: Tensor, lengths: Tensor | None = None) -> Ratios:
    """NSDR, NSIR and NSAR: `bss_eval` of the estimates, less that of the references' sum.

    That sum has no artefacts, so NSAR is SAR less `CEILING`.
    """
    _check_shapes(references, estimates)
    mixture = references.sum(1, keepdim=True).expand_as(estimates)
    both = bss_eval(references, torch.stack([estimates, mixture]), lengths)
    return Ratios(*(after - before for after, before in both))


def snr(reference: Tensor, estimate: Tensor, lengths: Tensor | None = None) -> Tensor:
    """Signal over error energy, with no allowance for a filter or a gain.

    Maps `(batch, ..., channels, samples)` to `(batch, ...)`. This is also the SDR of BSS Eval for
    images, whose SIR and SAR are those of `bss_eval`.
    """
    signal, error = (
        torch.linalg.vector_norm(_within(part, lengths), dim=(-2, -1), dtype=torch.float64).square()
        for part in (reference, estimate - reference)
    )
    return torch.where(signal > 0, _decibels(signal, error), torch.nan)


def sdr_v4(
    references: Tensor, estimates: Tensor, window: int, lengths: Tensor | None = None
) -> Tensor:
    """The SDR of BSS Eval 4 (Stöter et al. 2018): the median over windows of `window` samples.

    Maps two `(batch, sources, channels, samples)` to `(batch, sources)`. MUSDB's figures take
    windows of one second. As in museval, a window is left out if it is incomplete, or if any
    source or any estimate is silent in it. So is one with no error at all, which museval keeps or
    drops as its rounding falls.

    >>> sources = torch.randn(1, 2, 1, 8000, generator=torch.Generator().manual_seed(0))
    >>> sdr_v4(sources, 0.9 * sources, 2000).round()
    tensor([[20., 20.]], dtype=torch.float64)
    """
    if references.ndim != 4 or references.shape != estimates.shape or 0 in references.shape:
        raise KamtorchError(
            f"references {tuple(references.shape)} and estimates {tuple(estimates.shape)} do not "
            "fit; both must be (batch, sources, channels, samples), with every source estimated"
        )
    window = min(require_count("window", window), references.shape[-1])
    true, guess = (_within(x, lengths).unfold(-1, window, window) for x in (references, estimates))
    # The distortion filters only divide the error among ISR, SIR and SAR, so SDR needs none.
    signal, error = (
        torch.linalg.vector_norm(part, dim=(2, 4), dtype=torch.float64).square()
        for part in (true, guess - true)
    )
    # museval listens for silence in the sum of the channels.
    counts = (true.sum(2).ne(0).any(-1) & guess.sum(2).ne(0).any(-1)).all(1)
    if lengths is not None:
        whole = (lengths.to(counts.device) // window).clamp(min=1)  # a short item is one window
        counts = counts & length_mask(whole, counts.shape[-1])
    ratios = torch.where(counts[:, None] & (error > 0), _decibels(signal, error), torch.nan)
    return ratios.nanquantile(0.5, -1)  # `nanmedian` would take the lower of two middle values


def cut_segments(signals: Tensor, spans: Tensor) -> tuple[Tensor, Tensor]:
    """Cut `(batch, ..., samples)` at `spans` `(batch, count, 2)`, each a start and a stop sample.

    Returns a padded batch `(batch * count, ..., longest)` and its lengths, ready for any metric.
    An empty span, which can fill up an item that has fewer, scores NaN.
    """
    starts, stops = spans.clamp(0, signals.shape[-1]).unbind(-1)
    lengths = (stops - starts).clamp(min=0).flatten()
    places = starts[..., None] + torch.arange(
        max(1, readback.largest(lengths)), device=spans.device
    )
    items = torch.arange(len(signals), device=spans.device)[:, None, None]
    cut = signals.movedim(-1, 1)[items, places.clamp(max=signals.shape[-1] - 1)]
    return _within(cut.flatten(0, 1).movedim(1, -1), lengths), lengths


def detection_scores(found: Tensor, true: Tensor) -> DetectionScores:
    """Compare two sets of flags `(batch, samples)`, in which each run of flags is one event."""
    both = found & true
    overlap = both.sum(-1).double()
    return DetectionScores(
        _share_of_runs_hit(found, both),
        _share_of_runs_hit(true, both),
        overlap / found.sum(-1),
        overlap / true.sum(-1),
    )


def _share_of_runs_hit(flags: Tensor, hits: Tensor) -> Tensor:
    runs = (flags & ~pad(flags, (1, -1))).cumsum(-1, dtype=torch.int32)
    latest_hit = (runs * hits).cummax(-1).values
    return (latest_hit != pad(latest_hit, (1, -1))).sum(-1).double() / runs[:, -1]


def _check_shapes(references: Tensor, estimates: Tensor) -> None:
    if (
        references.ndim != 4
        or estimates.ndim < 4
        or 0 in estimates.shape
        or estimates.shape[-4] != len(references)
        or estimates.shape[-3] > references.shape[1]
        or estimates.shape[-2:] != references.shape[-2:]
    ):
        raise KamtorchError(
            f"references {tuple(references.shape)} and estimates {tuple(estimates.shape)} do not "
            "fit; both must be (batch, sources, channels, samples), with no more estimates than "
            "references"
        )


def _items_at_once(references: Tensor, estimates: Tensor, taps: int) -> int:
    if is_faster_item_by_item(references):
        return 1
    each = (references.numel() + estimates.numel()) // len(references)
    gram = 2 * (references.shape[1] * references.shape[2] * taps) ** 2  # in float64
    growth = -(-gram // each)  # a short item's Gram matrix is larger than its signals
    return cached_blocks(len(references), each, references[:1], _MOST_SAMPLES, growth)[0].stop


def _within(signals: Tensor, lengths: Tensor | None) -> Tensor:
    """Silence `(batch, ..., samples)` past each item's length."""
    if lengths is None:
        return signals
    inside = length_mask(lengths.to(signals.device), signals.shape[-1])
    return torch.where(inside.view(len(inside), *[1] * (signals.ndim - 2), -1), signals, 0)


def _correlate(signals: Tensor, known: int, taps: int) -> tuple[Tensor, Tensor]:
    """Sums of `a[t] * b[t + lag]`, `(batch, a, b, taps)`, and each signal's energy `(batch, b)`.

    `a` runs over the first `known` signals and `b` over all. Few lags are wanted, so the cross
    spectra of short frames are added up, which costs far less than transforming whole signals.
    """
    size = 8 << (taps - 1).bit_length()
    hop = size - taps
    cross = energies = signals.new_zeros((), dtype=torch.float64)
    growth = 2 * known * signals.shape[1]  # the products of all pairs of spectra, in float64
    for block in cached_blocks(-(-signals.shape[-1] // hop), hop, signals, _CPU_SAMPLES, growth):
        span = (block.stop - block.start) * hop
        piece = signals[..., block.start * hop : block.stop * hop + taps]
        piece = pad(piece, (0, span + taps - piece.shape[-1])).double()
        frames = piece.unfold(-1, size, hop)
        early = torch.fft.rfft(frames[:, :known, :, :hop], size)
        cross = cross + cross_spectra(early, torch.fft.rfft(frames), signals)
        energies = energies + torch.linalg.vector_norm(piece[..., :span], dim=-1).square()
    return torch.fft.irfft(cross, size)[..., :taps], energies


def _gram(lags: Tensor) -> Tensor:
    """The inner products of every delayed reference with every other: blocks of Toeplitz form."""
    batch, known, _, taps = lags.shape
    two_sided = torch.cat([lags.transpose(1, 2)[..., 1:].flip(-1), lags], -1)
    gram = two_sided.unfold(-1, taps, 1).flip(-1).transpose(2, 3).reshape(batch, known * taps, -1)
    gram.diagonal(0, 1, 2).add_(_RIDGE)
    return gram


def _explained_by_schur(among: Tensor, products: Tensor) -> Tensor:
    energies = explained_by_schur(among, products, _RIDGE)
    return _explained(among, products) if energies is None else energies


def _explained(among: Tensor, products: Tensor) -> Tensor:
    """The energy of each signal's projection onto the delayed references, from `_correlate`."""
    factor, failed = torch.linalg.cholesky_ex(_gram(among))  # `cholesky` would wait for the device
    columns = products.mT.flatten(1, 2)
    energies = torch.linalg.solve_triangular(factor, columns, upper=False).square().sum(-2)
    return torch.where(failed[..., None] > 0, torch.nan, energies)


def _decibels(signal: Tensor, error: Tensor) -> Tensor:
    tiny = torch.finfo(signal.dtype).tiny
    ratio = 10 * (signal.clamp(min=tiny).log10() - error.clamp(min=tiny).log10())
    return ratio.clamp(-CEILING, CEILING)
