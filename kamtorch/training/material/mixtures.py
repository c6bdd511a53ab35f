"""Draw training mixtures: music with noises, from a seeded generator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from kamtorch.datasets.mixing import Mixer, reverberate
from kamtorch.metrics.perception import prominence
from kamtorch.training.material.effects import alter
from kamtorch.training.material.music import ORIGINS, Music, draw_music, draw_room
from kamtorch.training.material.noises import SYNTHESISERS
from kamtorch.training.material.recordings import Material
from kamtorch.training.material.signals import RATE, log_uniform, rms

_LONGEST_NOISE = 3 * RATE  # samples
_FADE = 600  # samples; some recorded noises are cut hard at both ends
_REPEAT_SHARE = 0.2  # the share of noises that repeat the one before, as one chair does
# A bench or a page on the stage sounds from where the music does.
_NARROW_SHARE = 0.25  # of the mixtures
_PROBE = 60  # decibels by which a noise is raised, to measure it clear of the floor
_BACKGROUND_LEVEL = (-42, -22)  # decibels over the piece: the loudest of a full hall's faint noises
_BACKGROUND_RANGE = 16  # decibels by which the others may be quieter
_CLASSES = {
    "cough": "cough sneeze",
    "creak": "creak chair friction crackle",
    "knock": "knock door drop step clap impact",
    "rustle": "rustle",
    "voice": "voice scream cry",
}
_KINDS = {name: kind for kind, names in _CLASSES.items() for name in names.split()}
_LOW_RATE_TOPS = (4000, 5500, 8000, 8000, 11_025, 11_025, 16_000)  # hertz


class Mixture(NamedTuple):
    music: Tensor  # (channels, samples)
    noise: Tensor
    events: list[tuple[int, int]]  # in samples; an event may be empty, with no noise in it
    kinds: dict[tuple[int, int], str]  # of the events that hold a noise
    applause: int | None  # the sample from which the music holds it
    is_piano: bool = False  # which has no broadband sounds of its own
    is_sung: bool = False


@dataclass
class Setting:
    """One kind of mixture, and its `share` of them all."""

    mixer: Mixer
    share: float
    reverberant_share: float
    background_noise_share: float = 0.0  # mixtures that also get many fainter noises
    prominence: tuple[float, float] | None = None  # decibels over the floor, in place of a level


@dataclass
class MixtureSampler:
    """Draws music, noises and a room, and has the package's mixer put them together."""

    material: Material
    settings: Mapping[str, Setting]
    events: tuple[int, int]
    seconds: tuple[float, float]
    short_share: float  # takes of a few seconds, in which most notes occur once
    empty_share: float  # mixtures that get one more event, with no noise in it
    synthetic_share: float
    applause_share: float
    origins: Mapping[str, float] = field(default_factory=ORIGINS.copy)  # of the music

    def music(self, rng: Generator) -> Music:
        """Clean music at unit level."""
        seconds = rng.uniform(*self.seconds) * (0.3 if rng.random() < self.short_share else 1)
        return draw_music(
            self.material, rng, int(seconds * RATE), self.applause_share, self.origins
        )

    def mix(self, rng: Generator, piece: Music) -> Mixture:
        """Disturb a piece of music."""
        music = piece.audio
        settings = list(self.settings.values())
        shares = np.array([setting.share for setting in settings])
        setting = settings[rng.choice(len(shares), p=shares / shares.sum())]
        most = max(1, music.shape[-1] // _LONGEST_NOISE)
        noises, kinds = self._noises(rng, min(int(rng.integers(*self.events, endpoint=True)), most))
        rooms = [draw_room(self.material, rng)] if rng.random() < setting.reverberant_share else []
        mixer = setting.mixer
        if mixer.depth is not None:  # a real noise reaches as high as the recording does
            mixer = replace(mixer, depth=rng.uniform(mixer.depth, 1.6 * mixer.depth))
        if not rooms and rng.random() < 0.6:  # in the middle, as in the papers
            mixer = replace(mixer, balance=0)
        noise, events = mixer.mix(music, noises, RATE, rng, rooms)
        if setting.prominence:
            wanted = rng.uniform(*setting.prominence, len(events))
            noise = with_prominence(music, noise, events, wanted)
        named = dict(zip(events, kinds, strict=True))
        if setting.background_noise_share and rng.random() < setting.background_noise_share:
            noises, kinds = self._noises(rng, most)
            top = rng.uniform(*_BACKGROUND_LEVEL)
            faint = replace(mixer, level=(top - _BACKGROUND_RANGE, top), in_a_row=0.4, in_rests=0.1)
            more, spans = faint.mix(music, noises, RATE, rng, rooms)
            noise, events = noise + more, sorted([*events, *spans])
            named |= zip(spans, kinds, strict=True)
        if rng.random() < _NARROW_SHARE:
            noise = torch.lerp(noise.mean(0), noise, rng.uniform(0.15, 0.8))
        if rng.random() < self.empty_share:
            events = sorted([*events, *_empty_event(rng, events, music.shape[-1])])
        if rng.random() < 0.08:  # a low sample rate limits music and noise alike
            top = float(rng.choice(_LOW_RATE_TOPS))
            music, noise = reverberate(torch.stack([music, noise]), torch.ones(1), RATE, top)
        return Mixture(music, noise, events, named, piece.applause, piece.is_piano, piece.is_sung)

    def _noises(self, rng: Generator, count: int) -> tuple[list[Tensor], list[str]]:
        drawn: list[tuple[Tensor, str]] = []
        for _ in range(count):
            drawn.append(drawn[-1] if drawn and rng.random() < _REPEAT_SHARE else self._noise(rng))
        return [noise for noise, _ in drawn], [_KINDS.get(name, "unknown") for _, name in drawn]

    def _noise(self, rng: Generator) -> tuple[Tensor, str]:
        if rng.random() < self.synthetic_share:
            synthesise = SYNTHESISERS[rng.integers(len(SYNTHESISERS))]
            noise, name = synthesise(rng), synthesise.__name__
        else:
            noise, name = self._recorded_noise(rng)
        top = log_uniform(rng, 4000, 18_000) if rng.random() < 0.12 else RATE
        # A small thing across a hall has little bass, and the music hides what it has.
        bottom = log_uniform(rng, 300, 2500) if rng.random() < 0.2 else 0
        speed = 2 ** rng.triangular(-0.7, 0, 0.9)
        noise = alter(noise, rng, speed=speed, depth=rng.uniform(1, 6), band=(bottom, top))
        return trimmed(noise / rms(noise), log_uniform(rng, 1e-5, 1e-3)), name

    def _recorded_noise(self, rng: Generator) -> tuple[Tensor, str]:
        classes = list(self.material.noises.items())
        chances = np.array([len(clips) for _, clips in classes]) ** 0.7
        name, clips = classes[rng.choice(len(classes), p=chances / chances.sum())]
        clip = clips[rng.integers(len(clips))]
        if len(clip) > RATE and rng.random() < 0.3:
            clip = clip[rng.integers(len(clip) // 2) :]
            clip = clip * (torch.arange(len(clip)) / _FADE).clamp(max=1)
        clip = clip[:_LONGEST_NOISE]
        return clip * (torch.arange(len(clip)) / 40).clamp(max=1) * _fade_out(len(clip)), name


def with_prominence(
    music: Tensor, noise: Tensor, events: Sequence[tuple[int, int]], decibels: np.ndarray
) -> Tensor:
    """Scale each event, so that it stands about this far over the floor of its best octave."""
    gains = []
    for (start, stop), wanted in zip(events, decibels, strict=True):
        clean, added = (
            x[:, max(start - RATE // 10, 0) : stop + RATE // 10] for x in (music, noise)
        )
        height = prominence(clean, clean + 10 ** (_PROBE / 20) * added, RATE) - _PROBE
        gains.append(10 ** (min(wanted - height, 10) / 20))
    knots = [start - lead for start, _ in events for lead in (4 * _FADE, 2 * _FADE)]
    curve = np.interp(np.arange(noise.shape[-1]), knots[1:], np.repeat(gains, 2)[:-1])
    return noise * torch.from_numpy(curve).float()


def selected(mixture: Mixture, rng: Generator) -> Tensor:
    """Flags `(events, samples)`. People select a little more than an event, and sometimes less."""
    regions = torch.zeros(len(mixture.events), mixture.music.shape[-1], dtype=torch.bool)
    for index, (start, stop) in enumerate(mixture.events):
        lead, decay = (int(RATE * log_uniform(rng, 0.015, 0.16)) for _ in range(2))
        if rng.random() < 0.2:  # a loud noise is heard long after most of its energy has passed
            decay += int(rng.uniform(-0.3, 0.6) * (stop - start))
        regions[index, max(start - lead, 0) : stop + decay] = True
    return regions


def _empty_event(
    rng: Generator, events: Sequence[tuple[int, int]], samples: int
) -> list[tuple[int, int]]:
    """One span that is clear of the events, or none if there is no room."""
    size = min(int(log_uniform(rng, 0.2, 1.5) * RATE), samples // 2)
    starts = rng.integers(samples - size, size=8).tolist()
    return [
        (start, start + size)
        for start in starts
        if all(start + size + RATE // 2 < first or last + RATE < start for first, last in events)
    ][:1]


def trimmed(noise: Tensor, lost: float) -> Tensor:
    """Fade a noise out where only the share `lost` of its energy is still to come, or at 3 s."""
    energy = noise.double().square().cumsum(0)
    size = int(np.clip(int((energy < energy[-1] * (1 - lost)).sum()), RATE // 5, _LONGEST_NOISE))
    return noise[:size] * _fade_out(min(size, len(noise)))


def _fade_out(size: int) -> Tensor:
    return (torch.arange(size, 0, -1) / _FADE).clamp(max=1)
