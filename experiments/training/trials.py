"""Fixed mixtures on which trained weights are judged.

`held-back` is what settings are chosen on: the `train` recordings that training never hears.
`test` is for reported figures.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from experiments.training import material
from experiments.training.effects import alter
from experiments.training.signals import RATE
from kamtorch import Region
from kamtorch.datasets.mixing import Mixer
from kamtorch.papers import corpus
from kamtorch.stages import RepairCheck

_MARGIN = 0.05  # seconds that a person selects around an event
_SLOT = 12  # seconds of a concert for each noise
_RECURS_EVERY, _SPEEDS = 8, (0.94, 1, 1, 1.06)
_SHORTEST_PIECE = 24
_AUDIBLE = 6.0  # decibels by which a noise lifts some octave


class Trial(NamedTuple):
    music: Tensor  # (channels, samples)
    noisy: Tensor
    events: list[Region]
    audible: list[Region]


def entries(roots: Sequence[Path], split: str, *kinds: str) -> list[material.Entry]:
    """The entries of `held-back` or `test`."""
    if split == "test":
        return [(root, row) for root in roots for row in corpus.rows(root, "test", *kinds)]
    return material.entries(roots, *kinds, held_back=True)


def pieces(roots: Sequence[Path], split: str) -> Iterator[Tensor]:
    """Undisturbed music: whole pieces, and for `held-back` also whatever is long enough."""
    for entry in entries(roots, split, "piece", *(() if split == "test" else material.MUSIC)):
        if (music := material.at_training_rate(*entry)).shape[1] >= _SHORTEST_PIECE * RATE:
            yield music


def concerts(roots: Sequence[Path], split: str) -> Iterator[Trial]:
    """Each piece, with quiet noises that are heard across one room."""
    noises = [material.mono(*entry) for entry in entries(roots, split, "noise")]
    rooms = [material.at_training_rate(*entry) for entry in entries(roots, split, "room")]
    for index, music in enumerate(pieces(roots, split)):
        count, room = music.shape[1] // (_SLOT * RATE), rooms[index % len(rooms)]
        yield _trial(Mixer.concert(), music, noises, count, [room], index)


def recurring(roots: Sequence[Path], split: str) -> Iterator[Trial]:
    """Each piece, with one noise that comes again and again, a little different each time."""
    noises = [material.mono(*entry) for entry in entries(roots, split, "noise")]
    rooms = [material.at_training_rate(*entry) for entry in entries(roots, split, "room")]
    for index, music in enumerate(pieces(roots, split)):
        rng = np.random.default_rng([8, index])
        noise, level = noises[rng.integers(len(noises))][None], rng.uniform(-32, -16)
        pool = [alter(noise, rng, speed=speed, depth=1.5)[0] for speed in _SPEEDS]
        mixer = replace(Mixer.concert(), level=(level - 4, level + 4), in_a_row=0)
        count, room = music.shape[1] // (_RECURS_EVERY * RATE), rooms[index % len(rooms)]
        yield _trial(mixer, music, pool, count, [room], index)


def clips(roots: Sequence[Path], split: str) -> Iterator[Trial]:
    """The papers' setting: each short clip, with three dry noises as loud as its music."""
    noises = [material.mono(*entry) for entry in entries(roots, split, "interference")]
    for index, entry in enumerate(entries(roots, split, "solo", "ensemble")):
        yield _trial(Mixer(), material.at_training_rate(*entry), noises, 3, [], index)


def gains(trial: Trial, restored: Tensor) -> list[float]:
    """By how many decibels the error fell at each audible event."""
    errors = torch.stack([trial.noisy, restored]) - trial.music
    spans = (slice(*(int(time * RATE) for time in event)) for event in trial.audible)
    return [-10 * float(errors[..., x].square().sum((1, 2)).log10().diff()) for x in spans]


def _trial(
    mixer: Mixer, music: Tensor, pool: list[Tensor], count: int, rooms: list[Tensor], index: int
) -> Trial:
    rng, check = np.random.default_rng([7, index]), RepairCheck(sample_rate=RATE)
    chosen = [pool[choice] for choice in rng.integers(len(pool), size=count)]
    noise, spans = mixer.mix(music, chosen, RATE, rng, rooms)
    events = [Region(max(a / RATE - _MARGIN, 0), b / RATE + _MARGIN) for a, b in spans]
    lifts = (check.depths((music + noise)[:, a:b], noise[:, a:b]).mean() for a, b in spans)
    audible = [event for event, lift in zip(events, lifts, strict=True) if lift >= _AUDIBLE]
    return Trial(music, music + noise, events, audible)
