"""The recordings that training draws on."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from experiments.training import accents
from experiments.training.composer import Composer
from experiments.training.signals import RATE
from experiments.training.singer import sing
from kamtorch.datasets.layouts import is_held_back
from kamtorch.io.atomic import atomic_path
from kamtorch.ops.resample import resample_by_fourier
from kamtorch.papers import corpus, midi

MUSIC, NOISES = ("music", "varied", "piano", "ensemble", "solo"), ("noise", "interference")
_LONE = ("solo voice", "two voices")
_VOCAL = ("voice", "choir", "chant", "aria", "song", "sing", "vocal", "soprano", "tenor")
# Piano music has no loud broadband sounds, so what looks like a noise in it often is one.
_PIANO = ("piano", "keyboard")
_HARD = ("choir", "guitar")  # their own sounds resemble noises, so they are drawn more often
_RENDERED_SECONDS = 40

Entry = tuple[Path, corpus.Row]  # a corpus, and a line of its credits


class Piece(NamedTuple):
    """Music `(channels, samples)` in 16 bits, mapped from the cache so that runs share it."""

    samples: np.ndarray
    rate: int
    is_vocal: bool = False
    is_piano: bool = False
    is_lone_voice: bool = False
    is_hard: bool = False


@dataclass
class Material:
    """Noises are mono, and like the rooms at the training rate."""

    music: dict[str, list[list[Piece]]]  # by origin (recorded, rendered, sung), then by recording
    noises: dict[str, list[Tensor]]  # by class
    rooms: list[Tensor]
    speech: Tensor
    strokes: list[Tensor] = field(default_factory=list)  # of percussion


def entries(roots: Iterable[Path], *kinds: str) -> list[Entry]:
    """The `train` entries that are not held back."""
    listed = [(root, row) for root in roots for row in corpus.rows(root, "train", *kinds)]
    return [entry for entry in listed if not is_held_back(entry[1])]


def load(
    roots: Sequence[Path], cache: Path, classes: Sequence[str] | None, rendered: int, sung: int
) -> Material:
    """Read the corpora, and decode or make the music that the cache does not hold yet."""
    speech = torch.cat([mono(*entry) for entry in entries(roots, "speech")])
    recordings: dict[str, list[Piece]] = {}
    for root, row in tqdm(entries(roots, *MUSIC), "decoding", disable=None):
        key = zlib.crc32(str(root.resolve() / row["file"]).encode())
        piece = _cached(cache, f"recorded-{key}", partial(corpus.read, root, row))
        is_vocal, is_piano, is_lone, is_hard = (
            any(word in row["label"].lower() for word in words)
            for words in (_VOCAL, _PIANO, _LONE, _HARD)
        )
        piece = Piece(*piece[:2], is_vocal, is_piano and not is_vocal, is_lone, is_hard)
        recordings.setdefault(row["recording"], []).append(piece)
    music = {
        "recorded": list(recordings.values()),
        "rendered": [
            [_cached(cache, f"rendered-{seed}", partial(_rendered, seed))]
            for seed in tqdm(range(rendered), "rendering", disable=None)
        ],
        "sung": [
            [piece._replace(is_vocal=True, is_lone_voice=True)]
            for piece in (
                _cached(cache, f"sung-{x}", partial(_sung, x, speech)) for x in range(sung)
            )
        ],
    }
    noises: dict[str, list[Tensor]] = {}
    for root, row in entries(roots, *NOISES):
        if classes is None or row["label"] in classes:
            noises.setdefault(row["label"], []).append(mono(root, row))
    rooms = [at_training_rate(*entry) for entry in entries(roots, "room")]
    strokes = [
        _cached(cache, f"stroke-{seed}", partial(_stroke, seed)) for seed in range(rendered // 4)
    ]
    return Material(
        {origin: pieces for origin, pieces in music.items() if pieces},
        noises,
        rooms,
        speech,
        [torch.tensor(stroke.samples).float() for stroke in strokes],
    )


def at_training_rate(root: Path, row: corpus.Row) -> Tensor:
    """An entry `(channels, samples)`."""
    audio, rate = corpus.read(root, row)
    return audio if rate == RATE else resample_by_fourier(audio, rate, RATE)


def mono(root: Path, row: corpus.Row) -> Tensor:
    """An entry as one channel at the training rate."""
    return at_training_rate(root, row).mean(0)


def _rendered(seed: int) -> tuple[Tensor, int]:
    parts = Composer(np.random.default_rng(seed), _RENDERED_SECONDS).piece()
    return midi.render(parts, _RENDERED_SECONDS)[None], RATE


def _stroke(seed: int) -> tuple[Tensor, int]:
    parts = accents.stroke(np.random.default_rng(seed))
    return midi.render(parts, accents.STROKE_SECONDS)[None], RATE


def _sung(seed: int, speech: Tensor) -> tuple[Tensor, int]:
    rng = np.random.default_rng(seed)
    words = speech.roll(-int(rng.integers(len(speech))))[: 30 * RATE]
    return sing(words, rng, _RENDERED_SECONDS)[None], RATE


def _cached(cache: Path, name: str, make: Callable[[], tuple[Tensor, int]]) -> Piece:
    path = next(cache.glob(f"{name}.*.npy"), None)
    if path is None:
        audio, rate = make()
        path = cache / f"{name}.{rate}.npy"
        # Half floats keep a quiet passage's floor, which 16-bit integers would raise.
        samples = (audio[:2] * (1000 / audio.abs().max())).half().numpy()
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.save(file, samples)
    return Piece(np.load(path, mmap_mode="r"), int(path.suffixes[0][1:]))
