"""The songs, and each method's voice on one of them: against the oracle's, and after each pass."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

import kamtorch
from kamtorch.building import configs, prepare
from kamtorch.datasets.digests import array_digest
from kamtorch.datasets.layouts import corpus_songs, stems
from kamtorch.datasets.mixtures import Songs
from kamtorch.datasets.synthetic import synthetic_songs
from kamtorch.methods.backfitting import KAMSeparator, scene_of
from kamtorch.methods.batch import as_batch
from kamtorch.metrics.ratios import bss_eval, snr
from kamtorch.papers import corpus as corpus_files
from kamtorch.papers.cache import ScoreCache, Scores
from kamtorch.stages import Analysis

PASSES = 6  # as in the paper
_EXCERPT = 30  # seconds, as in the paper
_CORPUS_RATE = 16_000  # hertz; 44.1 kHz takes nearly three times as long
#: Methods that are scored after every pass.
ITERATED = ("vocals-paper", "vocals-paper-100", "vocals-authors", "vocals")
#: The paper's three rivals.
RIVALS = ("repet-sim", "imm", "rpca")
#: Steps on the way from the printed set-up to the script's: a method and its overrides.
CHANGES: Mapping[str, tuple[str, Mapping[str, Any]]] = {
    "The cross 100 Hz high": ("vocals-paper", {"models.vocals.voice.bandwidth": 100}),
    "The script's kernels and its 50 ms frames": (
        "vocals-authors",
        {"transform": {"window": 0.05, "overlap": 0.85}, "passes": PASSES},
    ),
}
_METHODS = (*ITERATED, *RIVALS, "repet")

#: A song's scores by method. Each method has `below_oracle` `(excerpts,)`: BSS Eval's SDR less the
#: oracle's. An iterated one also has that for each pass, `by_pass` `(passes, excerpts)`; its plain
#: SDR, `plain` `(passes,)`; and its voice's level over the true one, `level` `(passes,)`.
Song = Mapping[str, Scores]


class SongSet(NamedTuple):
    """Songs, and the names of the methods and `CHANGES` that were not tuned on them."""

    songs: Songs
    methods: Sequence[str]


def find_songs(corpus: Path | None, ccmixter: Path | None) -> list[SongSet]:
    """The paper's songs, else the corpus's, else synthetic ones; each whole.

    Args:
        corpus: The corpus's folder.
        ccmixter: The folder of the paper's songs.
    """
    names = [*_METHODS, *CHANGES]
    if ccmixter is not None:
        files = configs.read_config("data", "ccmixter").sources
        found = stems(ccmixter, {name: list(files[name]) for name in files}, seconds=None)
        return [SongSet(found, names)]
    if corpus is None:
        return [SongSet(synthetic_songs(count=2, seconds=4, sample_rate=8000), names)]
    corpus_files.needed(corpus, "test", "vocals")
    whole: dict[str, Any] = {"seconds": None, "sample_rate": _CORPUS_RATE}
    sets = [SongSet(corpus_songs(corpus, **whole), names)]
    if corpus_files.rows(corpus, "train", "vocals"):
        untuned = [name for name in names if name != "vocals"]
        sets.append(SongSet(corpus_songs(corpus, split="train", **whole), untuned))
    return sets


def voices_by_pass(model: KAMSeparator, mixture: Tensor) -> Iterator[Tensor]:
    """The voice as it would be if backfitting stopped after each pass."""
    analysis = Analysis(*as_batch(mixture), model.transform)
    for parameters in model.backfitting.iterate(analysis.spectrum, scene_of(analysis)):
        parts = model.backfitting.separation(analysis.spectrum, parameters)
        yield model.reconstruct(analysis, parts)[model.names.index("vocals")][0]


def score(sources: Tensor, rate: int, names: Sequence[str], stored: ScoreCache) -> Song:
    """Run methods on the sum of a voice and its accompaniment.

    Args:
        sources: The voice and the accompaniment, `(2, channels, samples)`.
        rate: Their sample rate.
        names: Of methods, or of `CHANGES`.
        stored: Keeps the scores for a later run.
    """
    audio = array_digest(sources)

    def kept(name: str) -> Scores:
        method, overrides = CHANGES.get(name, (name, {}))
        compute = partial(_score, sources, rate, method, overrides)
        return stored.get([audio, rate, method, overrides], compute)

    return {name: kept(name) for name in names}


@torch.no_grad()
def _score(
    sources: Tensor, rate: int, method: str, overrides: Mapping[str, Any]
) -> dict[str, list[Any]]:
    mixture, voice = sources.sum(0), sources[0]
    if method not in ITERATED:
        # As in the paper, only IMM sees both channels at once.
        audio = mixture if method == "imm" else mixture[:, None]
        found = kamtorch.separate(audio, rate, method=method)["vocals"].view_as(voice)
        return {"below_oracle": _below_oracle(sources, found[None], rate)[0].tolist()}
    model = prepare(method, KAMSeparator, rate, torch.device("cpu"), **overrides)
    own_passes, model.backfitting.passes = model.backfitting.passes, PASSES
    voices = torch.stack(list(voices_by_pass(model, mixture)))
    by_pass = _below_oracle(sources, voices, rate)
    return {
        "below_oracle": by_pass[own_passes - 1].tolist(),
        "by_pass": by_pass.tolist(),
        "plain": snr(voice[None], voices).tolist(),
        "level": (20 * (voices.norm(dim=(1, 2)) / voice.norm()).log10()).tolist(),
    }


def _below_oracle(sources: Tensor, voices: Tensor, rate: int) -> Tensor:
    """Maps `(voices, channels, samples)` to `(voices, excerpts)`; silent excerpts are left out."""
    oracle = kamtorch.load("oracle", sample_rate=rate)(sources[None])[0, :1]
    rivals = torch.cat([oracle, voices])[:, None, None]
    count = max(1, sources.shape[-1] // (_EXCERPT * rate))
    ratios = [torch.empty(len(rivals), 0)]
    for true, found in zip(*(x.tensor_split(count, -1) for x in (sources, rivals)), strict=True):
        if true.flatten(1).any(1).all():  # a silent source has no SDR
            ratios.append(bss_eval(true[None], found).sdr.flatten(1))
    ceiling, *others = torch.cat(ratios, 1)
    return torch.stack(others) - ceiling
