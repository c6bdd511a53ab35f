"""Compare settings of `nmf` and V1 to V3: `python -m experiments.tune_interference CORPUS`.

The shipped dictionaries have heard every training noise, which flatters the NMF. So each mixture's
noises come from a third of the training recordings, and its dictionary from the other two thirds.
"""

import argparse
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from statistics import mean
from typing import Any

import torch
from torch import Tensor

import kamtorch
from experiments.learn_dictionaries import KEYWORDS
from kamtorch.building import configs
from kamtorch.datasets.clips import file_clip
from kamtorch.datasets.mixtures import DisturbedMusic, Mixture
from kamtorch.papers import corpus
from kamtorch.stages import Dictionary
from kamtorch.sweep.tables import markdown

RATE, FOLDS = 44100, 3
MARGIN = 0.05  # seconds marked on each side of an event

_V3 = configs.read_config("method", "v3")
_V3S_NMF = {"transform": _V3.transform, "decomposition": _V3.decomposition}
_TEXTBOOK = {"decomposition": configs.read_config("method", "nmf-textbook").decomposition}
_CLEAN = {"candidates": "undisturbed"}
#: A method and its overrides.
TRIALS: dict[str, tuple[str, Mapping[str, Any]]] = {
    "nmf": ("nmf", {}),
    "nmf on v3's NMF": ("nmf", _V3S_NMF),
    "nmf-textbook": ("nmf-textbook", {}),
    "v3": ("v3", {}),
    "v3 on the textbook NMF": ("v3", _TEXTBOOK),
    "v3, K = 1": ("v3", {"kernel.k": 1}),
    "v3, K = 15": ("v3", {"kernel.k": 15}),
    "v3, unflagged neighbours": ("v3", _CLEAN),
    "v3, square roots compared": ("v3", {"kernel.exponent": 0.5}),
    "v3, the baseline's mask": ("v3-ratio", {"transform.window": _V3.transform.window}),
    "v3-ratio": ("v3-ratio", {}),
    "v3-ratio, unflagged neighbours": ("v3-ratio", _CLEAN),
}


def held_out_mixtures(root: Path, count: int) -> Iterator[tuple[Mixture, Dictionary]]:
    """Training mixtures, each with a dictionary that has not heard its noises."""
    music = corpus.rows(root, "train", "solo", "ensemble")
    noises = corpus.rows(root, "train", "interference")

    @cache
    def split(label: str, fold: int) -> tuple[list[corpus.Row], Dictionary]:
        rows = [row for row in noises if row["label"] == label]
        unheard = sorted({row["recording"] for row in rows})[fold::FOLDS]
        heard = [corpus.read(root, row) for row in rows if row["recording"] not in unheard]
        return [row for row in rows if row["recording"] in unheard], kamtorch.learn(
            heard, preset="interference"
        )

    for index in range(count):
        turn, kind = divmod(index, len(KEYWORDS))
        rows, dictionary = split(KEYWORDS[kind], turn % FOLDS)
        piece, *events = (
            file_clip(root / x["file"], root) for x in (music[index % len(music)], *rows)
        )
        yield DisturbedMusic([piece], events, seed=index, sample_rate=RATE)[0], dictionary


def gains(mixture: Mixture, model: torch.nn.Module) -> list[float]:
    """By how many decibels the error falls in each event's region, which is given."""
    music, noise = mixture.sources
    regions = [(start - MARGIN, end + MARGIN) for start, end in (mixture.spans / RATE).tolist()]
    error = kamtorch.restore(music + noise, RATE, method=model, regions=regions) - music
    masks: list[Tensor] = [kamtorch.region_mask([x], RATE, music.shape[-1]) for x in regions]
    return [float(20 * (noise[:, at].norm() / error[:, at].norm()).log10()) for at in masks]


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--count", type=int, default=15, help="mixtures, of three events each")
    options = parser.parse_args()
    if options.count < 1:
        parser.error("--count must be at least 1")
    found: dict[str, list[float]] = {name: [] for name in TRIALS}
    for mixture, dictionary in held_out_mixtures(options.corpus, options.count):
        for name, (method, overrides) in TRIALS.items():
            model = kamtorch.load(method, sample_rate=RATE, interference=dictionary, **overrides)
            found[name] += gains(mixture, model)
    print(markdown([{"Trial": name, "Gain, dB": f"{mean(x):.1f}"} for name, x in found.items()]))


if __name__ == "__main__":
    main()
