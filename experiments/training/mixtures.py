"""An endless, seeded supply of disturbed music."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from experiments.training.effects import alter, colour, room
from experiments.training.material import Material
from experiments.training.noises import SYNTHESISERS
from experiments.training.signals import RATE, log_uniform, noise, rms

_ORIGINS = {"recorded": 0.42, "rendered": 0.44, "sung": 0.11, "spoken": 0.03}


class Mixture(NamedTuple):
    music: Tensor  # (samples,)
    noise: Tensor
    events: list[tuple[int, int]]  # in samples; an event may be empty, with no noise in it


@dataclass
class Mixer:
    """Draws music, and lays events on it at `snr` decibels (music over event, on its span)."""

    material: Material
    seconds: tuple[float, float]
    events: tuple[int, int]
    snr: tuple[float, float, float]  # the least, the most likely and the greatest
    short_share: float  # takes of a few seconds, in which most notes occur once
    empty_share: float
    synthetic_share: float
    reverberant_share: float

    def __post_init__(self) -> None:
        self.noises = list(self.material.noises.values())

    def mix(self, rng: Generator, music: Tensor) -> Mixture:
        """Disturb a piece of music, each event in a slot of its own."""
        disturbance, events = torch.zeros_like(music), []
        count = min(
            int(rng.integers(*self.events, endpoint=True)), max(1, len(music) // (3 * RATE))
        )
        slot = len(music) // max(count, 1)
        for index in range(count):
            event = self._event(rng)[: slot - RATE // 2]
            starts = index * slot + rng.integers(0, slot - len(event), 3)
            start = int(
                max(starts[: rng.integers(1, 4)], key=lambda at: rms(music[at : at + len(event)]))
            )
            span = slice(start, start + len(event))
            if rng.random() >= self.empty_share:
                level = max(rms(music[span]), 0.1 * rms(music)) * 10 ** (
                    -rng.triangular(*self.snr) / 20
                )
                disturbance[span] = event * (level / rms(event))
            events.append((span.start, span.stop))
        if rng.random() < 0.12:  # a low sample rate or a lossy file limits music and noise alike
            top = rng.choice([4000, 5500, 8000, 8000, 11_025, 16_000])
            music, disturbance = (_low_passed(x, top) for x in (music, disturbance))
        return Mixture(music, disturbance, events)

    def music(self, rng: Generator) -> Tensor:
        """An altered excerpt at unit level, now and then with a second piece or a noisy medium."""
        samples = int(
            rng.uniform(*self.seconds) * RATE * (0.3 if rng.random() < self.short_share else 1)
        )
        music = self._excerpt(rng, samples)
        if rng.random() < 0.12:
            music += self._excerpt(rng, samples) * log_uniform(rng, 0.03, 1)
        hiss = colour(noise(rng, 2**16), rng, 8).repeat(samples // 2**16 + 1)[:samples]
        if rng.random() < 0.06:  # the crackle of an old disc
            clicks = rng.integers(0, samples, int(samples / RATE * log_uniform(rng, 3, 100)))
            hiss[clicks] += noise(rng, len(clicks)) ** 3 * 15 * rms(hiss)
        music += hiss / rms(hiss) * log_uniform(rng, 1e-4, 3e-2)
        if rng.random() < 0.15:  # a take that begins or ends in silence
            music[: int(rng.uniform(0, 0.2) * samples)] *= rng.choice([0, 0.003])
            music = music.roll(-samples // 5 if rng.random() < 0.3 else 0)
        return music / rms(music)

    def _excerpt(self, rng: Generator, samples: int) -> Tensor:
        origins = [origin for origin in _ORIGINS if origin in self.material.music]
        chances = np.array([_ORIGINS[origin] for origin in origins])
        origin = origins[rng.choice(len(origins), p=chances / chances.sum())]
        clips = self.material.music[origin]
        clip = clips[rng.integers(len(clips))]
        speed = min(2 ** rng.uniform(-0.35, 0.35), len(clip) / samples / 1.08)
        needed = int(samples * speed * 1.07)
        start = rng.integers(len(clip) - needed)
        is_wet = rng.random() < (0.15 if origin == "recorded" else 0.55)
        response = room(rng, log_uniform(rng, 0.25, 2.2), rng.uniform(-4, 14)) if is_wet else None
        music = alter(
            clip[start : start + needed],
            rng,
            speed=speed,
            depth=rng.uniform(1, 6),
            top=_top(rng, 0.15),
            response=response,
        )
        music = torch.nn.functional.pad(music, (0, samples - len(music)))
        if origin != "recorded" and rng.random() < 0.12:  # an overdriven amplifier
            music = torch.tanh(music / rms(music) * log_uniform(rng, 0.3, 3))
        return music / rms(music)

    def _event(self, rng: Generator) -> Tensor:
        if rng.random() < self.synthetic_share:
            event = SYNTHESISERS[rng.integers(len(SYNTHESISERS))](rng)
        else:
            event = self._recorded_event(rng)
            if rng.random() < 0.15:  # a double cough, a door and its latch
                later = torch.cat(
                    [torch.zeros(int(rng.uniform(0.03, 0.5) * RATE)), self._recorded_event(rng)]
                )
                event = torch.nn.utils.rnn.pad_sequence(
                    [event, later * log_uniform(rng, 0.3, 2)]
                ).sum(1)
        is_wet = rng.random() < self.reverberant_share
        response = room(rng, log_uniform(rng, 0.3, 2.2), rng.uniform(-10, 12)) if is_wet else None
        event = alter(
            event,
            rng,
            speed=2 ** rng.triangular(-0.8, 0, 0.8),
            depth=rng.uniform(1, 7),
            top=_top(rng, 0.2),
            response=response,
        )
        return trimmed(event, log_uniform(rng, 1e-4, 3e-3))

    def _recorded_event(self, rng: Generator) -> Tensor:
        clips = self.noises[rng.integers(len(self.noises))]
        clip = clips[rng.integers(len(clips))]
        if len(clip) > RATE and rng.random() < 0.4:
            start = int(rng.integers(len(clip) // 2))
            clip = clip[start:] * (torch.arange(len(clip) - start) / 400).clamp(max=1)
        return clip / rms(clip)


def trimmed(event: Tensor, lost: float) -> Tensor:
    """Fade an event out where only the share `lost` of its energy is still to come, or at 3 s."""
    energy = event.double().square().cumsum(0)
    size = int(np.clip(int((energy < energy[-1] * (1 - lost)).sum()), RATE // 5, 3 * RATE))
    event = event[:size]
    return event * (torch.arange(len(event), 0, -1) / 2000).clamp(max=1)


def _top(rng: Generator, chance: float) -> float:
    return log_uniform(rng, 4000, 18_000) if rng.random() < chance else RATE


def _low_passed(signal: Tensor, top: float) -> Tensor:
    size = 1 << (len(signal) - 1).bit_length()
    return torch.fft.irfft(torch.fft.rfft(signal, size)[: int(size * top / RATE)], size)[
        : len(signal)
    ]
