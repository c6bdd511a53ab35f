"""Linear prediction along the last axis."""

import torch
from torch import Tensor
from torch.nn.functional import pad

_RIDGE = 1e-10  # of the signal's energy; keeps a band-limited signal's system solvable


def correlated(taps: Tensor, signal: Tensor, count: int) -> Tensor:
    """The sums of `taps[k] * signal[n + k]` for the first `count` places `n`."""
    size = 1 << (max(signal.shape[-1], count) + taps.shape[-1]).bit_length()
    spectrum = torch.fft.rfft(taps, size).conj() * torch.fft.rfft(signal, size)
    return torch.fft.irfft(spectrum, size)[..., :count]


def prediction_filter(signal: Tensor, order: int) -> Tensor:
    """The taps `(..., order + 1)`, the first being one, whose output has the least energy."""
    correlation = correlated(signal, signal, order + 1)
    correlation = correlation / (correlation[..., :1] + torch.finfo(signal.dtype).tiny ** 0.5)
    mirrored = torch.cat([correlation[..., 1:order].flip(-1), correlation[..., :order]], -1)
    ridge = max(_RIDGE, 100 * torch.finfo(signal.dtype).eps)
    identity = torch.eye(order, dtype=signal.dtype, device=signal.device)
    system = mirrored.unfold(-1, order, 1)[..., :order, :].flip(-1) + ridge * identity
    factor = torch.linalg.cholesky_ex(system).L
    return pad(-torch.cholesky_solve(correlation[..., 1:, None], factor)[..., 0], (1, 0), value=1)
