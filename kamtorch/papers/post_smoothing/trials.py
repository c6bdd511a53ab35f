"""The set-ups, and the SNR of each variant under one of them."""

from collections.abc import Iterable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

import kamtorch
from kamtorch.building import prepare
from kamtorch.methods import Oracle
from kamtorch.methods.batch import as_batch
from kamtorch.methods.supervised import SupervisedSeparator
from kamtorch.metrics.ratios import snr
from kamtorch.papers.cache import ScoreCache, Scores
from kamtorch.papers.post_smoothing.published import Variant
from kamtorch.papers.post_smoothing.recordings import RATE, Data
from kamtorch.papers.random_start import RANDOM_START
from kamtorch.stages import STFT, Analysis, Dictionary
from kamtorch.stages.separation.smoothers import AverageSmoother, HammingSmoother, MedianSmoother

#: The floor and the ceiling, which need no NMF: the mixture itself, and the true sources' mask.
MIXTURE, ORACLE = Variant("mixture"), Variant("oracle")

_SMOOTHERS = {"median": MedianSmoother, "average": AverageSmoother, "hamming": HammingSmoother}
# The smoother's slot in the method, and whether there is a mask.
_PLACES = {
    "mask": ("mask_smoother", True),
    "gains": ("gain_smoother", True),
    "bare gains": ("gain_smoother", False),
    "magnitudes": ("magnitude_smoother", True),
}
_PAPER_FRAMES = {"window": 0.03, "overlap": 0.6, "shape": "hamming", "padding": 512 / 480}
_ALL_FRAMES = 10**7  # a limit that no training set here reaches

Settings = Mapping[str, Any]


class Setup(NamedTuple):
    """Overrides of a dictionary's `preset` and of the `supervised` method.

    `continuity` holds the weights by source of each variant that has a continuity penalty.
    """

    learning: Settings
    separating: Settings
    preset: str = "source"
    continuity: Mapping[str, Mapping[str, float]] = {}

    def changed(
        self, learning: Settings | None = None, separating: Settings | None = None
    ) -> "Setup":
        """This set-up with further overrides."""
        return self._replace(
            learning={**self.learning, **(learning or {})},
            separating={**self.separating, **(separating or {})},
        )


def paper_setup(to_learn: int, to_separate: int) -> Setup:
    """What the paper describes, with the two counts of iterations that it leaves open."""
    shared = {"transform": _PAPER_FRAMES, "exponent": 1}
    nmf = {"nmf._target_": RANDOM_START, "nmf.sparsity": 0}
    return Setup(
        {**shared, **nmf, "nmf.iterations": to_learn, "most_frames": _ALL_FRAMES},
        {**shared, **nmf, "nmf.iterations": to_separate},
    )


class Trials:
    """Scores set-ups, and learns each dictionary once.

    Args:
        stored: Keeps the scores for a later run.
    """

    def __init__(self, stored: ScoreCache) -> None:
        self.stored = stored
        self._dictionaries: dict[str, Dictionary] = {}

    def scores(self, data: Data, setup: Setup, variants: Iterable[Variant], ratio: int) -> Scores:
        """The speech's SNR in each mixture, by the name of each variant.

        Args:
            data: The training clips and the mixtures.
            setup: How to learn and to separate.
            variants: What to score. They share their NMF where they can.
            ratio: Decibels of speech over music.
        """
        variants = list(variants)
        compute = partial(self._scores, data, setup, variants, ratio)
        return self.stored.get([data.digest, setup, variants, ratio], compute)

    @torch.no_grad()
    def _scores(
        self, data: Data, setup: Setup, variants: list[Variant], ratio: int
    ) -> dict[str, list[float]]:
        sources = {name: self._learned(data, name, setup) for name in data.training}
        settings: Settings = {**setup.separating, "sources": sources, "gain_smoother": None}
        model = prepare("supervised", SupervisedSeparator, RATE, torch.device("cpu"), **settings)
        models = {variant: _variant_of(model, variant, setup) for variant in variants}
        scores: dict[str, list[float]] = {str(variant): [] for variant in variants}
        for speech, music in data.pairs:
            parts = torch.stack([speech, music * 10 ** (-ratio / 20)])
            for variant, estimate in _estimates(model, models, parts).items():
                scores[str(variant)].append(float(snr(speech[None, None], estimate)))
        return scores

    def _learned(self, data: Data, source: str, setup: Setup) -> Dictionary:
        key = repr((data.digest, source, setup.preset, setup.learning))
        if key not in self._dictionaries:
            examples = [(clip, RATE) for clip in data.training[source]]
            self._dictionaries[key] = kamtorch.learn(
                examples, preset=setup.preset, device="cpu", **setup.learning
            )
        return self._dictionaries[key]


def _estimates(
    plain: SupervisedSeparator, models: Mapping[Variant, SupervisedSeparator], parts: Tensor
) -> dict[Variant, Tensor]:
    """Each variant's speech `(1, 1, samples)` from the sum of `parts` `(2, samples)`."""
    analysis = Analysis(*as_batch(parts.sum(0)), plain.transform)
    shared = cache(partial(plain.decompose, analysis))
    estimates = {}
    for variant, model in models.items():
        if variant == MIXTURE:
            estimates[variant] = analysis.audio
        elif variant == ORACLE:
            assert isinstance(plain.transform, STFT) and plain.mask is not None
            oracle = Oracle(transform=plain.transform, mask=plain.mask)
            estimates[variant] = oracle(parts[None, :, None])[:, 0]
        else:
            factors = shared() if model.continuity is None else model.decompose(analysis)
            estimates[variant] = model.reconstruct(analysis, factors)[0]
    return estimates


def _variant_of(plain: SupervisedSeparator, variant: Variant, setup: Setup) -> SupervisedSeparator:
    slot, has_mask = _PLACES.get(variant.place, ("", False))
    stages: dict[str, Any] = {"mask": plain.mask if has_mask else None}
    if variant.smoother:
        grid = plain.transform.grid
        stages[slot] = _SMOOTHERS[variant.smoother](
            duration=variant.width / grid.frame_rate,
            bandwidth=variant.height * grid.bin_width if variant.height > 1 else 0,
        )
    sources: Any = dict(zip(plain.names, plain.dictionaries, strict=True))
    return SupervisedSeparator(
        transform=plain.transform,
        sources=sources,
        nmf=plain.nmf,
        exponent=plain.exponent,
        continuity=setup.continuity.get(variant.place),
        **stages,
    )
