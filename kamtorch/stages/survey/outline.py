"""A whole recording in few numbers, and what it says about one of its events."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from kamtorch.errors import require_count, require_number
from kamtorch.ops.median import quantiles
from kamtorch.ops.numerics import TINY, exact_matmul
from kamtorch.stages.features.bands import DECIBELS, HISS, Bands, in_octaves
from kamtorch.stages.features.recurrence import around
from kamtorch.stages.transforms.stft import STFT

_GAIN = 1e3  # puts even a very quiet recording's floor above `HISS`
_SILENT = math.log(10 * HISS)
_QUIETEST = 0.03  # the share of a recording that is taken for its room's tone
_LOUDNESS_ROOT = 8  # of power, which is about how loudness grows
_SLACK = 3  # frames by which a repeat may be early or late
_LEAST_LIFT = 3 / DECIBELS  # below this, a cell says nothing about a noise
_STEADY_LIFT = 1 / DECIBELS
_LIKE_GAINS = (-1.4, 0.0, 1.4)  # nepers; a noise that comes again may be 6 dB softer or louder


class Outline(NamedTuple):
    """Levels `(frames, bands)`, with frame `t` centred on sample `t * hop`: 30 MB an hour."""

    energy: Tensor
    floor: Tensor

    @property
    def sounding(self) -> Tensor:
        """Flags for the frames that are not digital silence, which is evidence of nothing."""
        return self.energy.amax(-1) > _SILENT

    def room_tone(self) -> Tensor:
        """The floor `(bands,)` of the quietest moments."""
        floor = self.floor.masked_fill(~self.sounding[:, None], torch.nan)
        return quantiles(floor, (_QUIETEST,), 0)[0].nan_to_num(_SILENT)


class Outliner(nn.Module):
    """Maps `(batch, channels, samples)` to the two levels of an `Outline`, stacked last."""

    def __init__(self, *, sample_rate: int) -> None:
        super().__init__()
        self.stft = STFT(sample_rate=sample_rate, window=0.093, overlap=0.5)
        self.bands = Bands(self.stft)

    def forward(self, audio: Tensor) -> Tensor:
        power = self.stft.power(audio, self.bands.bins) * _GAIN**2 + HISS
        floor = self.bands(power.log()) + self.bands.absent * math.log(HISS)
        return torch.stack([self.bands.energy(power), floor], -1)


class Repeats(nn.Module):
    """Finds where the music around an event is played again, up to `reach` seconds away.

    A place is judged on the `context` seconds before and after the event, never on the event. The
    best `count` places whose correlation passes `least_match` are its repeats. One holds the
    event too if the event exceeds it by under `most_excess` decibels in every octave.
    """

    def __init__(
        self,
        *,
        sample_rate: int,
        reach: float,
        context: float,
        count: int,
        least_match: float,
        most_excess: float,
    ) -> None:
        super().__init__()
        grid = Outliner(sample_rate=sample_rate).stft.grid
        self.reach = grid.frames(require_number("reach", reach, 1, 86_400))
        self.context = grid.frames(require_number("context", context, 0.2, 30))
        self.count = require_count("count", count)
        self.least_match = require_number("least_match", least_match, 0, 1)
        self.most_excess = require_number("most_excess", most_excess, -100, 100)

    def forward(self, outline: Outline, start: int, stop: int) -> list[int]:
        """The frames at which the repeats of the frames from `start` to `stop` begin."""
        frames = len(outline.energy)
        first, last = max(start - self.context, 0), min(stop + self.context, frames)
        near, size = max(first - self.reach, 0), last - first
        keys = (outline.energy[near : last + self.reach] / _LOUDNESS_ROOT).exp()
        keys = keys - keys.mean(0)
        heard = torch.ones_like(keys[:size, :1])
        heard[start - first : stop - first] = 0
        count = heard.sum().clamp(min=1)
        query = keys[first - near : last - near]
        query = (query - (query * heard).sum(0) / count) * heard

        def over_context(values: Tensor) -> Tensor:
            totals, places = pad(values, (0, 0, 1, 0)).cumsum(0), len(values) - size + 1
            a, b, c, d = (totals[x - first :][:places] for x in (first, start, stop, last))
            return b - a + d - c

        inner = exact_matmul(query, keys.T).unfold(1, size, 1).diagonal(dim1=0, dim2=2).sum(-1)
        spread = over_context(keys.square().sum(-1, keepdim=True))[:, 0]
        spread = spread - over_context(keys).square().sum(-1) / count
        # A stretch of silence, whose spread is only rounding, must match nothing.
        match = inner / (query.norm() * spread.maximum(1e-2 * query.square().sum()).sqrt() + TINY)
        match[max(first - near - size // 2, 0) : first - near + size // 2] = 0
        best = _peaks(match, self.context, self.least_match)[: self.count]
        return [near + place + start - first for place in best]

    def holds_too(self, outline: Outline, start: int, stop: int, other: int) -> bool:
        """Whether the repeat that begins at frame `other` has what these frames have."""
        lead, trail = min(start, other, self.context), len(outline.energy) - max(start, other)
        size = min(stop - start + self.context, trail)
        own, repeat = (
            in_octaves(torch.stack([x[at - lead : at + size] for x in outline])).mT
            for at in (start, other)
        )
        louder = (own - repeat).flatten().median()
        excess = own - louder - max_pool1d(repeat, 2 * _SLACK + 1, 1, _SLACK)
        lasting = avg_pool1d(excess, 3, 1, 1)[..., lead : lead + stop - start]
        return bool(DECIBELS * lasting.max() < self.most_excess)


def alike(outline: Outline, start: int, stop: int, least: float) -> list[tuple[int, float]]:
    """Where the noise in these frames comes again, and how alike it is there, from `least` to 1.

    The noise is what the floor has over the seconds around. At every other place, it predicts a
    lift of that place's own floor, which is compared with the lift that is there.
    """
    usual = around(outline.floor[None], outline.sounding[None])[0]
    lift = (outline.floor - usual).clamp(min=0)
    own = lift[start:stop]
    noise = (usual[start:stop] + own.expm1().log()).where(own > _LEAST_LIFT, -torch.inf)
    places = len(lift) - len(noise) + 1
    # The chance lifts of a floor would count against every match.
    lift = (lift - _LEAST_LIFT / 2).clamp(min=0)
    # Bands in which the music itself moves the floor say little.
    weights = 1 / (lift.square().mean(0) + _STEADY_LIFT**2)
    weights = weights / weights.max()
    best = lift.new_zeros(places)
    for gain in _LIKE_GAINS:
        shared, total = torch.zeros_like(best), torch.zeros_like(best)
        for offset, cells in enumerate(noise + gain):
            seen, background = (x[offset : offset + places] for x in (lift, usual))
            expected = ((cells - background).clamp(max=30).exp().log1p() - _LEAST_LIFT / 2).relu()
            shared += (seen * expected) @ weights
            total += (seen.square() + expected.square()) @ weights
        best = best.maximum(2 * shared / (total + len(noise) * _LEAST_LIFT**2))
    return [(place, float(best[place])) for place in _peaks(best, len(noise), least)]


def _peaks(scores: Tensor, apart: int, least: float) -> list[int]:
    """The places of the local maxima above `least`, highest first."""
    highest = max_pool1d(scores[None], 2 * apart + 1, 1, apart)[0]
    places = ((scores == highest) & (scores > least)).nonzero()[:, 0]
    return places[scores[places].argsort(descending=True, stable=True)].tolist()
