"""Protect a box, such as a consonant, inside another repair."""

import torch
from torch import Tensor

from kamtorch.stages.repair.tool import Box, RepairTool
from kamtorch.stages.transforms.stft import STFT


class Keep(RepairTool):
    """Takes its box out of what the other tools would remove, in frames of `window` seconds."""

    def __init__(self, *, sample_rate: int, window: float) -> None:
        super().__init__()
        self.stft = STFT(sample_rate=sample_rate, window=window)
        self.context = window

    def forward(self, audio: Tensor, box: Box, reference: None = None) -> Tensor:
        """The part of `(batch, channels, samples)` that lies in the box's band."""
        bins = box.bins(self.stft.frequencies)
        part = self.stft.inverse(self.stft(audio) * bins, audio.shape[-1])
        # With no band the audio itself, so that the box stays bit for bit.
        return torch.where(bins.all(2), audio, part)
