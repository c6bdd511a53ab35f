"""Convolution by FFT, and short-time spectra whose first frame ends one hop into the signal."""

import math
from functools import reduce

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.blocks import is_worth_fusing
from kamtorch.ops.numerics import power_of


def fast_size(size: int) -> int:
    """A length of at least `size`, at most an eighth more, with only small prime factors."""
    step = 2 ** max(0, size.bit_length() - 4)
    return math.ceil(size / step) * step


def convolve(signal: Tensor, response: Tensor) -> Tensor:
    """The full convolution along the last axis."""
    size = signal.shape[-1] + len(response) - 1
    fast = fast_size(size)
    spectrum = torch.fft.rfft(signal, fast) * torch.fft.rfft(response, fast)
    return torch.fft.irfft(spectrum, fast)[..., :size]


def spectra(audio: Tensor, window: Tensor, hop: int, frames: int, fft_size: int) -> Tensor:
    """Map `(..., samples)` to complex `(..., frames, bins)`."""
    if _is_fused(audio, window, fft_size):
        from kamtorch.ops.cpu import fourier

        result = fourier.spectra(audio.reshape(-1, audio.shape[-1]), window, hop, frames)
        return result.view(*audio.shape[:-1], *result.shape[1:])
    padded = pad(audio, (len(window) - hop, frames * hop - audio.shape[-1]))
    return torch.fft.rfft(padded.unfold(-1, len(window), hop) * window, fft_size)


def mean_powers(
    audio: Tensor, window: Tensor, hop: int, frames: int, fft_size: int, bins: int
) -> Tensor:
    """The power `(batch, frames, bins)` of the first bins, as a mean over the channels."""
    if _is_fused(audio, window, fft_size):
        from kamtorch.ops.cpu import fourier

        return fourier.mean_powers(audio, window, hop, frames, bins)
    # Channel by channel, which keeps the memory small.
    each = (spectra(x, window, hop, frames, fft_size)[..., :bins] for x in audio.unbind(1))
    return reduce(torch.add, map(power_of, each)) / audio.shape[1]


def _is_fused(audio: Tensor, window: Tensor, fft_size: int) -> bool:
    is_usual = fft_size == len(window) and audio.dtype == window.dtype
    return is_usual and is_worth_fusing(torch.atleast_2d(audio), window)
