"""Speech over piano: the data, the set-ups, and the SNR of each variant."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

import kamtorch
from kamtorch.building import prepare
from kamtorch.methods.batch import as_batch
from kamtorch.methods.supervised import SupervisedSeparator
from kamtorch.metrics.ratios import snr
from kamtorch.papers import corpus
from kamtorch.papers.post_smoothing.levels import active_level
from kamtorch.papers.post_smoothing.published import Variant
from kamtorch.papers.sources import stand_ins
from kamtorch.stages import Analysis, Dictionary, Factors
from kamtorch.stages.separation.smoothers import AverageSmoother, HammingSmoother, MedianSmoother

RATE = 16_000
_SMOOTHERS = {"median": MedianSmoother, "average": AverageSmoother, "hamming": HammingSmoother}
# The smoother's slot in the method, and whether there is a mask.
_PLACES = {
    "mask": ("mask_smoother", True),
    "gains": ("gain_smoother", True),
    "bare gains": ("gain_smoother", False),
    "magnitudes": ("magnitude_smoother", True),
}
# The paper's weights depend on a signal level that it does not give. These keep its ratios of 1
# and 100, at the scale that did best on a held-out part of `train`.
_CONTINUITY = {
    "equal continuity": {"speech": 0.001, "music": 0.001},
    "music continuity": {"speech": 0.001, "music": 0.1},
}


class Data(NamedTuple):
    """Training clips for each source, and test pairs `(2, samples)` at equal active levels."""

    training: Mapping[str, Sequence[Tensor]]
    pairs: Sequence[Tensor]


class Setup(NamedTuple):
    """Overrides of the `source` dictionary and of the `supervised` method."""

    learning: Mapping[str, Any]
    separating: Mapping[str, Any]
    preset: str = "source"


def changed(setup: Setup, both: Mapping[str, Any]) -> Setup:
    """A set-up with the same change to its learning and its separating."""
    return Setup({**setup.learning, **both}, {**setup.separating, **both})


_PAPER_FRAMES = {"window": 0.03, "overlap": 0.6, "shape": "hamming", "padding": 512 / 480}
PAPER_SETUP = changed(
    Setup({"nmf.iterations": 100}, {"nmf.iterations": 50}),
    {"transform": _PAPER_FRAMES, "nmf.sparsity": 0, "exponent": 1},
)


def read_data(folder: Path | None) -> Data:
    """Each test utterance over a random part of each test piece; synthetic without a corpus."""

    def clips(split: str, kind: str) -> list[Tensor]:
        if folder is None:
            return [song[int(kind == "piano"), 0] for song in stand_ins(split, 1, RATE)]
        return [corpus.read(folder, row)[0][0] for row in corpus.needed(folder, split, kind)]

    random, pairs = np.random.default_rng(0), []
    for speech, piece in product(clips("test", "speech"), clips("test", "piano")):
        music = piece[random.integers(len(piece) - len(speech) + 1) :][: len(speech)]
        gap = active_level(speech, RATE) - active_level(music, RATE)
        pairs.append(torch.stack([speech, music * 10 ** (gap / 20)]))
    training = {"speech": clips("train", "speech"), "music": clips("train", "piano")}
    return Data(training, pairs if folder else pairs[:1])


class Trial:
    """One set-up, with its dictionaries learned."""

    def __init__(self, data: Data, setup: Setup) -> None:
        self.pairs = data.pairs
        self.settings = setup.separating
        self.sources: dict[str, Dictionary] = {
            name: kamtorch.learn([(x, RATE) for x in clips], preset=setup.preset, **setup.learning)
            for name, clips in data.training.items()
        }
        self.model = self._method({})
        self._variant = cache(lambda variant: self._method(self._overrides(variant)))

    def scores(self, variants: Iterable[Variant], ratio: float) -> dict[Variant, np.ndarray]:
        """The speech's SNR in each test mixture. Variants share their NMF where they can."""
        models = {variant: self._variant(variant) for variant in variants}
        scores: dict[Variant, list[float]] = {variant: [] for variant in models}
        for speech, music in self.pairs:
            analysis = self._analyse(speech + music * 10 ** (-ratio / 20))
            shared = self.model.decompose(analysis)
            for variant, model in models.items():
                factors = shared if model.continuity is None else model.decompose(analysis)
                estimate = model.reconstruct(analysis, factors)[0]
                scores[variant].append(float(snr(speech[None, None], estimate)))
        return {variant: np.array(values) for variant, values in scores.items()}

    def confusion(self) -> tuple[float, float]:
        """The share of clean speech that the music's templates take, and the other way round."""
        rank = self.model.ranks[0]

        def speech_share(factors: Factors) -> float:
            return float(factors.gains[:, :rank].sum() / factors.gains.sum())

        speech, music = (
            speech_share(self.model.decompose(self._analyse(source)))
            for source in torch.cat(list(self.pairs), 1)
        )
        return 1 - speech, music

    def _analyse(self, audio: Tensor) -> Analysis:
        return Analysis(*as_batch(audio), self.model.transform)

    def _method(self, overrides: Mapping[str, Any]) -> SupervisedSeparator:
        settings = {**self.settings, "sources": self.sources, "gain_smoother": None, **overrides}
        return prepare("supervised", SupervisedSeparator, RATE, torch.device("cpu"), **settings)

    def _overrides(self, variant: Variant) -> dict[str, Any]:
        slot, has_mask = _PLACES.get(variant.place, ("", False))
        overrides: dict[str, Any] = {} if has_mask else {"mask": None}
        if variant.smoother:
            grid = self.model.transform.grid
            overrides[slot] = _SMOOTHERS[variant.smoother](
                duration=variant.width / grid.frame_rate,
                bandwidth=variant.height * grid.bin_width if variant.height > 1 else 0,
            )
        return {**overrides, "continuity": _CONTINUITY.get(variant.place, {})}
