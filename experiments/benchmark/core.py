"""The STFT, NMF, the neighbour search, and the restoring methods as a user calls them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

import kamtorch
from experiments.benchmark.case import Builder, Case, Setting
from kamtorch.datasets.synthetic import synthetic
from kamtorch.ops.neighbours import squared_distances
from kamtorch.ops.nmf import factorise
from kamtorch.stages import STFT, KNNKernel, NeighbourMedian

RATE, SECONDS = 44100, 30
BINS, FRAMES, RANK, ITERATIONS = 2049, 1300, 60, 50
K = 30

Problem = tuple[Tensor, Tensor, Tensor]  # a target, and the gains and templates to start from


def _take(setting: Setting) -> tuple[Tensor, float]:
    """A tune with a burst of noise every ten seconds, `(batch, 1, samples)`, and its seconds."""
    seconds = max(1.0, SECONDS * setting.scale)
    tunes = synthetic(count=1, seconds=seconds, events=math.ceil(seconds / 10), sample_rate=RATE)
    hiss = 1e-4 * torch.randn(round(seconds * RATE), generator=torch.Generator().manual_seed(0))
    return (tunes[0].sources.sum(0) + hiss).repeat(setting.batch, 1, 1), seconds


def nmf_problem(setting: Setting) -> Problem:
    """Noisy products of sparse factors, `(batch, frames, bins)`, and a random start."""
    draw = partial(torch.rand, generator=torch.Generator().manual_seed(0))
    frames = round(FRAMES * setting.scale)
    shapes = (setting.batch, frames, RANK), (setting.batch, RANK, BINS)
    product = draw(shapes[0]) ** 8 @ draw(shapes[1]) ** 8
    return product * (0.5 + draw(product.shape)), draw(shapes[0]) + 0.01, draw(shapes[1]) + 0.01


def fit_by_kamtorch(target: Tensor, gains: Tensor, templates: Tensor) -> tuple[Tensor, Tensor]:
    """All three fits make the same updates from the same start, so they reach one divergence."""
    return factorise(target, gains, templates, torch.ones_like(target[..., 0]), 0, ITERATIONS)


def fit_by_scikit_learn(target: Tensor, gains: Tensor, templates: Tensor) -> tuple[Tensor, Tensor]:
    """The first item's gains and templates."""
    from sklearn.decomposition import non_negative_factorization

    fitted = non_negative_factorization(
        *(x[0].clone().numpy() for x in (target, gains, templates)),
        n_components=RANK,
        init="custom",
        solver="mu",
        beta_loss="kullback-leibler",
        tol=0,
        max_iter=ITERATIONS,
    )
    return torch.from_numpy(fitted[0]), torch.from_numpy(fitted[1])


def _nmf(setting: Setting) -> Case:
    problem = nmf_problem(setting)
    frames = problem[0].shape[1]
    return Case(
        work=f"{BINS} x {frames}, rank {RANK}, {ITERATIONS} iterations",
        ours=partial(fit_by_kamtorch, *(x.to(setting.device) for x in problem)),
        peers={"scikit-learn": partial(fit_by_scikit_learn, *problem)},
        flops=4 * 2 * BINS * frames * RANK * ITERATIONS,
    )


def _stft(setting: Setting) -> Case:
    import librosa
    from scipy.signal import ShortTimeFFT

    audio, seconds = _take(setting)
    stft, on_device = STFT(sample_rate=RATE).to(setting.device), audio.to(setting.device)
    mono = audio[0, 0].numpy()
    scipy = ShortTimeFFT(stft.analysis.cpu().numpy(), stft.hop, RATE)
    return Case(
        work=f"{seconds:g} s, window {stft.size}, hop {stft.hop}, there and back",
        ours=lambda: stft.inverse(stft(on_device), len(mono)),
        peers={
            "librosa": lambda: librosa.istft(librosa.stft(mono, n_fft=stft.size), length=len(mono)),
            "scipy": lambda: scipy.istft(scipy.stft(mono), k1=len(mono)),
        },
        audio_seconds=seconds,
    )


def _distances(setting: Setting) -> Case:
    from sklearn.metrics.pairwise import euclidean_distances

    queries = nmf_problem(setting)[0]
    candidates = queries.flip(1)  # other rows, so that nobody can skip half of the products
    count = queries.shape[1]
    return Case(
        work=f"{count} x {count} frames of {BINS} bins",
        ours=partial(squared_distances, queries.to(setting.device), candidates.to(setting.device)),
        peers={
            "scikit-learn": partial(euclidean_distances, queries[0], candidates[0], squared=True),
            "torch.cdist": partial(torch.cdist, queries[0], candidates[0]),
        },
        flops=2 * count * count * BINS,
    )


def _knn_median(setting: Setting) -> Case:
    from librosa.decompose import nn_filter

    audio, seconds = _take(setting)
    stft = STFT(sample_rate=RATE).to(setting.device)
    magnitude, kernel, median = (
        stft(audio.to(setting.device)).abs(),
        KNNKernel(k=K),
        NeighbourMedian(),
    )
    return Case(
        work=f"{seconds:g} s, all {magnitude.shape[-1]} frames, K = {K}",
        ours=lambda: median(magnitude, kernel(magnitude, stft.grid)),
        peers={
            "librosa": partial(nn_filter, magnitude[0, 0].cpu().numpy(), aggregate=np.median, k=K)
        },
        audio_seconds=seconds,
    )


def _restore(method: str, setting: Setting) -> Case:
    audio, seconds = _take(setting)
    peers: dict[str, Callable[[], object]] = {}
    if method == "v3":
        peers["scikit-learn's NMF alone"] = partial(fit_by_scikit_learn, *nmf_problem(setting))
    return Case(
        work=f"{seconds:g} s mono: load, detect and repair",
        ours=partial(
            kamtorch.restore,
            audio.to(setting.device),
            RATE,
            method=method,
            interference="cough",
            device=setting.device,
        ),
        peers=peers,
        audio_seconds=seconds,
    )


CASES: dict[str, Builder] = {
    "stft": _stft,
    "kl-nmf": _nmf,
    "distances": _distances,
    "knn-median": _knn_median,
    **{
        method: partial(_restore, method)
        for method in ("nmf", "v1", "v2", "v3", "evidence", "default")
    },
}
