"""Measure whether a repair harms the music."""

import math
from itertools import compress

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, max_pool1d

from kamtorch.errors import require_number
from kamtorch.ops.flags import runs_holding
from kamtorch.ops.numerics import TINY, exact_matmul, power_of
from kamtorch.stages.features.bands import DECIBELS, in_octaves
from kamtorch.stages.survey.levels import LevelMeter

_STRENGTHS = (1, 0.97, 0.9, 0.75, 0.5, 0.25)  # tried in turn, until one does no harm
_PARTIALS_BELOW = 5000.0  # hertz; higher partials are too faint to tell from noise
_BESIDE = 8  # bins on each side that a partial is compared with
_HELD = 2  # frames on each side over which a partial must last
_PROMINENT = 10 / DECIBELS  # how far a partial stands over the bins beside it
_LOST = 6 / DECIBELS  # a partial that falls by more counts as cut
_LOUDNESS = 0.3  # loudness grows about as power to this exponent
_RANGE = 1e-9  # of the strongest cell's power; what lies further below counts as silence
_FEW_PARTIALS = 0.01  # of the loudness; partials that make up less do not count in full
_LASTING = 3  # frames over which a level is averaged


class RepairCheck(nn.Module):
    """Whether a repair takes a partial away, or leaves the floor `hole` dB below the room's tone.

    Partials count by their loudness. A repair may cut at most the share `running` of those that
    run on beyond its region, and the share `enclosed` of all, since a noise may have its own.
    The check has no gradient.
    """

    strengths: Tensor

    def __init__(
        self, *, sample_rate: int, running: float = 1.0, enclosed: float = 1.0, hole: float = 100.0
    ) -> None:
        super().__init__()
        self.meter = LevelMeter(sample_rate=sample_rate)
        self.register_buffer("strengths", torch.tensor(_STRENGTHS), persistent=False)
        self.running = require_number("running", running, 0, 1)
        self.enclosed = require_number("enclosed", enclosed, 0, 1)
        self.hole = require_number("hole", hole)

    def forward(
        self, audio: Tensor, removed: Tensor, inside: Tensor, tone: Tensor
    ) -> tuple[float, str]:
        """The largest harmless share of `removed` `(channels, samples)`, and the harm of all of it.

        `inside` flags the region's samples, and `tone` is the room's floor.
        """
        harm = ""
        for strength in _STRENGTHS:
            running, enclosed, hole = self.measure(audio, strength * removed, inside, tone)
            if running > self.running or enclosed > self.enclosed:
                harm = harm or "takes a partial away"
            elif hole > self.hole:
                harm = harm or "leaves the floor below the room's tone"
            else:
                return strength, harm
        return 0.0, harm

    def measure(self, audio: Tensor, removed: Tensor, inside: Tensor, tone: Tensor) -> list[float]:
        """The shares of the running and of all partials that are cut, and the hole's decibels."""
        touched = self.meter.stft.frames_touching(inside[None])
        cut = self.cut_partials(audio[None], removed[None], touched, audio.new_ones(1))[0, 0]
        was, now = self.meter(torch.stack([audio, audio - removed]))[:, None, ..., 1]
        return [*cut.tolist(), float(self.hole_depths(was, now, tone[None]))]

    def depths(self, audio: Tensor, removed: Tensor) -> Tensor:
        """The most decibels that the repair takes from an octave of each `(..., samples)`."""
        was, now = (self.meter(x.flatten(0, -2)[:, None]) for x in (audio, audio - removed))
        falls = _lasting((was - now).movedim(-1, 1).flatten(0, 1))
        return DECIBELS * falls.reshape(*audio.shape[:-1], -1).amax(-1)

    def safe_shares(self, audio: Tensor, removed: Tensor, touched: Tensor) -> list[float]:
        """For each of `(sites, channels, samples)`, the most of `removed` that cuts no partials.

        `touched` flags each region's frames. A hole is left to be filled.
        """
        cut = self.cut_partials(audio, removed, touched, self.strengths)
        is_safe = (cut[..., 0] <= self.running) & (cut[..., 1] <= self.enclosed)
        return [max(compress(_STRENGTHS, row), default=0.0) for row in is_safe.tolist()]

    def cut_partials(
        self, audio: Tensor, removed: Tensor, touched: Tensor, strengths: Tensor
    ) -> Tensor:
        """The shares `(sites, strengths, 2)` of the running and of all partials that are cut."""
        stft = self.meter.stft
        bins = int(_PARTIALS_BELOW / stft.grid.bin_width)
        whole, part = (stft(x)[:, :, None, :bins] for x in (audio, removed))
        power, left = (
            power_of(x).mean(1) for x in (whole, whole - strengths[:, None, None] * part)
        )
        least = _RANGE * power.amax((2, 3), keepdim=True) + TINY
        before = (power + least).log()[:, 0]
        widened = max_pool1d(before.mT, 3, 1, 1).mT  # a partial may waver by a bin
        held = -max_pool1d(-widened, 2 * _HELD + 1, 1, _HELD)
        beside = avg_pool1d(before.mT, 2 * _BESIDE + 1, 1, _BESIDE, count_include_pad=False).mT
        is_partial, touched = held > beside + _PROMINENT, touched[:, None]
        weights = (_LOUDNESS * before).exp() * touched
        is_cut = power + least > math.exp(_LOST) * (left + least)
        partials = torch.stack([runs_holding(is_partial, is_partial & ~touched), is_partial], 1)
        partials = (weights[:, None] * partials).flatten(2)
        total = partials.sum(-1) + _FEW_PARTIALS * weights.sum((1, 2))[:, None]
        return exact_matmul(is_cut.flatten(2).to(partials.dtype), partials.mT) / total[:, None]

    @staticmethod
    def hole_depths(was: Tensor, now: Tensor, tone: Tensor) -> Tensor:
        """The most decibels by which each repair takes an octave's floor below the room's tone.

        The floors are `(sites, frames, bands)`, and the tone is `(sites, bands)`.
        """
        depths = _lasting(was).minimum(in_octaves(tone)[..., None]) - _lasting(now)
        return DECIBELS * depths.amax((1, 2))


def _lasting(levels: Tensor) -> Tensor:
    """Map `(items, frames, bands)` to `(items, octaves, frames)`."""
    return avg_pool1d(in_octaves(levels).mT, _LASTING, 1, _LASTING // 2, count_include_pad=False)
