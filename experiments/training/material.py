"""The recordings that training draws on, and the part of `train` that is held back from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import torch
from torch import Tensor
from tqdm import tqdm

from experiments import corpus, midi
from experiments.training.composer import Composer
from experiments.training.signals import RATE
from experiments.training.singer import sing
from kamtorch.io.atomic import atomic_path
from kamtorch.ops.resample import resample_by_fourier

CLASSES = ("cough", "door", "drop", "chair", "scream")
_RENDERED_SECONDS = 26
_HELD_BACK_EVERY = 7  # source recordings of each kind


@dataclass
class Material:
    """Mono clips at the training rate."""

    music: dict[str, list[Tensor]]  # by origin: recorded, rendered, sung
    noises: dict[str, list[Tensor]]  # by class


def split(rows: list[corpus.Row]) -> tuple[list[corpus.Row], list[corpus.Row]]:
    """The entries to train on and those held back, with no source recording in both."""
    held = sorted({row["recording"] for row in rows})[1::_HELD_BACK_EVERY]
    return [r for r in rows if r["recording"] not in held], [
        r for r in rows if r["recording"] in held
    ]


def noise_rows(root: Path, label: str) -> list[corpus.Row]:
    """The `train` noises of a class that shipped weights may learn from."""
    rows = corpus.shippable(corpus.rows(root, "train", "interference"))
    return [row for row in rows if row["label"] == label]


def music_rows(root: Path) -> list[corpus.Row]:
    """The `train` music that shipped weights may learn from."""
    return corpus.shippable(corpus.rows(root, "train", "varied", "piano"))


def load(root: Path, cache: Path, classes: Sequence[str], rendered: int, sung: int) -> Material:
    """Read the corpus, and make the synthetic music that the cache does not hold yet."""
    speech_rows = corpus.shippable(corpus.rows(root, "train", "speech"))
    speech = torch.cat([mono(root, row) for row in speech_rows])
    music = {
        "recorded": [mono(root, row) for row in split(music_rows(root))[0]],
        "rendered": [
            _made(cache, "rendered", seed, speech)
            for seed in tqdm(range(rendered), "rendering", disable=None)
        ],
        "sung": [_made(cache, "sung", seed, speech) for seed in range(sung)],
        "spoken": [speech],
    }
    noises = {
        label: [mono(root, row) for row in split(noise_rows(root, label))[0]] for label in classes
    }
    return Material({origin: clips for origin, clips in music.items() if clips}, noises)


def mono(root: Path, row: corpus.Row) -> Tensor:
    """An entry as one channel at the training rate."""
    audio, rate = corpus.read(root, row)
    return audio.mean(0) if rate == RATE else resample_by_fourier(audio.mean(0), rate, RATE)


def _made(cache: Path, origin: str, seed: int, speech: Tensor) -> Tensor:
    path = cache / f"{origin}-{seed}.wav"
    if not path.exists():
        rng = np.random.default_rng(seed)
        if origin == "sung":
            audio = sing(
                speech.roll(-int(rng.integers(len(speech))))[: 20 * RATE], rng, _RENDERED_SECONDS
            )
        else:
            audio = midi.render(Composer(rng, _RENDERED_SECONDS).piece(), _RENDERED_SECONDS)
        with atomic_path(path) as scratch:
            soundfile.write(scratch, (0.9 * audio / audio.abs().max()).numpy(), RATE, format="WAV")
    return torch.from_numpy(soundfile.read(path, dtype="float32")[0])
