"""Bring what is in a box down to its surroundings."""

from collections.abc import Sequence

import torch
from torch import Tensor

from kamtorch.errors import require_count, require_number
from kamtorch.ops.filters import running_mean, widening_mean
from kamtorch.ops.numerics import TINY, power_of
from kamtorch.regions import Region
from kamtorch.stages.features.bands import DECIBELS
from kamtorch.stages.repair.tool import Box, Fit, RepairTool, clean_frames
from kamtorch.stages.survey import Survey
from kamtorch.stages.transforms.stft import STFT

# Factors of power. They were chosen on the training music.
_STANDS_OUT = 2.0  # over the surroundings; a smoothed power reaches less by chance
_LEFT = 1.3  # of the surroundings, since the cells that are below them stay below
_USUAL_PEAK = 3.0  # of the surroundings; only what exceeds this can be a tone
_TONE_MARGIN = 5.0  # the lesser of two mirrored bins reads a tone's power this much too low
_THUMP_MARGIN = 2.0  # by which a thump may exceed its envelope
_THUMP_ONSET = 0.3  # of a thump's peak

_SMOOTHING = 0.01  # of the frequency, on each side
_FLOOR_REACH = 12  # bins on each side, enough to reach past a partial
_AIM = 0.1  # of a box's width; how near to its middle a tone is expected
_SKIRT = 160.0  # hertz on each side over which a tone's start and end spread
_SAME_ENVELOPE = 0.9  # the correlation with its fundamental from which a harmonic belongs to it
_THUMP_PEAK = 0.12  # seconds from a thump's onset within which it peaks
_ONE_THUMP = 1.2  # seconds; a longer box may hold several


class Attenuate(RepairTool):
    """Give each cell that stands out the power that its frequency has on both sides of the box.

    The surroundings are `context` seconds on each side. Two shapes of box spare more of the music:

    - One that is at most `narrow` hertz and an octave wide holds a tone. Only what is symmetric
      about its frequency is removed, there and at `harmonics` multiples, so other partials stay.
    - A short one that ends below `deep` hertz holds a thump, which dies away by `thump_decay`
      decibels a second. A bass note that starts later stays.
    """

    def __init__(
        self,
        *,
        sample_rate: int,
        window: float,
        context: float,
        narrow: float,
        harmonics: int,
        deep: float,
        thump_decay: float,
    ) -> None:
        super().__init__()
        self.stft = STFT(sample_rate=sample_rate, window=window)
        self.context = require_number("context", context, 0.1, 8) + window
        self.narrow = require_number("narrow", narrow)
        self.harmonics = require_count("harmonics", harmonics)
        self.deep = require_number("deep", deep)
        self.thump_decay = require_number("thump_decay", thump_decay) / DECIBELS

    def fit(self, survey: Survey, region: Region, regions: Sequence[Region]) -> Fit:
        low, high = region.band
        is_suited = high - low <= self.narrow or high <= self.deep
        if high <= self.deep and region.end - region.start <= _ONE_THUMP:
            return Fit.PART  # the mean of this and the learned repair beats either
        return Fit.WHOLE if is_suited or region.kind in ("tone", "thump") else Fit.NONE

    def forward(self, audio: Tensor, box: Box, reference: None = None) -> Tensor:
        """What to subtract from `(batch, channels, samples)`."""
        spectrum = self.stft(audio)
        power = power_of(spectrum).mean(1, keepdim=True) + TINY
        inside = self.stft.frames_touching(box.inside)[:, None, None]
        usual = self._surroundings(power, inside, clean_frames(self.stft, box.clean)[:, None, None])
        low, high = box.band[:, None, None].split(1, -1)
        seconds = box.inside.sum(-1).view_as(low) / self.stft.sample_rate
        bins = box.bins(self.stft.frequencies)

        ratio = widening_mean(running_mean(power / usual, 1).mT, _SMOOTHING, 2).mT
        kept = torch.where(ratio > _STANDS_OUT, (_LEFT * usual / power).clamp(max=1), 1)
        thump = self._thump(running_mean((power - usual).relu().mT, 1).mT * inside * bins)
        is_thump = (high <= self.deep) & (seconds <= _ONE_THUMP)
        kept = torch.where(is_thump, kept.maximum(1 - thump / power), kept)

        tone = self._tone(power, usual, inside, box)
        music = (running_mean(power, 1) - tone).maximum(_STANDS_OUT * usual)
        is_tone = (high - low <= low.clamp(max=self.narrow)) & ~is_thump
        # Never below the floor between the partials, which would leave a dark line.
        floor = running_mean(usual.log().mT, _FLOOR_REACH).mT.exp().minimum(usual)
        of_tone = (tone / (tone + music)).minimum(1 - (floor / power).clamp(max=1).sqrt())
        share = torch.where(is_tone, of_tone, (1 - kept.sqrt()) * bins)
        return self.stft.inverse(spectrum * share, audio.shape[-1])

    @staticmethod
    def _surroundings(power: Tensor, inside: Tensor, clean: Tensor) -> Tensor:
        """Each bin's mean power before the box and after it, joined by a straight line."""
        progress = inside.cumsum(-1) / inside.sum(-1, keepdim=True).clamp(min=1)
        total, weight = torch.zeros_like(power), torch.zeros_like(progress)
        for side, share in ((0, 1 - progress), (1, progress)):
            frames = clean & (progress == side)
            count = frames.sum(-1, keepdim=True)
            share = (share + 0.05) * (count > 0)  # never zero, in case the other side is missing
            total = total + share * (power * frames).sum(-1, keepdim=True) / count.clamp(min=1)
            weight = weight + share
        # With neither side, as in the middle of a very long box, the quietest moments stand in.
        quietest = running_mean(power, 4).amin(-1, keepdim=True)
        return torch.where(weight > 0, total / weight.clamp(min=0.05), quietest)

    def _thump(self, excess: Tensor) -> Tensor:
        """The most power that a thump can have in each cell, from the `excess` in its box."""
        level = excess.sum(2, keepdim=True)
        has_begun = (level > _THUMP_ONSET * level.amax(-1, keepdim=True)).cumsum(-1) > 0
        age = (has_begun.cumsum(-1) - 1).to(excess.dtype) / self.stft.grid.frame_rate
        peak = (excess * (has_begun & (age <= _THUMP_PEAK))).amax(-1, keepdim=True)
        return _THUMP_MARGIN * peak * (-self.thump_decay * (age - _THUMP_PEAK).relu()).exp()

    def _tone(self, power: Tensor, usual: Tensor, inside: Tensor, box: Box) -> Tensor:
        """The power of the tone near the box's middle, and of its harmonics."""
        hertz, width = self.stft.frequencies, self.stft.grid.bin_width
        low, high = box.band.clamp(max=self.stft.sample_rate).split(1, -1)
        excess = ((power - usual).relu() * inside).detach()[:, 0]
        heard = excess.sqrt().sum(-1)

        def peak_near(frequency: Tensor, spread: Tensor | float, reach: Tensor | float) -> Tensor:
            distance = (hertz - frequency).abs()
            return (heard * (distance <= reach) / (1 + (distance / spread) ** 2)).argmax(-1, True)

        def envelope(place: Tensor) -> Tensor:
            # Smoothed, since each frequency rings in the hall with ripples of its own.
            return running_mean(excess.take_along_dim(place[..., None], 1)[:, 0].sqrt(), 4)

        fundamental = peak_near((low + high) / 2, _AIM * (high - low), (high - low) / 2 + width)
        smooth = running_mean(power, 1)[:, 0]
        tone = self._symmetric(smooth, fundamental)
        for multiple in range(2, self.harmonics + 1):
            place = peak_near(multiple * width * fundamental, torch.inf, multiple * width / 2)
            likeness = torch.cosine_similarity(envelope(place), envelope(fundamental), eps=TINY)
            is_harmonic = (likeness > _SAME_ENVELOPE) & (place[:, 0] > fundamental[:, 0])
            tone = tone + is_harmonic[:, None, None] * self._symmetric(smooth, place)
        return _TONE_MARGIN * (tone[:, None] - _USUAL_PEAK * usual).relu()

    def _symmetric(self, power: Tensor, centre: Tensor) -> Tensor:
        """The part of `(batch, bins, frames)` that falls away alike on both sides of a bin."""
        bins, reach = power.shape[1], max(round(_SKIRT / self.stft.grid.bin_width), 1)
        steps = torch.arange(reach, device=power.device)
        above, below = (
            power.take_along_dim((centre + side * steps).clamp(0, bins - 1)[..., None], 1)
            for side in (1, -1)
        )
        skirt = running_mean(above.minimum(below).mT, 1).cummin(-1).values.mT
        distance = (torch.arange(bins, device=power.device) - centre).abs()[..., None]
        return skirt.take_along_dim(distance.clamp(max=reach - 1), 1) * (distance < reach)
