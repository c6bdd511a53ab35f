"""A whole recording's levels in bands, small enough to keep in memory: 30 MB an hour."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from kamtorch.ops.median import quantiles
from kamtorch.stages.features.bands import HISS, Bands
from kamtorch.stages.transforms.stft import STFT

_GAIN = 1e3  # puts even a very quiet recording's floor above `HISS`
_SILENT = math.log(10 * HISS)  # a frame with no band above this level is digital silence
_DC_BINS = 2  # that an offset leaks into; they take the level of the next
_QUIETEST = 0.03  # the share of a recording that is taken for its room's tone


class BandLevels(NamedTuple):
    """Natural logarithms of power `(frames, bands)`, with frame `t` centred on sample `t * hop`."""

    energy: Tensor  # which the partials set
    floor: Tensor  # the level between the partials

    @property
    def sounding(self) -> Tensor:
        """Flags for the frames that are not digital silence."""
        return self.energy.amax(-1) > _SILENT

    def room_tone(self) -> Tensor:
        """The floor `(bands,)` of the quietest moments."""
        floor = self.floor.masked_fill(~self.sounding[:, None], torch.nan)
        return quantiles(floor, (_QUIETEST,), 0)[0].nan_to_num(_SILENT)


class LevelMeter(nn.Module):
    """Maps `(batch, channels, samples)` to the two `BandLevels`, stacked on the last axis."""

    def __init__(self, *, sample_rate: int) -> None:
        super().__init__()
        self.stft = STFT(sample_rate=sample_rate, window=0.093, overlap=0.5)
        self.bands = Bands(self.stft)

    def forward(self, audio: Tensor) -> Tensor:
        power = self.stft.power(audio, self.bands.bins) * _GAIN**2 + HISS
        power[..., :_DC_BINS] = power[..., _DC_BINS, None].clone()
        floor = self.bands(power.log()) + self.bands.absent * math.log(HISS)
        return torch.stack([self.bands.energy(power), floor], -1)
