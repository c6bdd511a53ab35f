"""Linear prediction along the last axis."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.regression import solve_toeplitz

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
    ridge = max(_RIDGE, 100 * torch.finfo(signal.dtype).eps)
    column = torch.cat([correlation[..., :1] + ridge, correlation[..., 1:order]], -1)
    return pad(-solve_toeplitz(column, correlation[..., 1:]), (1, 0), value=1)
