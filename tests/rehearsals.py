"""One tune as several players perform it, and a noise that buries some of it."""

import math
from functools import cache

import numpy as np
import torch

RATE = 8000
BEAT = 0.3  # seconds
START, END = 5.0, 5.8


@cache
def played(tune=0, tempo=1.0, cents=0, player=0, lead=0.0):
    """36 beats of a tune over held chords. Each player has other phases and accents."""
    notes, touch = np.random.default_rng(tune), np.random.default_rng(100 + player)
    audio = 2e-4 * touch.standard_normal(round((lead + 40 * BEAT / tempo) * RATE))
    for beat in range(36):
        chord = notes.integers(48, 60) + np.array([0, 7]) if beat % 4 == 0 else []
        for pitch, beats in [(notes.integers(62, 80), 1), *((x, 4) for x in chord)]:
            time = np.arange(round(beats * BEAT / tempo * RATE)) / RATE
            hertz = 440 * 2 ** ((pitch - 69 + cents / 100) / 12)
            wave = sum(
                np.sin(math.tau * (n * hertz * time + touch.random())) / n for n in (1, 2, 3, 4)
            )
            shape = np.minimum(time / 0.005, 1) * np.minimum(time[::-1] / 0.02, 1)
            start = round((lead + beat * BEAT / tempo) * RATE)
            audio[start : start + len(time)] += 0.05 * touch.uniform(0.9, 1.1) * wave * shape
    return torch.from_numpy(audio).float()[None]


def during(audio, start=START, end=END):
    return audio[..., round(start * RATE) : round(end * RATE)]


def buried(music, start=START, end=END, seed=0):
    noisy = music.clone()
    part = during(noisy, start, end)
    part += 0.3 * torch.randn(part.shape, generator=torch.Generator().manual_seed(seed))
    return noisy
