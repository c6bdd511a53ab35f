"""Learn a kernel's frequency weighting by gradient descent: `python -m experiments.learn_kernel`.

V1 searches the noisy mixture, so it does better if it heeds the bands where music outweighs noise.
We train through the soft kernel and median, then judge with the hard ones on unseen clips.
"""

import argparse

import torch
from torch import Tensor, nn

import kamtorch
from kamtorch.datasets.synthetic import synthetic
from kamtorch.ops.filters import interpolate
from kamtorch.stages import Grid, KNNKernel, SoftKernel, SoftMedian

RATE, K = 8000, 8


class WeightedKernel(KNNKernel):
    """A K-NN kernel that scales each frequency first, by a curve through `log_weights`."""

    def __init__(self, k: int, log_weights: nn.Parameter) -> None:
        super().__init__(k=k)
        self.log_weights = log_weights

    def embed(self, features: Tensor, grid: Grid) -> Tensor:
        knots = torch.linspace(0, 1, len(self.log_weights), device=features.device) ** 2 * RATE / 2
        return (
            super().embed(features, grid)
            * interpolate(self.log_weights, knots, grid.frequencies).exp()
        )


def clips(split: str, count: int) -> tuple[Tensor, Tensor, Tensor]:
    """A batch of music, its noises, and flags for the disturbed samples."""
    data = synthetic(count=count, seconds=4, split=split, sample_rate=RATE, events=2)
    music, noise = torch.stack([data[index].sources for index in range(count)]).unbind(1)
    return music, noise, noise[:, 0] != 0


def gain(method: nn.Module, music: Tensor, noise: Tensor, disturbed: Tensor) -> Tensor:
    """By how many decibels the method lowers the error, on average."""
    error = method(music + noise, disturbed) - music
    return 10 * (noise.square().sum((1, 2)) / error.square().sum((1, 2))).log10().mean()


def learn(steps: int) -> tuple[float, float]:
    """The gain on unseen clips before and after training."""
    log_weights = nn.Parameter(torch.zeros(16))
    hard = kamtorch.load("v1", sample_rate=RATE)
    hard.kernel = WeightedKernel(K, log_weights)
    soft = kamtorch.load("v1", sample_rate=RATE)
    soft.kernel = SoftKernel(pool=WeightedKernel(4 * K, log_weights), k=K, temperature=0.05)
    soft.estimator = SoftMedian(temperature=0.1)

    training, unseen = clips("train", 24), clips("test", 16)
    with torch.no_grad():
        before = float(gain(hard, *unseen))
    optimiser = torch.optim.Adam([log_weights], lr=0.2, maximize=True)
    for step in range(steps):
        optimiser.zero_grad()
        gain(soft, *(part[step % 8 :: 8] for part in training)).backward()
        optimiser.step()
    with torch.no_grad():
        return before, float(gain(hard, *unseen))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=24)
    print(
        "Gain on unseen clips: {:.2f} dB before, {:.2f} dB after".format(
            *learn(parser.parse_args().steps)
        )
    )
