"""Small random building blocks of the training signals, which are all mono at one rate."""

import math

import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import interpolate

RATE = 44100


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A random number whose logarithm is uniform."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def noise(rng: Generator, *shape: int) -> Tensor:
    """White noise of unit power."""
    return torch.from_numpy(rng.standard_normal(shape, dtype="float32"))


def stretch(points: Tensor, size: int) -> Tensor:
    """The line through evenly spaced points, at `size` places."""
    return interpolate(points[None, None], size, mode="linear", align_corners=True)[0, 0]


def wander(rng: Generator, size: int, every: float) -> Tensor:
    """A random curve of about unit size that turns once in `every` places."""
    return stretch(noise(rng, int(size / every) + 2), size)


def rms(signal: Tensor) -> float:
    """The root mean square, never quite zero."""
    return float(signal.norm()) / math.sqrt(signal.numel()) + 1e-9


def harmonic_source(pitch: Tensor) -> Tensor:
    """Equal harmonics of a pitch, in hertz for each sample, up to 16 kHz; about unit power."""
    phase = (pitch.double().cumsum(0) / RATE).remainder(1).mul(math.pi).float().clamp(1e-4, 3.1415)
    count = max(1, int(16_000 / float(pitch.max())))
    return (torch.sin((2 * count + 1) * phase) / torch.sin(phase) - 1) / math.sqrt(2 * count)
