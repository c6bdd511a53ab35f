"""What the undisturbed frames of a recording say about its disturbed ones.

Magnitudes here are `(batch, frames, rows)`, on the `FINE` layout.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from kamtorch.ops.blocks import blocks
from kamtorch.ops.filters import interpolate
from kamtorch.ops.flags import take_frames
from kamtorch.ops.median import quantiles
from kamtorch.ops.neighbours import squared_distances
from kamtorch.ops.nmf import factorise
from kamtorch.ops.numerics import exact_matmul
from kamtorch.stages.factorisation.nmf import NMF
from kamtorch.stages.features.matches import gather, nearest_few, order_statistics
from kamtorch.stages.features.rows import FINE, FLOOR, centres

_NMF_SCALE = 1000  # brings magnitudes near the unit scale for which the updates' floor is set
_HUMP_OCTAVES = (3.5, 9.5)  # over a bin's width: the humps peak from 120 Hz to 8 kHz
_HUMP_WIDTH = 1.5  # octaves, so that adjacent humps overlap
_MOST_GAIN = 4  # factor (12 dB) by which a match may be scaled; more would match anything


class Reference(NamedTuple):
    """All the frames of a recording, and flags `(batch, frames)` for those to learn from."""

    magnitude: Tensor
    usable: Tensor
    powers: tuple[Tensor, ...] = ()  # of each channel, in the magnitude's rows

    def usual_levels(self) -> Tensor:
        """The median, the 90th percentile and the maximum of each row: `(batch, 1, rows, 3)`."""
        usable = self.magnitude.masked_fill(~self.usable[..., None], torch.nan)[:, ::2]
        return quantiles(usable.mT, (0.5, 0.9, 1.0), -1).nan_to_num(FLOOR)[:, None]


class RegionNMF(nn.Module):
    """Explain disturbed frames by the music's own templates, and a few free ones for the rest."""

    def __init__(
        self, *, rank: int = 40, free: int = 4, sets: int = 4, iterations: int = 20
    ) -> None:
        super().__init__()
        self.music = NMF(rank=rank, iterations=iterations)
        self.free, self.sets, self.iterations = free, sets, iterations
        # Smooth humps spread over the spectrum: a neutral start for a noise's templates.
        octaves = (centres(FINE) + 4).log2()
        peaks = torch.linspace(*_HUMP_OCTAVES, free)[:, None]
        humps = torch.exp(-((octaves - peaks) / _HUMP_WIDTH).square()) + 0.01
        self.humps: Tensor
        self.register_buffer("humps", humps / humps.sum(-1, keepdim=True), persistent=False)

    def forward(self, reference: Reference, mixture: Tensor, flagged: Tensor) -> Tensor:
        """The music and the disturbance in `mixture`, as `(batch, frames, rows, 2)`."""
        known = self.music(reference.magnitude.mT[:, None], valid=reference.usable).templates.mT
        batch, rank, _ = known.shape
        # Regions take turns with the sets of free templates, so each has its own or shares rarely.
        starts = flagged.int().diff(prepend=flagged.new_zeros(batch, 1).int()) > 0
        sets = torch.arange(self.sets * self.free, device=flagged.device) // self.free
        owns = (starts.cumsum(1)[..., None] % self.sets == sets) & flagged[..., None]
        shares = torch.cat(
            [mixture.new_full((*flagged.shape, rank), 1 / rank), owns / self.free + 1e-9], -1
        )
        templates = torch.cat([known, self.humps.repeat(batch, self.sets, 1)], 1)
        target = mixture * _NMF_SCALE
        gains, templates = factorise(
            target,
            shares * target.sum(-1, keepdim=True) / 2,
            templates,
            flagged.to(mixture.dtype),
            rank,
            self.iterations,
        )
        parts = [
            exact_matmul(gains[..., part], templates[:, part])
            for part in (slice(rank), slice(rank, None))
        ]
        return torch.stack(parts, -1) / _NMF_SCALE + FLOOR


class NeighbourEvidence(nn.Module):
    """Order statistics of the `k` undisturbed frames that best match a guess at the music.

    Frames may be transposed by any of `semitones`, and are scaled to the guess's level, so a note
    that is played only once, or more softly elsewhere, still finds a match. An `exponent` below
    one lets weak partials count in the search.
    """

    lowering: Tensor
    raising: Tensor

    def __init__(
        self,
        *,
        k: int,
        shares: tuple[float, ...],
        exponent: float,
        semitones: tuple[int, ...] = (0,),
    ) -> None:
        super().__init__()
        self.k, self.shares, self.exponent = k, shares, exponent
        rows = centres(FINE)
        ratios = 2 ** (torch.tensor(semitones)[:, None] / 12)
        numbers = torch.arange(len(rows), dtype=torch.float32)
        # For each interval, the fractional row from which each row is read to move down, or up.
        for name, sources in (("lowering", rows * ratios), ("raising", rows / ratios)):
            places = interpolate(numbers, rows, sources.flatten()).view(len(ratios), -1)
            self.register_buffer(name, places, persistent=False)

    def forward(self, reference: Reference, guess: Tensor) -> tuple[Tensor, Tensor]:
        """The statistics `(batch, frames, rows, shares)`, and the best match's distance, 0 to 2."""
        candidates = self._direction(reference.magnitude)
        intervals, count = len(self.raising), candidates.shape[1]
        each = intervals * (count + guess.shape[2]) + 8 * self.k * guess.shape[2]
        parts = [
            self._match(reference, candidates, guess[:, block])
            for block in blocks(guess.shape[1], 4 * each)
        ]
        statistics, distances = zip(*parts, strict=True)
        return torch.cat(statistics, 1), torch.cat(distances, 1)

    def _match(
        self, reference: Reference, candidates: Tensor, guess: Tensor
    ) -> tuple[Tensor, Tensor]:
        batch, frames, _ = guess.shape
        intervals = len(self.raising)
        # Moving the few queries down is cheaper than moving every candidate up.
        queries = self._direction(self._transposed(guess[:, :, None], self.lowering))
        distances = squared_distances(queries.flatten(1, 2), candidates).view(batch, frames, -1)
        distances, places = nearest_few(
            distances, reference.usable.repeat(1, intervals)[:, None], self.k
        )
        count = candidates.shape[1]
        matches = gather(reference.magnitude, places % count)
        matches = self._transposed(matches, self.raising[places // count])
        overlap = (matches * guess[:, :, None]).sqrt().sum(-1, keepdim=True)
        gains = overlap / matches.sum(-1, keepdim=True)
        matches = matches * gains.square().clamp(1 / _MOST_GAIN, _MOST_GAIN)
        # Where candidates run out, the guess itself stands in: no evidence either way.
        matches = torch.where(distances.isinf()[..., None], guess[:, :, None], matches)
        return order_statistics(matches, self.shares), distances[..., 0].clamp(max=2)

    def _direction(self, magnitude: Tensor) -> Tensor:
        """Unit vectors, so that distances ignore the level."""
        compressed = magnitude**self.exponent
        return compressed / compressed.norm(dim=-1, keepdim=True)

    def _transposed(self, magnitude: Tensor, sources: Tensor) -> Tensor:
        if len(self.raising) == 1:
            return magnitude
        magnitude, sources = torch.broadcast_tensors(magnitude, sources)
        below = sources.long().clamp(max=magnitude.shape[-1] - 2)
        return torch.lerp(
            magnitude.gather(-1, below), magnitude.gather(-1, below + 1), sources - below
        )


def edges(mixture: Tensor, flagged: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
    """The undisturbed frames just before and after each frame, and how many frames away they are.

    The shapes are `(batch, frames, rows, 2)` and `(batch, frames, 2)`.
    """
    places = torch.arange(flagged.shape[1], device=flagged.device)
    last = valid.sum(1, keepdim=True) - 1
    before = torch.where(flagged, 0, places).cummax(1).values
    after = torch.where(flagged, last, places).flip(1).cummin(1).values.flip(1)
    frames = [take_frames(mixture.mT, side).mT for side in (before, after)]
    return torch.stack(frames, -1), torch.stack([places - before, after - places], -1).abs()
