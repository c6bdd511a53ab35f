"""Losses for training. Each maps estimates, true sources and lengths to one value an item.

The first two are `(batch, sources, channels, samples)`, and silent past their `lengths`.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.errors import require_count, require_number
from kamtorch.metrics.perceptual_loss import HOP, RATE, Differences, PerceptualLoss
from kamtorch.ops.numerics import TINY, without_autocast
from kamtorch.ops.resample import resample

__all__ = ["PerceptualDistance", "SDRLoss"]

_FEWEST_HOPS = 4  # the longest window of `PerceptualLoss`


class SDRLoss(nn.Module):
    """The negative signal-to-distortion ratio in decibels, averaged over the sources.

    An error `ceiling` decibels below all the true sources counts as none. So neither an easy item
    nor a silent source takes all the attention.
    """

    def __init__(self, *, ceiling: float = 60.0) -> None:
        super().__init__()
        self.floor = 10 ** (-require_number("ceiling", ceiling, 0, 150) / 10)

    def forward(self, estimates: Tensor, sources: Tensor, lengths: Tensor) -> Tensor:
        signal, error = (x.square().sum((2, 3)) for x in (sources, estimates - sources))
        floor = self.floor * signal.sum(1, keepdim=True) + TINY
        return 10 * ((error + floor).log10() - (signal + floor).log10()).mean(1)


class PerceptualDistance(nn.Module):
    """The differences that `PerceptualLoss` finds in audio at `sample_rate`, as one weighted sum.

    `level`, `texture` and `floor` weigh its three parts. It is deaf to phase, so `waveform` times
    `SDRLoss` is added.
    """

    def __init__(
        self,
        *,
        sample_rate: int,
        level: float = 0.05,
        texture: float = 1.6,
        floor: float = 0.05,
        waveform: float = 0.002,
    ) -> None:
        super().__init__()
        self.sample_rate = require_count("sample_rate", sample_rate)
        self.weights = list(map(require_number, Differences._fields, (level, texture, floor)))
        self.waveform = require_number("waveform", waveform)
        self.differences, self.sdr = PerceptualLoss(), SDRLoss()

    @without_autocast
    def forward(self, estimates: Tensor, sources: Tensor, lengths: Tensor) -> Tensor:
        items = zip(estimates, sources, lengths.tolist(), strict=True)
        heard = [self._distance(ours[..., :size], true[..., :size]) for ours, true, size in items]
        return torch.stack(heard) + self.waveform * self.sdr(estimates, sources, lengths)

    def _distance(self, estimates: Tensor, sources: Tensor) -> Tensor:
        scale = (sources.square().mean() + TINY).rsqrt()
        signals = resample(scale * torch.stack([estimates, sources]), self.sample_rate, RATE)
        signals = pad(signals, (0, max(_FEWEST_HOPS * HOP - signals.shape[-1], 0))).flatten(1, 2)
        by_channel = [torch.stack(self.differences(*x)).mean(1) for x in zip(*signals, strict=True)]
        return torch.stack(by_channel).mean(0) @ signals.new_tensor(self.weights)
