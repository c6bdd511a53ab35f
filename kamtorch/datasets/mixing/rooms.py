"""Rooms between a noise and the microphones."""

import math

import torch
from numpy.random import Generator
from torch import Tensor

_DECAY = 3 * math.log(10)  # of the amplitude, in nepers, over a reverberation time
_CENTRES = (250, 1500, 5000, 12_000)  # hertz; each of these bands decays at its own rate
_SPEED_OF_SOUND = 343  # metres a second
_EDGE = 0.01  # of the sample rate: the width of a low-pass filter's slope


def synthetic_hall(
    random: Generator, sample_rate: int, *, seconds: float, direct: float, channels: int = 2
) -> Tensor:
    """A response `(channels, samples)` that falls 60 dB in `seconds`, and sooner in the treble.

    The direct sound has `direct` decibels more energy than the rest, and comes from a random side.
    """
    size = round(seconds * sample_rate)
    padded = fast_size(size)
    time, hertz = torch.arange(size) / sample_rate, torch.fft.rfftfreq(padded, 1 / sample_rate)
    own = torch.from_numpy(random.standard_normal((channels, size), dtype="float32"))
    spacing = random.uniform(0.02, 0.8)  # metres between the microphones
    # Microphones hear a diffuse field alike at wavelengths longer than their spacing.
    alike = torch.sinc(2 * hertz * spacing / _SPEED_OF_SOUND)
    spectrum = torch.fft.rfft(own, padded)
    spectrum[1:] = alike * spectrum[:1] + (1 - alike.square()).sqrt() * spectrum[1:]

    centres = torch.tensor(_CENTRES, dtype=torch.float32)[:, None]
    shares = (-1.5 * ((hertz + 20) / centres).log().square()).softmax(0)
    absorbed_above = random.uniform(3000, 12_000)
    rates = _DECAY / seconds * (1 + (centres / absorbed_above) ** 1.5)
    bands = torch.fft.irfft(spectrum[:, None] * shares, padded)[..., :size]
    tail = (bands * (-rates * time).clamp(min=-30).exp()).sum(1)
    # The first reflections come one by one, and only later merge.
    density = (time / random.uniform(0.01, 0.08)).clamp(1e-3, 1).square()
    arrives = torch.from_numpy(random.random((channels, size), dtype="float32")) < density
    tail = tail * arrives / density**0.25
    response = tail / tail.norm(dim=-1, keepdim=True).clamp(min=1e-9) * 10 ** (-direct / 20)
    delays = random.uniform(0, spacing, channels) / _SPEED_OF_SOUND * sample_rate
    response[torch.arange(channels), torch.from_numpy(delays).long().clamp(max=size - 1)] += 1
    return response


def reverberate(
    sound: Tensor, response: Tensor, sample_rate: int, top: float | None = None
) -> Tensor:
    """Convolve `sound` with `response` along the last axis, and cut all above `top` hertz."""
    size = sound.shape[-1] + response.shape[-1] - 1
    padded = fast_size(size)
    spectrum = torch.fft.rfft(sound, padded) * torch.fft.rfft(response, padded)
    if top is not None:
        spectrum *= ((top / sample_rate - torch.fft.rfftfreq(padded)) / _EDGE).clamp(0, 1)
    return torch.fft.irfft(spectrum, padded)[..., :size]


def bandwidth(music: Tensor, sample_rate: int, depth: float = 80.0) -> float:
    """The highest frequency at which `music` is within `depth` dB of its loudest one."""
    size = min(2048, music.shape[-1])
    frames = music[0].unfold(0, size, 8 * size) * torch.hann_window(size)
    power = torch.fft.rfft(frames).abs().square().mean(0)
    last = (power >= power.max() * 10 ** (-depth / 10)).nonzero()[-1]
    return int(last) * sample_rate / size


def fast_size(size: int) -> int:
    """A length of at least `size` that makes for a fast FFT."""
    unit = 1 << max(size.bit_length() - 3, 1)
    return -(-size // unit) * unit
