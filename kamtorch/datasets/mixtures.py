"""Seeded data sets of mixtures whose true sources are known."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.utils.data import Dataset

from kamtorch.building import checked_rate
from kamtorch.datasets.clips import Clip, clip_digests
from kamtorch.datasets.digests import array_digest, digest
from kamtorch.datasets.mixing import Mixer
from kamtorch.errors import KamtorchError, require_count, require_number
from kamtorch.inference import checked_audio

__all__ = ["DisturbedMusic", "Entry", "Mixture", "MixtureSet", "Songs"]

_SILENT = 0.01  # of the peak: below this a noise has not begun, or a second of music is a rest


class Entry(NamedTuple):
    """What is known of a mixture before it is read: its name, its music and its class of noise."""

    name: str
    recording: str
    label: str = ""


@dataclass(frozen=True)
class Mixture:
    """The sum of `sources`. `spans` are the segments that are also scored on their own."""

    entry: Entry
    sources: Tensor  # (sources, channels, samples)
    spans: Tensor  # (count, 2): the first sample, and the one after the last

    def pin_memory(self) -> "Mixture":
        """What a `DataLoader` calls, so that the copy to a GPU need not be waited for."""
        return replace(self, sources=self.sources.pin_memory())


class MixtureSet(Dataset[Mixture]):
    """The first `limit` of the `entries`, at `sample_rate`, cut to `seconds`, and perhaps `mono`.

    A subclass gives the `names` of its sources, and `__getitem__`. `skipped` says why each path
    that the set passed over is not among the entries.
    """

    names: tuple[str, ...]
    clips: Sequence[Clip] = ()

    def __init__(
        self,
        entries: Sequence[Entry],
        *,
        sample_rate: int = 44100,
        seconds: float | None = None,
        mono: bool = False,
        limit: int | None = None,
    ) -> None:
        self.all_entries = list(entries)
        self.entries = self.all_entries[: None if limit is None else require_count("limit", limit)]
        self.sample_rate = checked_rate(sample_rate)
        self.seconds = None if seconds is None else require_number("seconds", seconds, 1, 86400)
        if not isinstance(mono, bool):
            raise KamtorchError(f"mono is {mono!r}; it must be true or false")
        self.mono = mono
        self.skipped: dict[Path, str] = {}

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def is_restoration(self) -> bool:
        """Whether the sources are music and its noises, and not a song's stems."""
        return isinstance(self, DisturbedMusic) or self.names == DisturbedMusic.names

    def clips_of(self, entry: Entry) -> Sequence[Clip]:
        """All clips that an `entry` may depend on. If they are unchanged, so is its audio."""
        return self.clips

    def digests(self, indices: Iterable[int] | None = None) -> dict[str, str]:
        """For each mixture, a text that changes when its audio does.

        Where the clips are known, their files are hashed. Otherwise the mixtures at `indices`, by
        default all, are read, and their samples are hashed.
        """
        if not self._is_made_of_clips():
            wanted = range(len(self)) if indices is None else indices
            return {self.entries[index].name: self._content_digest(index) for index in wanted}
        clips = {clip for entry in self.entries for clip in self.clips_of(entry)}
        known = clip_digests(clips, self.sample_rate)
        return {x.name: digest([known[clip] for clip in self.clips_of(x)]) for x in self.entries}

    def _is_made_of_clips(self) -> bool:
        """A subclass that mixes in its own way may read more than the clips that it inherits."""
        for kind in type(self).__mro__:
            if "clips_of" in vars(kind) or "__getitem__" in vars(kind):
                return "clips_of" in vars(kind) and bool(self.clips_of(self.entries[0]))
        return False

    def _content_digest(self, index: int) -> str:
        try:
            item = self[index]
            parts = item.items() if isinstance(item, Mapping) else vars(item).items()
            return digest({name: array_digest(x) for name, x in parts})
        except (KamtorchError, OSError, TypeError):  # it fails by name, when its turn comes
            return ""

    def _read(self, clip: Clip) -> Tensor:
        audio = checked_audio(clip.read(self.sample_rate))[0]
        return audio.mean(0, keepdim=True) if self.mono else audio

    def _excerpt(self, sources: Tensor) -> Tensor:
        """The earliest stretch of `seconds` in which the first source rests least."""
        rate = self.sample_rate
        if self.seconds is None or sources.shape[-1] <= self.seconds * rate:
            return sources
        size = round(self.seconds * rate)
        peaks = sources[0].abs().amax(0).unfold(0, rate, rate).amax(1)
        playing = (peaks > _SILENT * peaks.max()).unfold(0, size // rate, 1).sum(1)
        start = min(int(playing.argmax()) * rate, sources.shape[-1] - size)
        return sources[..., start : start + size].clone()


class DisturbedMusic(MixtureSet):
    """Every piece of `music` with every class of `noises` (Fano Yela et al. 2017, section 3).

    A mixture is cut into `events` equal stretches, and each gets one noise at a place where the
    music plays. `snr` is the music's level over the noise's there, in decibels. `seed` decides the
    draws, and `settings` are those of `MixtureSet`.
    """

    names = ("music", "interference")

    def __init__(
        self,
        music: Sequence[Clip],
        noises: Sequence[Clip],
        *,
        snr: float = 0.0,
        events: int = 3,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        labels = sorted({noise.label for noise in noises})
        # Both the music and the class change from one item to the next, so a prefix is varied.
        pairs = [
            (piece.name, labels[(place + turn) % len(labels)])
            for turn in range(len(labels))
            for place, piece in enumerate(music)
        ]
        entries = [Entry(f"{name}+{label or 'noise'}", name, label) for name, label in pairs]
        super().__init__(entries, **settings)
        self.clips = [*music, *noises]
        self.music = {piece.name: piece for piece in music}
        self.noises = list(noises)
        self.snr = require_number("snr", snr, -60, 60)
        self.events = require_count("events", events)
        self.seed = require_count("seed", seed, 0)

    def __getitem__(self, index: int) -> Mixture:
        entry = self.entries[index]
        random = generator_for(entry, self.seed)
        music = self._excerpt(self._read(self.music[entry.recording])[None])[0]
        stretch = music.shape[-1] // self.events
        if not music.any() or stretch < 0.1 * self.sample_rate:
            cause = f"too short for {self.events} events" if music.any() else "silent"
            raise KamtorchError(f"{entry.recording}: the music is {cause}")
        pool = self._pool(entry)
        choices = np.resize(random.permutation(len(pool)), self.events)
        events = [self._event(pool[choice]) for choice in choices]
        mixer = Mixer(level=(-self.snr, -self.snr))
        interference, spans = mixer.mix(music, events, self.sample_rate, random)
        return Mixture(entry, torch.stack([music, interference]), torch.tensor(spans))

    def clips_of(self, entry: Entry) -> Sequence[Clip]:
        return [self.music[entry.recording], *self._pool(entry)]

    def _pool(self, entry: Entry) -> list[Clip]:
        return [noise for noise in self.noises if noise.label == entry.label]

    def _event(self, noise: Clip) -> Tensor:
        """A noise in mono, without the silence around it."""
        audio = self._read(noise).mean(0)
        sounding = (audio.abs() > _SILENT * audio.abs().max()).nonzero()
        if len(sounding) == 0:
            raise KamtorchError(f"{noise.name}: the noise is silent")
        return audio[int(sounding[0]) : int(sounding[-1]) + 1]


class Songs(MixtureSet):
    """Songs whose sources are sums of stems, with a segment for every whole `segment` seconds.

    `songs` maps each song's name to its sources' names, and those to their stems. `settings` are
    those of `MixtureSet`.
    """

    def __init__(
        self,
        songs: Mapping[str, Mapping[str, Sequence[Clip]]],
        *,
        segment: float = 10.0,
        **settings: Any,
    ) -> None:
        super().__init__([Entry(name, name) for name in songs], **settings)
        self.songs = songs
        self.names = tuple(next(iter(songs.values())))
        self.clips = [stem for song in songs.values() for stems in song.values() for stem in stems]
        self.segment = require_number("segment", segment, 0.1, 86400)

    def __getitem__(self, index: int) -> Mixture:
        entry = self.entries[index]
        song = self.songs[entry.name]
        sources = [_stack(entry, [*map(self._read, song[name])]).sum(0) for name in self.names]
        excerpt = self._excerpt(_stack(entry, sources))
        for name, source in zip(self.names, excerpt, strict=True):
            if not source.any():
                raise KamtorchError(f"{entry.name}: the source {name!r} is silent")
        size = min(round(self.segment * self.sample_rate), excerpt.shape[-1])
        starts = size * torch.arange(excerpt.shape[-1] // size)
        return Mixture(entry, excerpt, torch.stack([starts, starts + size], 1))

    def clips_of(self, entry: Entry) -> Sequence[Clip]:
        return [stem for stems in self.songs[entry.name].values() for stem in stems]


def generator_for(entry: Entry, seed: int) -> np.random.Generator:
    """Seeded by the mixture's name, so that its draws depend on no other mixture."""
    return np.random.default_rng([seed, zlib.crc32(entry.name.encode(errors="surrogateescape"))])


def _stack(entry: Entry, stems: Sequence[Tensor]) -> Tensor:
    """Stems on one axis: a mono one goes to every channel, and a short one ends in silence."""
    channels, samples = (max(sizes) for sizes in zip(*(stem.shape for stem in stems), strict=True))
    if any(len(stem) not in (1, channels) for stem in stems):
        raise KamtorchError(f"{entry.name}: the stems differ in their number of channels")
    return torch.stack([pad(x, (0, samples - x.shape[-1])).expand(channels, -1) for x in stems])
