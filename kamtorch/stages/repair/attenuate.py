"""Bring what is in a box down to its surroundings."""

from collections.abc import Sequence

import torch
from torch import Tensor

from kamtorch.errors import require_number
from kamtorch.ops.filters import running_mean, widening_mean
from kamtorch.ops.numerics import TINY, power_of
from kamtorch.regions import Region
from kamtorch.stages.repair.tool import Box, Fit, RepairTool
from kamtorch.stages.survey import Survey
from kamtorch.stages.transforms.stft import STFT


class Attenuate(RepairTool):
    """Give each cell that stands out the power that its frequency has on both sides of the box."""

    def __init__(
        self, *, sample_rate: int, window: float, context: float, narrow: float, deep: float
    ) -> None:
        super().__init__()
        self.stft = STFT(sample_rate=sample_rate, window=window)
        self.context = require_number("context", context, 0.1, 8) + window
        self.narrow = require_number("narrow", narrow)
        self.deep = require_number("deep", deep)

    def fit(self, survey: Survey, region: Region, regions: Sequence[Region]) -> Fit:
        low, high = region.band
        is_suited = (
            region.kind in ("tone", "thump") or high - low <= self.narrow or high <= self.deep
        )
        return Fit.WHOLE if is_suited else Fit.NONE

    def forward(self, audio: Tensor, box: Box, reference: None = None) -> Tensor:
        """What to subtract from `(batch, channels, samples)`."""
        spectrum = self.stft(audio)
        power = power_of(spectrum).mean(1, keepdim=True) + TINY
        usual = self._surroundings(power, box)
        ratio = widening_mean(running_mean(power / usual, 1).mT, 0.02, 1).mT
        gain = torch.where(ratio > 2, (1.5 * usual / power).clamp(max=1).sqrt(), 1)
        return self.stft.inverse(
            spectrum * (1 - gain) * box.bins(self.stft.frequencies), audio.shape[-1]
        )

    def _surroundings(self, power: Tensor, box: Box) -> Tensor:
        """Each bin's mean power before the box and after it, joined by a straight line."""
        is_inside = self.stft.frames_touching(box.inside)
        is_clean = ~self.stft.frames_touching(
            torch.nn.functional.pad(~box.clean[:, 1:-1], (1, 1), value=True)
        )
        progress = (is_inside.cumsum(-1) / is_inside.sum(-1, keepdim=True).clamp(min=1))[
            :, None, None
        ]
        total, weight = torch.zeros_like(power), torch.zeros_like(progress)
        for side, share in ((0, 1 - progress), (1, progress)):
            frames = is_clean[:, None, None] & (progress == side)
            count = frames.sum(-1, keepdim=True)
            share = (share + 0.05) * (count > 0)
            total = total + share * (power * frames).sum(-1, keepdim=True) / count.clamp(min=1)
            weight = weight + share
        return torch.where(weight > 0, total / weight.clamp(min=TINY), power)
