"""Measure whether a repair harms the music."""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, max_pool1d

from kamtorch.errors import require_number
from kamtorch.ops.flags import runs_holding
from kamtorch.ops.numerics import TINY
from kamtorch.stages.features.bands import DECIBELS, in_octaves
from kamtorch.stages.survey.levels import LevelMeter

_STRENGTHS = (1, 0.97, 0.9, 0.75, 0.5, 0.25)  # tried in turn, until one does no harm
_PARTIALS_BELOW = 5000.0  # hertz; higher partials are too faint to tell from noise
_BESIDE = 8  # bins on each side that a partial is compared with
_HELD = 2  # frames on each side over which a partial must last
_PROMINENT = 10 / DECIBELS  # how far a partial stands over the bins beside it
_LOST = 6 / DECIBELS  # a partial that falls by more counts as cut
_LOUDNESS = 0.3  # loudness grows about as power to this exponent
_LASTING = 3  # frames over which a level is averaged


class RepairCheck(nn.Module):
    """Whether a repair takes a partial away, or leaves the floor `hole` dB below the room's tone.

    Partials count by their loudness. A repair may cut at most the share `running` of those that
    run on beyond its region, and the share `enclosed` of all, since a noise may have its own.
    The check takes one repair at a time, and has no gradient.
    """

    def __init__(
        self, *, sample_rate: int, running: float = 1.0, enclosed: float = 1.0, hole: float = 100.0
    ) -> None:
        super().__init__()
        self.meter = LevelMeter(sample_rate=sample_rate)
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

    def safe_share(self, audio: Tensor, removed: Tensor, inside: Tensor, tone: Tensor) -> float:
        """The largest share of `removed` that cuts no partials. A hole is left to be filled."""
        for strength in _STRENGTHS:
            running, enclosed, _ = self.measure(audio, strength * removed, inside, tone)
            if running <= self.running and enclosed <= self.enclosed:
                return strength
        return 0.0

    def measure(self, audio: Tensor, removed: Tensor, inside: Tensor, tone: Tensor) -> list[float]:
        """The shares of the running and of all partials that are cut, and the hole's decibels."""
        stft, both = self.meter.stft, torch.stack([audio, audio - removed])
        touched = stft.frames_touching(inside[None])[0]
        power = stft.power(both, int(_PARTIALS_BELOW / stft.grid.bin_width))
        before, after = (power + 1e-9 * power.max() + TINY).log()
        widened = max_pool1d(before, 3, 1, 1).T  # a partial may waver by a bin
        held = -max_pool1d(-widened, 2 * _HELD + 1, 1, _HELD)
        beside = avg_pool1d(before, 2 * _BESIDE + 1, 1, _BESIDE, count_include_pad=False).T
        is_partial = held > beside + _PROMINENT
        weights = (_LOUDNESS * before.T).exp() * touched
        is_cut = (before - after).T > _LOST
        shares = [
            (weights * cells * is_cut).sum() / ((weights * cells).sum() + 0.01 * weights.sum())
            for cells in (runs_holding(is_partial, is_partial & ~touched), is_partial)
        ]
        return [*torch.stack(shares).tolist(), self.hole_depth(audio, removed, tone)]

    def hole_depth(self, audio: Tensor, removed: Tensor, tone: Tensor) -> float:
        """The most decibels by which the repair takes an octave's floor below the room's tone."""
        was, now = _lasting(self.meter(torch.stack([audio, audio - removed]))[..., 1])
        return DECIBELS * float((was.minimum(in_octaves(tone)[:, None]) - now).max())

    def depths(self, audio: Tensor, removed: Tensor) -> Tensor:
        """For each channel, the most decibels that the repair takes from an octave."""
        was, now = (self.meter(x[:, None]).movedim(-1, 1) for x in (audio, audio - removed))
        return DECIBELS * _lasting((was - now).flatten(0, 1)).reshape(len(audio), -1).amax(-1)


def _lasting(levels: Tensor) -> Tensor:
    """Map `(items, frames, bands)` to `(items, octaves, frames)`."""
    return avg_pool1d(in_octaves(levels).mT, _LASTING, 1, _LASTING // 2, count_include_pad=False)
