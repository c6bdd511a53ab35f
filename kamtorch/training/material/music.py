"""Clean music to train on, with the sounds of its own that a detector must leave alone."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.datasets.mixing import synthetic_hall
from kamtorch.training.material.accents import action, with_strokes
from kamtorch.training.material.effects import alter, colour, convolve, in_unison
from kamtorch.training.material.recordings import Material, Piece
from kamtorch.training.material.signals import RATE, log_uniform, noise, rms, stretch, wander

ORIGINS = {"recorded": 0.76, "rendered": 0.2, "sung": 0.04}
_TONE = 2**17  # samples of room tone; it repeats, but no feature sees its fine structure
_STEP = 100  # samples between the points of a slow curve


class Music(NamedTuple):
    """Audio `(channels, samples)`, and the sample from which an audience claps, if it does."""

    audio: Tensor
    applause: int | None
    is_piano: bool = False
    is_sung: bool = False


def draw_room(material: Material, rng: Generator) -> Tensor:
    """A measured room or a synthetic hall, in stereo."""
    if material.rooms and rng.random() < 0.5:
        return material.rooms[rng.integers(len(material.rooms))].expand(2, -1)
    seconds, direct = log_uniform(rng, 0.4, 3), rng.uniform(-14, 6)
    return synthetic_hall(rng, RATE, seconds=seconds, direct=direct)


def draw_music(
    material: Material,
    rng: Generator,
    samples: int,
    applause_share: float,
    shares: Mapping[str, float] = ORIGINS,
) -> Music:
    """An altered excerpt at unit level, in a room that has a tone."""
    music, piece = _excerpt(material, rng, samples, shares)
    is_piano, is_sung = piece.is_piano, piece.is_vocal
    if rng.random() < 0.12:
        other, second = _excerpt(material, rng, samples, shares)
        music += other * log_uniform(rng, 0.05, 1)
        is_piano, is_sung = is_piano and second.is_piano, is_sung or second.is_vocal
    if piece.is_vocal and rng.random() < 0.4:
        music += _consonants(material, rng, music)
    if rng.random() < 0.1:
        music += action(music, rng)
    if material.strokes and rng.random() < 0.16:
        music, is_piano = with_strokes(music, material.strokes, rng), False
    if rng.random() < 0.3:
        music *= _dynamics(rng, samples)
    is_silenced = rng.random() < 0.2
    if is_silenced:
        music = _with_rests(music, rng)
    music /= rms(music)
    applause = None
    if rng.random() < applause_share:
        applause = int(rng.uniform(0.3, 0.85) * samples)
        music += _applause(rng, applause, samples) * log_uniform(rng, 0.1, 1.5)
    if not is_silenced or rng.random() < 0.8:
        music += _room_tone(rng, samples)
    if rng.random() < 0.12:  # a published track fades its room in and out too
        music *= _fade(rng, samples)
    return Music(_image(music, rng) / rms(music), applause, is_piano, is_sung)


def _excerpt(
    material: Material, rng: Generator, samples: int, shares: Mapping[str, float]
) -> tuple[Tensor, Piece]:
    origins = [origin for origin in shares if origin in material.music]
    chances = np.array([shares[origin] for origin in origins])
    origin = origins[rng.choice(len(origins), p=chances / chances.sum())]
    piece = _pick(material.music[origin], rng, 2 * samples)
    # Lone singers were recorded close and dry. They also stand in for choirs, and for lower voices.
    speed = piece.rate / RATE * 2 ** rng.triangular(-0.9 if piece.is_lone_voice else -0.45, 0, 0.4)
    is_wet = rng.random() < (0.3 if origin == "recorded" and not piece.is_lone_voice else 0.8)
    response = None
    if is_wet and rng.random() < 0.3:
        response = draw_room(material, rng)
    elif is_wet and piece.is_lone_voice:  # a church
        seconds, direct = log_uniform(rng, 0.8, 5), rng.uniform(-12, 8)
        response = synthetic_hall(rng, RATE, seconds=seconds, direct=direct)
    elif is_wet:
        seconds, direct = log_uniform(rng, 0.3, 2.8), rng.uniform(-6, 14)
        response = synthetic_hall(rng, RATE, seconds=seconds, direct=direct)
    top = log_uniform(rng, 7000, 18_000) if rng.random() < 0.2 else RATE
    cut = _cut(piece, rng, int(samples * speed * 1.07))
    if piece.is_lone_voice and rng.random() < 0.5:
        cut = in_unison(cut, rng, int(rng.integers(2, 8)))
    music = alter(cut, rng, speed=speed, depth=rng.uniform(1, 5), band=(0, top), response=response)
    music = pad(music, (0, samples - music.shape[-1])).expand(2, -1)
    if origin == "rendered" and rng.random() < 0.08:  # an overdriven amplifier
        music = torch.tanh(music / rms(music) * log_uniform(rng, 0.3, 3))
    return music / rms(music), piece


def _pick(recordings: list[list[Piece]], rng: Generator, samples: int = 0) -> Piece:
    """Long recordings come up more often, and so does music whose own noises are the hardest.

    A singer's phrase is followed by others, up to `samples`.
    """
    seconds = [sum(p.samples.shape[-1] / p.rate for p in pieces) for pieces in recordings]
    chances = np.sqrt(seconds) * [1 + 0.3 * x.is_vocal + 3 * x.is_hard for x, *_ in recordings]
    pieces = recordings[rng.choice(len(recordings), p=chances / chances.sum())]
    piece, *others = (pieces[place] for place in rng.permutation(len(pieces)))
    for other in others * piece.is_lone_voice:
        if piece.samples.shape[1] < samples and other.rate == piece.rate:
            piece = piece._replace(samples=np.hstack([piece.samples[:1], other.samples[:1]]))
    return piece


def _cut(piece: Piece, rng: Generator, samples: int) -> Tensor:
    """A stretch with no click at its ends. A piece that is too short ends in silence."""
    start = rng.integers(max(piece.samples.shape[-1] - samples, 0) + 1)
    cut = torch.from_numpy(piece.samples[:, start : start + samples].copy()).float()
    edge = min(RATE // 20, cut.shape[-1] // 2)
    cut[:, :edge] *= torch.linspace(0, 1, edge)
    cut[:, -edge:] *= torch.linspace(1, 0, edge)
    return cut


def _consonants(material: Material, rng: Generator, music: Tensor) -> Tensor:
    """The treble of a voice, which is mostly its consonants and breaths, at the music's level."""
    voices = [
        pieces for origin in material.music.values() for pieces in origin if pieces[0].is_vocal
    ]
    if not voices:
        return torch.zeros_like(music)
    samples = music.shape[-1]
    piece = _pick(voices, rng, samples)
    speed = piece.rate / RATE * 2 ** rng.uniform(-0.5, 0.2)
    treble = alter(
        _cut(piece, rng, int(samples * speed * 1.07))[:1],
        rng,
        speed=speed,
        depth=3,
        band=(rng.uniform(3000, 5500), RATE),
        response=synthetic_hall(
            rng, RATE, seconds=log_uniform(rng, 0.5, 3), direct=rng.uniform(-8, 8)
        ),
    )
    treble = pad(treble, (0, samples - treble.shape[-1]))
    loudness = music[0].unfold(0, RATE, RATE // 4).square().mean(-1).sqrt()
    return treble / rms(treble) * stretch(loudness, samples) * log_uniform(rng, 0.004, 0.06)


def _dynamics(rng: Generator, samples: int) -> Tensor:
    """A whole piece ranges further between soft and loud than a clip of it does."""
    turns = log_uniform(rng, 2, 12) * RATE / _STEP
    return stretch((rng.uniform(0.3, 1.1) * wander(rng, samples // _STEP, turns)).exp(), samples)


def _with_rests(music: Tensor, rng: Generator) -> Tensor:
    """Phrases that begin suddenly and die away, between rests of up to most of the clip."""
    time = torch.arange(music.shape[-1] // _STEP + 1) * (_STEP / RATE)
    gate, start = torch.zeros_like(time), rng.uniform(0, 0.3) * float(time[-1])
    longest_rest = log_uniform(rng, 2, 30)
    while start < time[-1]:
        stop = start + log_uniform(rng, 1, 15)
        attack = ((time - start) / log_uniform(rng, 0.02, 0.2)).clamp(0, 1).square()
        decay = ((stop - time) / log_uniform(rng, 0.08, 0.5)).clamp(-30, 0).exp()
        gate = gate.maximum(attack * decay)
        start = stop + rng.uniform(0.5, longest_rest)
    return music * stretch(gate, music.shape[-1])


def _fade(rng: Generator, samples: int) -> Tensor:
    """From or to digital silence."""
    time = torch.arange(samples) / RATE - rng.uniform(0, 0.2) * samples / RATE
    fade = (time / log_uniform(rng, 0.02, 4)).clamp(0, 1).square()
    return fade.flip(0) if rng.random() < 0.5 else fade


def _room_tone(rng: Generator, samples: int) -> Tensor:
    """Hiss and ventilation; now and then a rumble, a whine, or the crackle of an old disc."""
    hertz = torch.fft.rfftfreq(_TONE, 1 / RATE)
    slope = (1 + hertz / log_uniform(rng, 50, 800)) ** -rng.uniform(0.3, 1.3) + 0.004
    if rng.random() < 0.3:
        slope = slope + log_uniform(rng, 1, 60) / (1 + (hertz / rng.uniform(25, 80)) ** 4)
    if rng.random() < 0.15:
        slope[rng.integers(len(slope), size=3)] *= log_uniform(rng, 30, 600)
    spectrum = torch.fft.rfft(colour(noise(rng, 2, _TONE), rng, 3)) * slope
    tone = torch.fft.irfft(spectrum).repeat(1, samples // _TONE + 1)[:, :samples]
    if rng.random() < 0.02:
        clicks = rng.integers(0, samples, int(samples / RATE * log_uniform(rng, 10, 100)))
        tone[:, clicks] += noise(rng, len(clicks)) ** 3 * 0.3
    return tone * log_uniform(rng, 5e-4, 1e-1)


def _image(music: Tensor, rng: Generator) -> Tensor:
    """Mono, or stereo of another width, balance and spacing."""
    if rng.random() < 0.15:
        return music.mean(0, keepdim=True)
    middle = music.mean(0)
    music = middle + (music - middle) * (rng.choice([-1, 1]) * log_uniform(rng, 0.5, 1.4))
    if rng.random() < 0.3:
        music[1] = music[1].roll(int(rng.integers(-40, 40)))
    return music * (0.15 * noise(rng, 2, 1)).exp()


def _applause(rng: Generator, start: int, samples: int) -> Tensor:
    """Many hands, in stereo at unit level, from `start` to the end."""
    size, hands = samples - start, 4
    claps = torch.zeros(2, hands, size)
    count = int(size / RATE * log_uniform(rng, 30, 600)) + 1
    at = tuple(rng.integers(extent, size=count) for extent in claps.shape)
    claps[at] = (0.7 * noise(rng, count)).exp()
    ring = torch.stack([colour(noise(rng, 600), rng, 5) for _ in range(hands)])
    sound = convolve(claps, ring * torch.linspace(0, -7, 600).exp()).sum(1)
    hall = synthetic_hall(rng, RATE, seconds=rng.uniform(0.8, 2), direct=rng.uniform(-8, 2))
    swell = (torch.arange(size) / (rng.uniform(0.3, 1.5) * RATE)).clamp(max=1)
    sound = convolve(sound, hall)[:, :size] * swell
    return pad(sound / rms(sound), (start, 0))
