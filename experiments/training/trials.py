"""Fixed mixtures on which trained weights are judged.

`held-back` is what settings are chosen on: the `train` recordings that training never hears, which
are the non-commercial music and one source recording in seven. `test` is for reported figures.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from experiments import corpus
from experiments.training import material
from experiments.training.effects import convolve, room
from experiments.training.mixtures import trimmed
from experiments.training.signals import RATE, rms

_MARGIN = 0.05  # seconds that a person selects around an event


class Trial(NamedTuple):
    music: Tensor  # (channels, samples)
    noisy: Tensor
    regions: list[tuple[float, float]]
    labels: list[str]


def music_rows(root: Path, split: str) -> list[corpus.Row]:
    """The undisturbed music of `held-back` or `test`."""
    if split == "test":
        return corpus.rows(root, "test", "solo", "ensemble")
    heard, held = material.split(material.music_rows(root))
    known = {row["recording"] for row in heard}
    others = corpus.rows(root, "train", "solo", "ensemble")
    return [row for row in others if row["recording"] not in known] + [
        r for r in held if r["kind"] == "varied"
    ]


def noise_rows(root: Path, split: str, label: str) -> list[corpus.Row]:
    """The noises of a class in `held-back` or `test`."""
    if split == "test":
        return [row for row in corpus.rows(root, "test", "interference") if row["label"] == label]
    rows = material.noise_rows(root, label)
    return material.split(rows)[1] if label in material.CLASSES else rows


def trials(
    root: Path, split: str, classes: Sequence[str], snr: float, rounds: int = 1, hall: bool = False
) -> Iterator[Trial]:
    """Each clip `rounds` times, with three events whose classes take turns.

    In a `hall` the events ring for 1.5 s, and their direct sound is 5 dB below the reverberation.
    """
    pools = {
        label: [material.mono(root, row) for row in noise_rows(root, split, label)]
        for label in classes
    }
    for index, row in enumerate(music_rows(root, split) * rounds):
        rng = np.random.default_rng([7, index])
        music, _ = corpus.read(root, row)
        noisy, regions, third = music.clone(), [], music.shape[1] // 3
        labels = [classes[(3 * index + part) % len(classes)] for part in range(3)]
        for part, label in enumerate(labels):
            event = pools[label][rng.integers(len(pools[label]))]
            if hall:
                event = trimmed(
                    convolve(event, room(np.random.default_rng([8, index, part]), 1.5, -5)), 1e-3
                )
            event = event[: third - RATE]
            starts = (
                part * third
                + RATE // 4
                + (rng.random(3) * (third - len(event) - RATE // 2)).astype(int)
            )
            level, start = max(
                (rms(music[:, at : at + len(event)].flatten()), int(at)) for at in starts
            )
            noisy[:, start : start + len(event)] += event * level / rms(event) * 10 ** (-snr / 20)
            regions.append((start / RATE - _MARGIN, (start + len(event)) / RATE + _MARGIN))
        yield Trial(music, noisy, regions, labels)


def decibels(signal: Tensor, error: Tensor) -> float:
    """The ratio of two energies."""
    return float(10 * torch.log10((signal.square().sum() + 1e-20) / (error.square().sum() + 1e-20)))


def event_gains(trial: Trial, restored: Tensor) -> list[float]:
    """By how many decibels the error fell in each region."""
    spans = [slice(int(start * RATE), int(end * RATE)) for start, end in trial.regions]
    return [
        decibels((trial.noisy - trial.music)[:, at], (restored - trial.music)[:, at])
        for at in spans
    ]
