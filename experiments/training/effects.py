"""Augmentation: pitch, equalisation, bandwidth and reverberation, mostly in one FFT."""

import math

import torch
from numpy.random import Generator
from torch import Tensor

from experiments.training.signals import RATE, log_uniform, noise

# About a semitone apart. Changing speed between two of these keeps both FFTs fast.
_STEPS = (32, 35, 36, 40, 42, 45, 48, 50, 54, 56, 60, 63)
_SIZES = sorted(step << octave for step in _STEPS for octave in range(3, 18))


def _fft_size(size: float) -> int:
    return next(candidate for candidate in _SIZES if candidate >= size)


def convolve(signal: Tensor, response: Tensor) -> Tensor:
    """The full convolution along the last axis."""
    size = signal.shape[-1] + response.shape[-1]
    padded = _fft_size(size)
    return torch.fft.irfft(torch.fft.rfft(signal, padded) * torch.fft.rfft(response, padded))[
        ..., :size
    ]


def equaliser(rng: Generator, bins: int, depth: float) -> Tensor:
    """Random gains for FFT bins: a tilt, and humps of about `depth` decibels an octave apart."""
    decibels = depth * (0.7 * noise(rng, 12) + torch.linspace(-1.5, 1.5, 12) * rng.normal())
    octaves = torch.linspace(15, RATE / 2, 4096).div(15).log2()
    curve = torch.lerp(decibels[octaves.long()], decibels[octaves.long() + 1], octaves.frac())
    return (10 ** (curve / 20)).repeat_interleave(math.ceil(bins / 4096))[:bins]


def colour(signal: Tensor, rng: Generator, depth: float) -> Tensor:
    """Equalise at random."""
    spectrum = torch.fft.rfft(signal, _fft_size(len(signal)))
    return torch.fft.irfft(spectrum * equaliser(rng, len(spectrum), depth))[: len(signal)]


def room(rng: Generator, seconds: float, direct: float) -> Tensor:
    """A room's response: it falls 60 dB in `seconds`, treble sooner, and the direct sound has
    `direct` decibels more energy than the rest.
    """
    size = int(min(seconds, 2) * RATE * 0.8)
    time = torch.arange(size) / RATE
    spectrum = torch.fft.rfft(noise(rng, _fft_size(size)))
    share = 1 / (
        1 + (torch.linspace(0, RATE / 2, len(spectrum)) / log_uniform(rng, 1500, 6000)) ** 2
    )
    bass, treble = (torch.fft.irfft(spectrum * part)[:size] for part in (share, 1 - share))
    tail = bass * torch.exp(-6.9 * time / seconds) + treble * torch.exp(-14 * time / seconds)
    tail *= (time / rng.uniform(0.005, 0.04)).clamp(max=1)
    response = tail / tail.norm() * 10 ** (-direct / 20)
    response[0] = 1
    return response


def alter(
    signal: Tensor,
    rng: Generator,
    *,
    speed: float,
    depth: float,
    top: float,
    response: Tensor | None,
) -> Tensor:
    """Play at about `speed`, equalise by `depth` dB, cut above `top` hertz, and reverberate."""
    tail = 0 if response is None else len(response)
    size = _fft_size(len(signal) + tail * speed * 1.1 + 512)
    new_size = min(_SIZES, key=lambda candidate: abs(candidate - size / speed))
    bins = min(size // 2, int(new_size * min(top / RATE, 0.5)))
    spectrum = torch.fft.rfft(signal, size)[:bins] * equaliser(rng, new_size // 2, depth)[:bins]
    if response is not None:
        spectrum *= torch.fft.rfft(response, new_size)[:bins]
    return torch.fft.irfft(spectrum, new_size)[: len(signal) * new_size // size + tail]
