"""The corpus: a folder of audio files that its `credits.csv` describes."""

import csv
from pathlib import Path

import soundfile
import torch
from torch import Tensor

Row = dict[str, str]


def rows(corpus: Path, split: str, *kinds: str) -> list[Row]:
    """The entries of these kinds in a split, by file name."""
    with (corpus / "credits.csv").open(encoding="utf-8", newline="") as file:
        chosen = [r for r in csv.DictReader(file) if r["split"] == split and r["kind"] in kinds]
    return sorted(chosen, key=lambda row: row["file"])


def shippable(entries: list[Row]) -> list[Row]:
    """The entries whose licence lets an MIT package carry what is learned from them."""
    return [row for row in entries if not {"NC", "SA"} & set(row["licence"].split("-"))]


def read(corpus: Path, row: Row) -> tuple[Tensor, int]:
    """An entry's audio `(channels, samples)` and sample rate."""
    audio, rate = soundfile.read(corpus / row["file"], dtype="float32", always_2d=True)
    return torch.from_numpy(audio.T.copy()), rate
