"""Data sets that need no files: plucked tunes, bursts of noise, a wavering voice and a recital.

Each has `count` items of `seconds`, drawn from `seed` and `split`. Further keywords go to the class
that is returned.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kamtorch.datasets import recital
from kamtorch.datasets.clips import Clip
from kamtorch.datasets.concerts import Concerts
from kamtorch.datasets.mixing import synthetic_hall
from kamtorch.datasets.mixtures import DisturbedMusic, Songs
from kamtorch.errors import require_choice, require_count, require_number
from kamtorch.io.credits import SPLITS
from kamtorch.ops.resample import resample_by_fourier

__all__ = ["synthetic", "synthetic_concerts", "synthetic_songs"]

_SCALE = (0, 2, 4, 7, 9, 12)  # semitones
_NOISES = 12  # in each split
_HALLS = 3  # in each split
_RECITAL_NOISES = {"cough": recital.cough, "door": recital.door, "drop": recital.keys}
_HISS = 1e-4  # RMS of the microphones' own noise, so that no rest is digital silence

Seed = tuple[int, ...]


def synthetic(
    *, count: int = 16, seconds: float = 10.0, split: str = "test", seed: int = 0, **mixing: Any
) -> DisturbedMusic:
    """`count` looping tunes, disturbed by bursts of coloured noise."""
    base = _base_seed(count, seconds, split, seed)
    tunes = [_made(f"tune-{n:03}", _loop, (*base, 0, n), seconds) for n in range(count)]
    bursts = [_made(f"burst-{n}", _burst, (*base, 1, n), label="burst") for n in range(_NOISES)]
    return DisturbedMusic(tunes, bursts, seed=seed, **mixing)


def synthetic_concerts(
    *, count: int = 4, seconds: float = 20.0, split: str = "test", seed: int = 0, **mixing: Any
) -> Concerts:
    """Transpositions of a piano piece, with quiet coughs, doors and keys that ring in a hall."""
    base = _base_seed(count, seconds, split, seed)
    halls = [_made(f"hall-{n}", _hall, (*base, 3, n)) for n in range(_HALLS)]
    pieces = [_made(f"piece-{n:03}", _recital, (*base, 4, n), seconds) for n in range(count)]
    noises = [
        _made(f"{label}-{n}", partial(_recital_noise, label), (*base, 5, n), label=label)
        for label in _RECITAL_NOISES
        for n in range(_NOISES // len(_RECITAL_NOISES))
    ]
    return Concerts(pieces, noises, halls, seed=seed, **mixing)


def synthetic_songs(
    *, count: int = 16, seconds: float = 10.0, split: str = "test", seed: int = 0, **settings: Any
) -> Songs:
    """`count` songs in which a voice that never repeats sings over a loop."""
    base = _base_seed(count, seconds, split, seed)
    songs = {
        f"song-{n:03}": {
            "vocals": [_made(f"voice-{n:03}", _voice, (*base, 2, n), seconds)],
            "accompaniment": [_made(f"tune-{n:03}", _loop, (*base, 0, n), seconds)],
        }
        for n in range(count)
    }
    return Songs(songs, **settings)


def _made(name: str, make: Callable[..., Tensor], *recipe: Seed | float, label: str = "") -> Clip:
    return Clip(name, partial(make, *recipe), label, origin=repr(recipe))


def _base_seed(count: int, seconds: float, split: str, seed: int) -> Seed:
    require_count("count", count)
    require_number("seconds", seconds, 1, 3600)
    return require_count("seed", seed, 0), SPLITS.index(require_choice("split", split, *SPLITS))


def _loop(seed: Seed, seconds: float, sample_rate: int) -> Tensor:
    random = np.random.default_rng(seed)
    beats = np.arange(round(seconds * sample_rate)) / sample_rate / random.uniform(0.2, 0.4)
    notes = random.integers(45, 60) + random.choice(_SCALE, 4)
    envelope = np.minimum(beats % 1 * 30, 1) * (1 - beats % 1)
    return _tone(notes[beats.astype(int) % len(notes)], envelope, sample_rate)


def _voice(seed: Seed, seconds: float, sample_rate: int) -> Tensor:
    random = np.random.default_rng(seed)
    time = np.arange(round(seconds * sample_rate)) / sample_rate
    beats = time / 0.7
    notes = random.uniform(60, 72, math.ceil(seconds / 0.7) + 1)[beats.astype(int)]
    envelope = np.maximum(np.sin(np.pi * (beats % 1) / 0.7), 0) ** 2
    return _tone(notes + 0.5 * np.sin(2 * np.pi * 6 * time), envelope, sample_rate)


def _tone(notes: np.ndarray, envelope: np.ndarray, sample_rate: int) -> Tensor:
    """Harmonics of a MIDI note number for each sample, as many as fit the band."""
    hertz = 440 * 2 ** ((notes - 69) / 12)
    phase = 2 * np.pi * np.cumsum(hertz) / sample_rate
    harmonics = range(1, min(8, int(sample_rate / 2 / hertz.max())) + 1)
    wave = sum(np.sin(harmonic * phase) / harmonic for harmonic in harmonics)
    return torch.from_numpy(0.1 * envelope * wave).float()[None]


def _recital(seed: Seed, seconds: float, sample_rate: int) -> Tensor:
    random = np.random.default_rng(seed)
    turns = range(math.ceil(seconds / recital.SECONDS))
    dry = np.hstack([recital.piece(random, int(random.integers(-7, 5))) for _ in turns])
    music = recital.in_hall(dry[:, : round(seconds * recital.RATE)], random, wet=0.35)
    music = 0.06 * music / music.std() + _HISS * random.standard_normal(music.shape)
    return _at_rate(music, sample_rate)


def _recital_noise(label: str, seed: Seed, sample_rate: int) -> Tensor:
    return _at_rate(_RECITAL_NOISES[label](np.random.default_rng(seed))[None], sample_rate)


def _at_rate(sound: np.ndarray, sample_rate: int) -> Tensor:
    return resample_by_fourier(torch.from_numpy(sound).float(), recital.RATE, sample_rate)


def _hall(seed: Seed, sample_rate: int) -> Tensor:
    random = np.random.default_rng(seed)
    return synthetic_hall(random, sample_rate, seconds=random.uniform(0.8, 2), direct=-3)


def _burst(seed: Seed, sample_rate: int) -> Tensor:
    random = np.random.default_rng(seed)
    size, corner = round(random.uniform(0.2, 0.5) * sample_rate), random.uniform(500, 3000)
    slope = 1 + (np.fft.rfftfreq(size, 1 / sample_rate) / corner) ** 2
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal(size)) / slope, size)
    return torch.from_numpy(noise * np.exp(-np.linspace(0, 4, size))).float()[None]
