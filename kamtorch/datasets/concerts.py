"""Whole pieces: with quiet noises added across a room, or live with the noises that they hold."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from kamtorch.datasets.clips import Clip
from kamtorch.datasets.mixing import Mixer
from kamtorch.datasets.mixtures import DisturbedMusic, Entry, Mixture, MixtureSet, generator_for
from kamtorch.errors import KamtorchError, require_count, require_number

__all__ = ["Concerts", "LiveRecordings"]

_NOISY = "+noises"  # ends the name of a concert
UNDISTURBED = "+nothing"  # ends the name of the same piece without its noises
SELECTED_AROUND = 0.05  # seconds that a person marks before and after a noise


class Concerts(MixtureSet):
    """Each piece of `music` in one of the `rooms`, with one of the `noises` each `every` seconds.

    `level` is the range of a noise's loudest tenth of a second against the whole piece, in
    decibels. The share `coughs` are of that class, and the share `again` repeat the noise before.
    `seed` decides the draws, and `settings` are those of `MixtureSet`.
    """

    names = DisturbedMusic.names

    def __init__(
        self,
        music: Sequence[Clip],
        noises: Sequence[Clip],
        rooms: Sequence[Clip],
        *,
        every: float = 12.0,
        level: Sequence[float] = (-40, -5),
        coughs: float = 0.5,
        again: float = 0.2,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        super().__init__([Entry(piece.name + _NOISY, piece.name) for piece in music], **settings)
        self.clips = [*music, *noises, *rooms]
        self.music = {piece.name: piece for piece in music}
        self.noises, self.rooms = list(noises), list(rooms)
        self.every = require_number("every", every, 1, 86400)
        self.coughs = require_number("coughs", coughs, 0, 1)
        self.again = require_number("again", again, 0, 1)
        self.seed = require_count("seed", seed, 0)
        if not isinstance(level, list | tuple) or len(level) != 2:
            raise KamtorchError(f"level is {level!r}; give the lowest and highest, as [-40,-5]")
        self.mixer = replace(Mixer.concert(), level=(level[0], level[1]), in_a_row=0)

    def __getitem__(self, index: int) -> Mixture:
        entry, rate = self.entries[index], self.sample_rate
        random = generator_for(entry, self.seed)
        music = self._excerpt(self._read(self.music[entry.recording])[None])[0]
        count = int(music.shape[-1] / rate / self.every)
        if not music.any() or not count:
            cause = f"shorter than {self.every:g} s" if music.any() else "silent"
            raise KamtorchError(f"{entry.recording}: the music is {cause}")
        room, noises = self._room(len(music), random), self._drawn(count, random)
        track, spans = self.mixer.mix(music, noises, rate, random, [room])
        selected = torch.tensor(spans) + round(SELECTED_AROUND * rate) * torch.tensor([-1, 1])
        return Mixture(entry, torch.stack([music, track]), selected.clamp(0, music.shape[-1]))

    def clips_of(self, entry: Entry) -> Sequence[Clip]:
        return [self.music[entry.recording], *self.noises, *self.rooms]

    def _room(self, channels: int, random: Generator) -> Tensor:
        """One that has a microphone for each channel, if any has."""
        for choice in random.permutation(len(self.rooms)):
            if len(room := self._read(self.rooms[choice])) >= channels:
                break
        return room

    def _drawn(self, count: int, random: Generator) -> list[Tensor]:
        labels = sorted({noise.label for noise in self.noises})
        others = [label for label in labels if label != "cough"] or labels
        drawn: list[Tensor] = []
        for _ in range(count):
            if drawn and random.random() < self.again:
                drawn.append(drawn[-1])
                continue
            is_cough = "cough" in labels and random.random() < self.coughs
            label = "cough" if is_cough else others[random.integers(len(others))]
            pool = [noise for noise in self.noises if noise.label == label]
            drawn.append(self._read(pool[random.integers(len(pool))]).mean(0))
        return drawn


class LiveRecordings(MixtureSet):
    """`noises` maps recordings to their noises' times in seconds; `settings` go to `MixtureSet`.

    The clean music is unknown, so the first source is the recording and the second is silent.
    """

    names = DisturbedMusic.names

    def __init__(self, noises: Mapping[Clip, list[list[float]]], **settings: Any) -> None:
        super().__init__([Entry(clip.name, clip.name) for clip in noises], **settings)
        self.clips, self.noises = list(noises), list(noises.values())

    def __getitem__(self, index: int) -> Mixture:
        audio, times = self._read(self.clips[index]), self.noises[index]
        spans = torch.tensor(self.sample_rate * np.add(times, [-SELECTED_AROUND, SELECTED_AROUND]))
        return Mixture(self.entries[index], torch.stack([audio, 0 * audio]), spans.round().long())

    def clips_of(self, entry: Entry) -> Sequence[Clip]:
        return [clip for clip in self.clips if clip.name == entry.name]


def undisturbed_entry(entry: Entry) -> Entry:
    """The entry of the same concert without its noises."""
    return entry._replace(name=entry.name.removesuffix(_NOISY) + UNDISTURBED)


def undisturbed(mixture: Mixture) -> Mixture:
    """The same concert without its noises."""
    music = mixture.sources[0]
    entry = undisturbed_entry(mixture.entry)
    return Mixture(entry, torch.stack([music, torch.zeros_like(music)]), mixture.spans[:0])
