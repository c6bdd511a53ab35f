"""Change the sample rate of the last axis."""

import math
from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor


@cache
def _torchaudio_resample() -> Callable[..., Tensor] | None:
    try:
        from torchaudio.functional import resample as sinc_resample
    except (ImportError, OSError, RuntimeError):  # its binary loads beside some torch builds only
        return None
    return sinc_resample


def resample_by_fourier(signal: Tensor, rate: int, new_rate: int) -> Tensor:
    """Resample by cutting or extending the spectrum, with silence that keeps the ends apart."""
    size = signal.shape[-1]
    period = rate // math.gcd(rate, new_rate)
    padded = math.ceil((size + rate // 10) / period) * period
    spectrum = torch.fft.rfft(signal, padded, norm="forward")
    result = torch.fft.irfft(spectrum, padded * new_rate // rate, norm="forward")
    return result[..., : math.ceil(size * new_rate / rate)]


def resample(signal: Tensor, rate: int, new_rate: int) -> Tensor:
    """Resample with torchaudio, or by Fourier transform where torchaudio does not load."""
    if rate == new_rate:
        return signal
    sinc_resample = _torchaudio_resample()
    if sinc_resample is None:
        return resample_by_fourier(signal, rate, new_rate)
    return sinc_resample(signal, rate, new_rate, lowpass_filter_width=64)
