"""Sounds that belong to the music because they come with its notes: percussion, keys and plucks."""

import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from kamtorch.datasets.mixing import synthetic_hall
from kamtorch.papers.midi import Note, Part
from kamtorch.training.material.effects import alter, colour, convolve
from kamtorch.training.material.signals import RATE, log_uniform, noise, rms

STROKE_SECONDS = 3
_KITS = (0, 32, 48, 48)
_DRUMS = (35, 38, 49, 49, 51, 52, 54, 55, 57, 57, 59, 81, 81)  # mostly cymbals and the triangle
_TIMPANI = 47
_HOP, _WINDOW = 256, 1024


def stroke(rng: Generator) -> list[Part]:
    """One stroke of an orchestra's percussion."""
    force = int(rng.integers(50, 128))
    pitches = rng.choice(_DRUMS, rng.choice([1, 1, 2]))
    parts = [
        Part(int(rng.choice(_KITS)), [Note(0, 2.5, int(x), force) for x in pitches], drums=True)
    ]
    if rng.random() < 0.25:
        parts.append(Part(_TIMPANI, [Note(0, 2.5, int(rng.integers(38, 55)), force)]))
    return parts


def with_strokes(music: Tensor, strokes: list[Tensor], rng: Generator) -> Tensor:
    """Some of the music's strongest attacks get a stroke, and most of those a sforzando."""
    places, _ = _attacks(music, 1.0)
    music, samples = music.clone(), music.shape[-1]
    for place in rng.permutation(places[:6].tolist())[: rng.integers(1, 4)]:
        if rng.random() < 0.6:
            time = torch.arange(samples - place) / RATE
            swell = (time / 0.02).clamp(max=1) * (-time / log_uniform(rng, 0.3, 2)).exp()
            music[:, place:] *= 1 + log_uniform(rng, 0.4, 3) * swell
        speed, sound = 2 ** rng.uniform(-0.3, 0.3), strokes[rng.integers(len(strokes))]
        band = (0, log_uniform(rng, 7000, 30_000))  # so that brightness alone does not mark it
        sound = alter(sound, rng, speed=speed, depth=2, band=band, response=_stage(rng))
        sound = sound[:, : samples - place]
        level = rms(music[:, place : place + RATE // 2]) / rms(sound[:, : RATE // 2])
        music[:, place : place + sound.shape[-1]] += sound * level * log_uniform(rng, 0.03, 0.8)
    return music


def action(music: Tensor, rng: Generator) -> Tensor:
    """The thump or click of a key or a finger at every clear attack, as strong as that is."""
    places, strengths = _attacks(music, 0.1)
    hits = torch.zeros(3, music.shape[-1])
    hits[rng.integers(3, size=len(places)), places] = (
        strengths * (0.3 * noise(rng, len(places))).exp()
    )
    time, centre = torch.arange(3000) / RATE, log_uniform(rng, 150, 6000)
    clicks = (
        colour(noise(rng, 3, len(time)), rng, 4) * (-time / log_uniform(rng, 0.002, 0.015)).exp()
    )
    sound = alter(
        convolve(hits, clicks).sum(0, keepdim=True),
        rng,
        speed=1,
        depth=2,
        band=(centre / 3, centre * log_uniform(rng, 2, 20)),
        response=_stage(rng),
    )[:, : music.shape[-1]]
    return sound * (rms(music) / (rms(sound) + 1e-9)) * log_uniform(rng, 0.004, 0.08)


def _stage(rng: Generator) -> Tensor:
    return synthetic_hall(rng, RATE, seconds=log_uniform(rng, 0.4, 2.5), direct=rng.uniform(-4, 12))


def _attacks(music: Tensor, apart: float) -> tuple[Tensor, Tensor]:
    """The samples at which notes begin, at least `apart` seconds apart, and by falling strength."""
    window = torch.hann_window(_WINDOW)
    spectrum = torch.stft(music[0], _WINDOW, _HOP, window=window, return_complex=True)[:128].abs()
    before = max_pool1d(spectrum.T, 3, 1, 1).T  # so that vibrato is no attack
    rise = pad((spectrum[:, 3:] - before[:, :-3]).clamp(min=0).sum(0), (1, 2))
    reach = int(apart * RATE / _HOP)
    is_peak = rise == max_pool1d(rise[None], 2 * reach + 1, 1, reach)[0]
    frames = (is_peak & (rise > 2 * rise.mean())).nonzero()[:, 0]
    strengths, order = rise[frames].sort(descending=True)
    return frames[order] * _HOP, strengths
