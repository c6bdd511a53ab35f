"""Find where the music around an event is played again."""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from kamtorch.errors import require_count, require_number
from kamtorch.ops.numerics import TINY, exact_matmul
from kamtorch.stages.features.bands import DECIBELS, in_octaves
from kamtorch.stages.survey.levels import BandLevels, LevelMeter

_LOUDNESS_ROOT = 8  # loudness grows about as this root of power
_SLACK = 3  # frames by which a repeat may be early or late


class Repeats(nn.Module):
    """Finds where the music around an event is played again, up to `reach` seconds away.

    A place is judged on the `context` seconds before and after the event, never on the event. The
    best `count` places whose correlation passes `least_match` are its repeats. A repeat has
    the same sound if the event exceeds it by under `most_excess` decibels in every octave.
    The search takes one event at a time, and has no gradient.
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
        grid = LevelMeter(sample_rate=sample_rate).stft.grid
        self.reach = grid.frames(require_number("reach", reach, 1, 86_400))
        self.context = grid.frames(require_number("context", context, 0.2, 30))
        self.count = require_count("count", count)
        self.least_match = require_number("least_match", least_match, 0, 1)
        self.most_excess = require_number("most_excess", most_excess, -100, 100)

    def forward(self, outline: BandLevels, start: int, stop: int) -> list[int]:
        """The frames at which the repeats begin, in the recording with the levels `outline`."""
        frames = len(outline.energy)
        first, last = max(start - self.context, 0), min(stop + self.context, frames)
        near, size = max(first - self.reach, 0), last - first
        keys = (outline.energy[near : last + self.reach] / _LOUDNESS_ROOT).exp()
        keys = keys - keys.mean(0)
        is_context = torch.ones_like(keys[:size, :1])
        is_context[start - first : stop - first] = 0
        count = is_context.sum().clamp(min=1)
        query = keys[first - near : last - near]
        query = (query - (query * is_context).sum(0) / count) * is_context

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
        best = peaks(match, self.context, self.least_match)[: self.count]
        return [near + place + start - first for place in best]

    def holds_too(self, outline: BandLevels, start: int, stop: int, other: int) -> bool:
        """Whether the repeat that begins at frame `other` has the same sound as these frames."""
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


def peaks(scores: Tensor, apart: int, least: float) -> list[int]:
    """The places of the local maxima above `least`, highest first."""
    highest = max_pool1d(scores[None], 2 * apart + 1, 1, apart)[0]
    places = ((scores == highest) & (scores > least)).nonzero()[:, 0]
    return places[scores[places].argsort(descending=True, stable=True)].tolist()
