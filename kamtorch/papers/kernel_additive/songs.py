"""Figure 9: each method's voice against the oracle's, and what each pass of backfitting adds."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.stats import kruskal
from torch import Tensor

import kamtorch
from kamtorch.building import configs, prepare
from kamtorch.datasets.layouts import corpus_songs, stems
from kamtorch.datasets.mixtures import Songs
from kamtorch.datasets.synthetic import synthetic_songs
from kamtorch.methods.backfitting import KAMSeparator, scene_of
from kamtorch.methods.batch import as_batch
from kamtorch.metrics.ratios import bss_eval, snr
from kamtorch.papers.corpus import needed
from kamtorch.stages import Analysis
from kamtorch.sweep.tables import markdown

_PASSES = 6
_EXCERPT = 30  # seconds
#: Methods that are scored after every pass.
ITERATED = ("vocals-paper", "vocals-paper-100", "vocals")


class Scores(NamedTuple):
    """One song's figures in decibels."""

    below_oracle: Mapping[str, Sequence[float]]  # by excerpt: BSS Eval's SDR, less the oracle's
    by_pass: Mapping[str, Sequence[float]]  # plain SDR
    taken: Mapping[str, Sequence[float]]  # by pass: the estimate's energy over the true voice's


def find_songs(corpus: Path | None, ccmixter: Path | None) -> Songs:
    """The paper's songs, else the corpus's, else synthetic ones; each whole."""
    if ccmixter is not None:
        files = configs.read_config("data", "ccmixter").sources
        return stems(ccmixter, {name: list(files[name]) for name in files}, seconds=None)
    if corpus is not None:
        needed(corpus, "test", "vocals")
        return corpus_songs(corpus, seconds=None)
    return synthetic_songs(count=2, seconds=4, sample_rate=8000)


def voices_by_pass(model: KAMSeparator, mixture: Tensor) -> Iterator[Tensor]:
    """The voice as it would be if backfitting stopped after each pass."""
    analysis = Analysis(*as_batch(mixture), model.transform)
    for parameters in model.backfitting.iterate(analysis.spectrum, scene_of(analysis)):
        parts = model.backfitting.separation(analysis.spectrum, parameters)
        yield model.reconstruct(analysis, parts)[model.names.index("vocals")][0]


@torch.no_grad()
def score(sources: Tensor, rate: int) -> Scores:
    """Run every method on the sum of a voice and its accompaniment, `(2, channels, samples)`."""
    mixture, voice = sources.sum(0), sources[0]
    voices, by_pass, taken = {}, {}, {}
    for name in ITERATED:
        model = prepare(name, KAMSeparator, rate, torch.device("cpu"))
        own_passes, model.backfitting.passes = model.backfitting.passes, _PASSES
        estimates = torch.stack(list(voices_by_pass(model, mixture)))
        voices[name] = estimates[own_passes - 1]
        by_pass[name] = snr(voice[None], estimates).tolist()
        taken[name] = (20 * (estimates.norm(dim=(1, 2)) / voice.norm()).log10()).tolist()
    # As in the paper, these baselines see one channel at a time.
    for name in ("repet-sim", "repet", "rpca"):
        voices[name] = kamtorch.separate(mixture[:, None], rate, method=name)["vocals"][:, 0]
    voices["imm"] = kamtorch.separate(mixture, rate, method="imm")["vocals"]
    oracle = kamtorch.load("oracle", sample_rate=rate)(sources[None])[0, 0]
    rivals = torch.stack([oracle, *voices.values()])[:, None, None]
    count = max(1, mixture.shape[-1] // (_EXCERPT * rate))
    below: dict[str, list[float]] = {name: [] for name in voices}
    for true, found in zip(*(x.tensor_split(count, -1) for x in (sources, rivals)), strict=True):
        if true.flatten(1).any(1).all():  # a silent source has no SDR
            ceiling, *ratios = bss_eval(true[None], found).sdr.flatten().tolist()
            for name, ratio in zip(voices, ratios, strict=True):
                below[name].append(ratio - ceiling)
    return Scores(below, by_pass, taken)


def figure_9(scores: Sequence[Scores]) -> tuple[Figure, dict[str, str]]:
    """The box plot and the curves over the passes, with their tables."""
    below = {
        name: [value for song in scores for value in song.below_oracle[name]]
        for name in scores[0].below_oracle
    }
    rows = [
        {
            "Method": name,
            f"Median of {len(values)} excerpts": f"{np.median(values):.1f}",
            "Range": f"{min(values):.1f} to {max(values):.1f}",
            "Above repet-sim": str(np.greater(values, below["repet-sim"]).sum()),
            "Kruskal-Wallis p": ""
            if name == "repet-sim"
            else f"{kruskal(values, below['repet-sim']).pvalue:.2f}",
        }
        for name, values in below.items()
    ]
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.boxplot(list(below.values()), tick_labels=list(below), orientation="horizontal")
    left.set(title="Figure 9", xlabel="SDR less the oracle's (dB)")
    left.invert_yaxis()
    curves = []
    for name in ITERATED:
        means = np.mean([x.by_pass[name] for x in scores], 0)
        levels = np.mean([x.taken[name] for x in scores], 0)
        right.plot(range(1, _PASSES + 1), means, "o-", label=name)
        cells = enumerate(zip(means, levels, strict=True), 1)
        curves.append({"Passes": name} | {str(n): f"{a:z.2f} ({b:+z.1f})" for n, (a, b) in cells})
    right.set(title="Iterating", xlabel="passes", ylabel="mean SDR of the voice (dB)")
    right.legend(frameon=False)
    return figure, {
        "Figure 9: SDR less the oracle's": markdown(rows),
        "By pass: plain SDR (level over the true voice)": markdown(curves),
    }
