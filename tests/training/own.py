"""Models as a user would write them."""

import os
import signal

import torch
from torch import nn


class Filter(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(1, 4, 9, padding=4), nn.Dropout(0.1), nn.Conv1d(4, 1, 1)
        )
        self.unused = nn.Linear(1, 1)

    def forward(self, audio):
        if self.training and (name := os.environ.get("SIGNAL_IN_STEP_3")):
            self.steps = getattr(self, "steps", 0) + 1
            if self.steps == 3:
                signal.raise_signal(getattr(signal, name))
        return audio + self.layers(audio)


class Gains(nn.Module):
    sources = ("vocals", "drums", "other")

    def __init__(self):
        super().__init__()
        self.norm = nn.BatchNorm1d(1)
        self.gains = nn.Parameter(torch.zeros(3, 1, 1))

    def forward(self, audio):
        return (audio + 0 * self.norm(audio))[:, None] * self.gains


class Unstable(Filter):
    def forward(self, audio):
        return audio + (0 * self.layers(audio)).sqrt()


class Distilling:
    def __init__(self, device, **unused):
        self.network, self.teacher = (nn.Conv1d(1, 1, 1, bias=False, device=device) for _ in "ab")
        nn.init.zeros_(self.network.weight)
        nn.init.ones_(self.teacher.weight)

    def add_mixture(self, mixture, rng):
        self.audio = mixture.music[:1]

    def loss(self, rng):
        assert not self.teacher.weight.requires_grad
        return (self.network(self.audio) - self.teacher(self.audio)).square().mean()
