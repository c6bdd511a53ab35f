"""Augmentation: pitch, equalisation, bandwidth and reverberation, mostly in one FFT."""

import math

import torch
from numpy.random import Generator
from torch import Tensor

from kamtorch.datasets.mixing import reverberate
from kamtorch.training.material.signals import RATE, log_uniform, noise, stretch, wander

# About a semitone apart. Changing speed between two of these keeps both FFTs fast.
_STEPS = (32, 35, 36, 40, 42, 45, 48, 50, 54, 56, 60, 63)
_SIZES = sorted(step << octave for step in _STEPS for octave in range(3, 18))


def _fft_size(size: float) -> int:
    return next(candidate for candidate in _SIZES if candidate >= size)


def convolve(signal: Tensor, response: Tensor) -> Tensor:
    """The full convolution along the last axis."""
    return reverberate(signal, response, RATE)


def equaliser(rng: Generator, bins: int, depth: float) -> Tensor:
    """Random gains for FFT bins: a tilt, and humps of about `depth` decibels an octave apart."""
    decibels = depth * (0.7 * noise(rng, 12) + torch.linspace(-1.5, 1.5, 12) * rng.normal())
    octaves = torch.linspace(15, RATE / 2, 4096).div(15).log2()
    curve = torch.lerp(decibels[octaves.long()], decibels[octaves.long() + 1], octaves.frac())
    return (10 ** (curve / 20)).repeat_interleave(math.ceil(bins / 4096))[:bins]


def colour(signal: Tensor, rng: Generator, depth: float) -> Tensor:
    """Equalise the last axis at random."""
    size = signal.shape[-1]
    spectrum = torch.fft.rfft(signal, _fft_size(size))
    return torch.fft.irfft(spectrum * equaliser(rng, spectrum.shape[-1], depth))[..., :size]


def in_unison(voice: Tensor, rng: Generator, singers: int) -> Tensor:
    """A stereo choir from `(channels, samples)`. Each singer drifts in time, and so in pitch."""
    voice, samples = voice.mean(0), voice.shape[-1]
    choir, looseness = voice.new_zeros(2, samples), log_uniform(rng, 0.008, 0.05) * RATE
    for _ in range(singers):
        slow, quick = (wander(rng, samples // 256 + 2, x * RATE / 256) for x in (4, 0.15))
        drift = stretch(looseness * slow + 0.0006 * RATE * quick, samples).double()
        places = (torch.arange(samples) + drift).clamp(0, samples - 2)
        heard = torch.lerp(voice[places.long()], voice[places.long() + 1], places.frac().float())
        choir += (0.4 * noise(rng, 2, 1)).exp() * heard
    return choir


def alter(
    signal: Tensor,
    rng: Generator,
    *,
    speed: float,
    depth: float,
    band: tuple[float, float] = (0, RATE),
    response: Tensor | None = None,
) -> Tensor:
    """Play at about `speed`, equalise by `depth` dB, keep a `band` in hertz, and reverberate."""
    samples, tail = signal.shape[-1], 0 if response is None else response.shape[-1]
    size = _fft_size(samples + tail * speed * 1.1 + 512)
    new_size = min(_SIZES, key=lambda candidate: abs(candidate - size / speed))
    bins = min(size // 2, int(new_size * min(band[1] / RATE, 0.5)))
    gains = equaliser(rng, new_size // 2, depth)[:bins]
    if band[0]:
        gains = gains * (torch.arange(bins) * (RATE / new_size / band[0])).clamp(max=1) ** 6
    spectrum = torch.fft.rfft(signal, size)[..., :bins] * gains
    if response is not None:
        spectrum = spectrum * torch.fft.rfft(response, new_size)[..., :bins]
    return torch.fft.irfft(spectrum, new_size)[..., : samples * new_size // size + tail]
