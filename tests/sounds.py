"""Synthetic music with the sounds of its own that pass for noise, and noises in a hall."""

import numpy as np
import torch

from kamtorch.datasets.mixing import reverberate, synthetic_hall

RATE = 32_000


def times(seconds):
    return torch.arange(round(seconds * RATE)) / RATE


def hiss(seconds, low, high, seed=0):
    """Noise of unit level between two frequencies."""
    size = round(seconds * RATE)
    hertz = torch.fft.rfftfreq(size, 1 / RATE).clamp(min=1)
    spectrum = torch.fft.rfft(torch.randn(size, generator=torch.Generator().manual_seed(seed)))
    signal = torch.fft.irfft(spectrum / (1 + (low / hertz) ** 4) / (1 + (hertz / high) ** 4), size)
    return signal / signal.std()


def tone(pitch, seconds, attack=0.08, decay=0.0, vibrato=0.006, partials=24):
    time, hertz = times(seconds), 440 * 2 ** ((pitch - 69) / 12)
    phase = 2 * torch.pi * hertz * (time + vibrato / 35 * torch.sin(35 * time + pitch))
    heard = [n for n in range(1, partials + 1) if n * hertz < 0.45 * RATE]
    wave = sum(torch.sin(n * phase) / n**1.3 * torch.exp(-decay * n**0.6 * time) for n in heard)
    return wave * (time / attack).clamp(max=1) * ((seconds - time) / 0.08).clamp(max=1)


def placed(seconds, *sounds):
    """A track with each `(time, sound)` in it."""
    track = torch.zeros(round(seconds * RATE))
    for time, sound in sounds:
        part = track[round(time * RATE) :][: len(sound)]
        part += sound[: len(part)]
    return track


def strings(seconds, seed=0, start=0.0, end=None):
    """A new chord every 0.75 s, from `start` to `end`."""
    random = np.random.default_rng(seed)
    onsets = np.arange(start, (end or seconds) - 0.5, 0.75)
    chords = (random.integers(46, 60) + np.array([0, 7, 12, 16]) for _ in onsets)
    notes = [(at, tone(x, 0.85)) for at, chord in zip(onsets, chords, strict=True) for x in chord]
    bows = [
        (at, 0.02 * hiss(0.85, 200, 2500, int(at)) * torch.hann_window(len(times(0.85))) ** 0.3)
        for at in onsets
    ]
    return 0.02 * placed(seconds, *notes, *bows)


def in_hall(track, direct=2.0, seed=0):
    """In stereo."""
    hall = synthetic_hall(np.random.default_rng(seed), RATE, seconds=1.4, direct=direct)
    return reverberate(track, hall / hall[0].norm(), RATE)[:, : len(track)]


def room(seconds):
    """The tone of a room, some 45 dB below the strings."""
    return 1.5e-4 * torch.stack(
        [hiss(seconds, 20, 300, n) + 0.1 * hiss(seconds, 20, 2e4, n + 2) for n in (1, 2)]
    )


def cough(seed=0):
    time = times(0.5)
    return hiss(0.5, 400, 3500, seed) * (time / 0.015).clamp(max=1) * torch.exp(-time / 0.09)


def from_the_audience(seconds, *sounds):
    return in_hall(placed(seconds, *sounds), direct=-8, seed=5)


@torch.no_grad()
def decibels(signal, reference):
    return float(10 * torch.log10(signal.square().sum() / reference.square().sum()))


def during(audio, start, end):
    return audio[..., round(start * RATE) : round(end * RATE)]
