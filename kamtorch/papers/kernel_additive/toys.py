"""Figures 2 and 4 to 7: local regression, and backfitting against a Gaussian process.

The paper gives the form of these signals but few of their settings, so the settings are ours.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.stats import levy_stable
from torch import Tensor

from kamtorch.metrics.intervals import mean_interval
from kamtorch.papers.sources import verdict
from kamtorch.stages.neighbours.regression import (
    LocalRegression,
    NearestProximity,
    PseudoPeriodicProximity,
)
from kamtorch.stages.separation.backfitting import AdditiveSeparation, Backfitting
from kamtorch.sweep.tables import markdown

ALPHAS = (0.5, 0.75, 1.0, 1.25, 1.5, 1.6, 1.75, 1.9, 2.0)
PERIODS = (47, 71)  # samples
_LEVEL = 3.0  # each source's standard deviation, against noise of unit power
_WIDTH = 0.2  # lambda of the sources' covariance: a period holds some 15 independent values
_PASSES = 10


def signal_to_error(true: Tensor, estimate: Tensor) -> Tensor:
    """The paper's SER, from unsquared norms: half the usual figure in decibels."""
    return 10 * torch.log10(true.norm(dim=-1) / (true - estimate).norm(dim=-1))


def stable_noise(alpha: float, shape: Sequence[int], random: np.random.Generator) -> Tensor:
    """Symmetric alpha-stable noise of unit power, which at 2 is Gaussian with a variance of 2."""
    return torch.from_numpy(levy_stable.rvs(alpha, 0, size=tuple(shape), random_state=random))


def covariance(times: Tensor, kernel: PseudoPeriodicProximity) -> Tensor:
    """Equation 9 as the covariance of a Gaussian process."""
    return _LEVEL**2 * kernel((times - times[:, None])[..., None])[1]


def draw(matrix: Tensor, count: int, random: np.random.Generator) -> Tensor:
    """Realisations `(count, points)` of a Gaussian process."""
    root = torch.linalg.cholesky(matrix + 1e-8 * torch.eye(len(matrix)))
    return torch.from_numpy(random.standard_normal((count, len(matrix)))) @ root.T


def gaussian_process_separation(mixtures: Tensor, covariances: Tensor) -> Tensor:
    """Equation 24 for noise of unit power: `(trials, points)` to `(sources, trials, points)`."""
    total = covariances.sum(0) + 2 * torch.eye(mixtures.shape[-1])
    return torch.linalg.solve(total, mixtures, left=False) @ covariances


def backfit(mixtures: Tensor, kernels: Sequence[NearestProximity]) -> Tensor:
    """The latent means after each pass, `(passes, sources, ..., points)`."""
    models = [LocalRegression(proximity=kernel, cost="absolute") for kernel in kernels]
    loop = Backfitting(models=models, separation=AdditiveSeparation(), passes=_PASSES)
    passes = loop.iterate(mixtures, torch.arange(mixtures.shape[-1], dtype=mixtures.dtype))
    return torch.stack([torch.stack([each.latent for each in fitted]) for fitted in passes])


def every_period(period: int, points: int) -> NearestProximity:
    """The same phase in an odd number of periods, so that the median has a middle value."""
    return NearestProximity(k=(points // period - 1) | 1, period=period)


def figure_2(random: np.random.Generator) -> tuple[Figure, dict[str, float]]:
    """Nadaraya-Watson regression of an irregularly sampled, pseudo-periodic signal."""
    times = torch.from_numpy(np.sort(random.uniform(0, 100, 1000)))
    process = PseudoPeriodicProximity(period=10, width=0.7, repeats=8)
    (true,) = draw(covariance(times, process), 1, random) / 2
    noisy = true + torch.from_numpy(random.standard_normal(len(times)))
    kernel = PseudoPeriodicProximity(period=10, width=0.2, repeats=2)
    estimate = LocalRegression(proximity=kernel)(noisy, times)
    figure = Figure(figsize=(12, 2.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(times, noisy, ".", color="0.7", markersize=3, label="observed")
    axes.plot(times, true, "k", label="true")
    axes.plot(times, estimate, "C1", label="estimated")
    axes.set(xlabel="time", ylabel="value")
    axes.legend(ncols=3, loc="upper right")
    scores = {"observed": noisy, "estimated": estimate}
    return figure, {f"Figure 2, {k}": float(signal_to_error(true, x)) for k, x in scores.items()}


def figure_4(random: np.random.Generator) -> Figure:
    """Samples of the noise."""
    figure = Figure(figsize=(12, 2.4), layout="constrained")
    for axes, alpha in zip(figure.subplots(1, 4, sharey=True), (2, 1.5, 1, 0.5), strict=True):
        axes.semilogy(stable_noise(alpha, [500], random).abs(), ".", markersize=3)
        axes.set(title=f"α = {alpha}", xlabel="sample")
    figure.axes[0].set_ylabel("size of the noise")
    return figure


def figures_5_and_6(points: int, trials: int, random: np.random.Generator) -> tuple[Figure, str]:
    """The SER of both separations against alpha, and of backfitting against the passes."""
    times = torch.arange(points, dtype=torch.float64)
    processes = [PseudoPeriodicProximity(period=period, width=_WIDTH) for period in PERIODS]
    covariances = torch.stack([covariance(times, process) for process in processes])
    true = torch.stack([draw(matrix, trials, random) for matrix in covariances])
    mixtures = torch.stack([true.sum(0) + stable_noise(a, true.shape[1:], random) for a in ALPHAS])
    fits = backfit(mixtures, [every_period(period, points) for period in PERIODS])
    linear = gaussian_process_separation(mixtures.flatten(0, 1), covariances).view_as(fits[0])
    # (passes, alphas, sources and trials)
    kam = signal_to_error(true[:, None], fits).transpose(1, 2).flatten(2)
    process = signal_to_error(true[:, None], linear).transpose(0, 1).flatten(1)
    by_pass = kam[:, ALPHAS.index(1)].quantile(0.5, -1)

    figure = Figure(figsize=(12, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    rows = []
    for name, scores in (("KAM", kam[-1]), ("Gaussian process", process)):
        low, middle, high = np.quantile(scores.numpy(), (0.25, 0.5, 0.75), -1)
        left.plot(ALPHAS, middle, "o-", label=name)
        left.fill_between(ALPHAS, low, high, alpha=0.25)
        rows.append(
            {"α": name} | {f"{a:g}": f"{x:.1f}" for a, x in zip(ALPHAS, middle, strict=True)}
        )
    left.set(title="Figure 5: median and quartiles", xlabel="α", ylabel="SER (dB)")
    left.legend(frameon=False)
    right.plot(range(1, _PASSES + 1), by_pass, "o-")
    right.set(title="Figure 6: KAM at α = 1", xlabel="passes", ylabel="median SER (dB)")
    passes = {"Passes": "KAM at α = 1"} | {str(n): f"{x:.1f}" for n, x in enumerate(by_pass, 1)}
    claims = {
        **{
            f"KAM beats the Gaussian process at α = {a:g}": (kam[-1] - process)[ALPHAS.index(a)]
            for a in (0.5, 1, 1.25, 1.5)
        },
        "KAM is no worse at α = 2": (kam[-1] - process)[ALPHAS.index(2)],
        f"At α = 1, 5 passes are no worse than {_PASSES}": (kam[4] - kam[-1])[ALPHAS.index(1)],
    }
    names = [str(trial) for _ in PERIODS for trial in range(trials)]
    gaps = {claim: mean_interval(values.tolist(), names) for claim, values in claims.items()}
    judged = [
        {"Claim": k, "Lead in SER": f"{x:.2f}", "Verdict": verdict(x)} for k, x in gaps.items()
    ]
    return figure, "\n".join(map(markdown, (rows, [passes], judged)))


def figure_7(points: int, random: np.random.Generator) -> tuple[Figure, dict[str, float]]:
    """Steps and an oscillation under Cauchy noise."""
    period = PERIODS[1]
    steps = np.repeat(random.normal(0, _LEVEL, math.ceil(points / 500)), 500)[:points]
    process = PseudoPeriodicProximity(period=period, width=0.7)
    (cycle,) = draw(covariance(torch.arange(period, dtype=torch.float64), process), 1, random)
    true = torch.stack([torch.from_numpy(steps), cycle[torch.arange(points) % period]])
    mixture = true.sum(0) + stable_noise(1, [points], random)
    kernels = NearestProximity(k=2 * period + 1), every_period(period, points)
    fits = backfit(mixture, kernels)[-1]
    # A constant fits both models, so no method can know whose it is.
    true, fits = (x - x.mean(-1, keepdim=True) for x in (true, fits))

    figure = Figure(figsize=(12, 4.5), layout="constrained")
    top, *others = figure.subplots(3, 1, sharex=True)
    top.plot(mixture, color="0.5", linewidth=0.5)
    top.set(ylabel="mixture", ylim=(-60, 60))
    scores = {}
    for axes, name, source, fit in zip(others, ("steps", "oscillation"), true, fits, strict=True):
        axes.plot(source, "k", label="true")
        axes.plot(fit, "C1", linewidth=1, label="estimated")
        axes.set_ylabel(name)
        scores[f"Figure 7, {name}"] = float(signal_to_error(source, fit))
    others[0].legend(ncols=2, frameon=False)
    return figure, scores
