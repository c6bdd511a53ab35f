"""Synthetic disturbances. A few hundred recorded ones are too few to generalise from."""

import math

import torch
from numpy.random import Generator
from torch import Tensor

from kamtorch.training.material.effects import colour, convolve
from kamtorch.training.material.signals import (
    RATE,
    harmonic_source,
    log_uniform,
    noise,
    rms,
    stretch,
    wander,
)


def impact(rng: Generator) -> Tensor:
    """An object that is struck once, bounces, or scatters."""
    ring = _resonator(rng, log_uniform(rng, 0.01, 0.25))
    gap, shrink, strength = log_uniform(rng, 0.03, 0.4), rng.uniform(0.6, 1.05), 1.0
    hits, time = torch.zeros(3, int(2.4 * RATE)), 0.005
    for _ in range(rng.choice([1, 1, 2, 3, 6, 15, 30])):
        if time < 2.3:
            hits[rng.integers(3), int(time * RATE)] = strength * log_uniform(rng, 0.3, 1)
        time += gap * log_uniform(rng, 0.5, 1.5)
        gap, strength = max(gap * shrink, 0.01), strength * rng.uniform(0.6, 1.1)
    hits = hits[:, : int(min(time, 2.3) * RATE)]
    return convolve(hits, ring).sum(0)


def friction(rng: Generator) -> Tensor:
    """A creak, a squeak or a scrape: slips at a wandering rate, through a body's resonances."""
    size = int(log_uniform(rng, 0.3, 2.2) * RATE)
    bends = log_uniform(rng, 0.02, 0.5) * wander(rng, size, log_uniform(rng, 0.06, 0.6) * RATE)
    rate = (
        log_uniform(rng, 20, 2200)
        * (bends + log_uniform(rng, 0.003, 0.1) * wander(rng, size, 200)).exp()
    )
    source = harmonic_source(rate.clamp(max=7000)) + log_uniform(rng, 0.03, 3) * noise(rng, size)
    return convolve(
        source * _envelope(rng, size), _resonator(rng, log_uniform(rng, 0.002, 0.03))[0]
    )


def cry(rng: Generator) -> Tensor:
    """A scream, a yell or a grunt: a rough voice that rises and falls, through formants."""
    size = int(log_uniform(rng, 0.3, 2) * RATE)
    arch = torch.linspace(0.05, rng.uniform(0.6, 1), size).mul(math.pi).sin().clamp(min=0).sqrt()
    octaves = rng.uniform(0.1, 0.9) * (arch - 1) + rng.uniform(0.01, 0.1) * wander(
        rng, size, RATE / 8
    )
    pitch = log_uniform(rng, 180, 1600) * 2 ** (
        octaves + log_uniform(rng, 0.004, 0.07) * wander(rng, size, 150)
    )
    roughness = 1 + rng.uniform(0, 0.8) * wander(rng, size, log_uniform(rng, 100, 600))
    source = harmonic_source(pitch) * roughness + log_uniform(rng, 0.03, 1) * noise(rng, size)
    time = torch.arange(600) / RATE
    tract = sum(
        log_uniform(rng, 0.2, 1)
        * gain
        * torch.sin(2 * math.pi * centre * rng.uniform(0.75, 1.3) * time)
        * torch.exp(-time * rng.uniform(300, 900))
        for centre, gain in ((850, 1), (1450, 1), (2800, 0.5), (3800, 0.25))
    )
    return convolve(source * arch * _envelope(rng, size).sqrt(), torch.as_tensor(tract))


def rustle(rng: Generator) -> Tensor:
    """Coloured noise that swells and fades."""
    size = int(log_uniform(rng, 0.15, 1.5) * RATE)
    grain = (rng.uniform(0, 1.2) * wander(rng, size, log_uniform(rng, 60, 2000))).exp()
    return colour(noise(rng, size) * grain * _envelope(rng, size), rng, 10)


def crackle(rng: Generator) -> Tensor:
    """A chair or a floorboard that ticks, or paper that crinkles: uneven clicks in one body."""
    size = int(log_uniform(rng, 0.05, 1.2) * RATE)
    clicks = torch.zeros(3, size)
    count = int(size / RATE * log_uniform(rng, 8, 400)) + 1
    clicks[rng.integers(3, size=count), rng.integers(size, size=count)] = noise(rng, count).exp()
    body = _resonator(rng, log_uniform(rng, 0.001, 0.015))
    sound = convolve(clicks * _envelope(rng, size).clamp(min=0.02), body).sum(0)
    return sound.diff() if rng.random() < 0.5 else sound


def _envelope(rng: Generator, size: int) -> Tensor:
    attack, release = log_uniform(rng, 0.01, 0.4), log_uniform(rng, 0.1, 1)
    ramp = torch.linspace(0, 1, 200)
    outline = (ramp / attack).clamp(max=1) * ((1 - ramp) / release).clamp(max=1) ** 2
    return stretch(outline * (0.7 * wander(rng, 200, rng.uniform(10, 80))).exp(), size)


def _resonator(rng: Generator, decay: float) -> Tensor:
    """The responses `(3, samples)` of one body to a hit in three places."""
    time = torch.arange(int(min(6 * decay, 1.2) * RATE)) / RATE
    lowest, count = log_uniform(rng, 45, 2500), int(rng.integers(4, 20))
    modes = lowest * torch.from_numpy(rng.uniform(0, rng.uniform(1.5, 4), (count, 1))).float().exp()
    decays = decay * (lowest / modes) ** rng.uniform(0, 0.7) * (0.4 * noise(rng, count, 1)).exp()
    fading = torch.exp((-time / decays).clamp(min=-30))
    partials = torch.sin(2 * math.pi * modes * time) * fading * (modes < 18_000)
    ring = (noise(rng, 3, count) * (lowest / modes.T) ** rng.uniform(0, 1)) @ partials
    crack = colour(noise(rng, len(time)), rng, 8) * torch.exp(
        (-time / (decay * log_uniform(rng, 0.1, 1))).clamp(min=-30)
    )
    return ring / rms(ring[0]) + log_uniform(rng, 0.1, 3) * crack / rms(crack)


SYNTHESISERS = (impact, impact, impact, friction, friction, cry, cry, rustle, crackle, crackle)
