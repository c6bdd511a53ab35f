"""A first, rough split of a recording into music and interference."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from kamtorch.errors import require_count, require_number
from kamtorch.ops.filters import gaussian_blur
from kamtorch.ops.median import quantiles
from kamtorch.ops.nmf import FLOOR, factorise
from kamtorch.ops.numerics import TINY, channel_mean
from kamtorch.stages.factorisation.dictionary import Dictionary
from kamtorch.stages.factorisation.nmf import NMF, Factors
from kamtorch.stages.learnable import Setting, setting
from kamtorch.stages.transforms.transform import Grid


class Decomposition(NamedTuple):
    """The paper's W_S, H_S and W_N, H_N."""

    music: Factors
    interference: Factors

    @staticmethod
    def of(factors: Factors, fixed: int) -> "Decomposition":
        """Split factors whose first `fixed` templates are the interference's."""
        return Decomposition(factors.select(fixed), factors.select(0, fixed))


class Activity(nn.Module):
    """The log ratio of the summed interference activations to what is usual in the recording.

    The sum is smoothed over `smoothing` seconds (sigma). "Usual" is its own `quantile` plus `floor`
    times the mean level of the whole model, so the recording's level does not matter.
    """

    def __init__(self, *, quantile: float, floor: Setting, smoothing: Setting = 0.0) -> None:
        super().__init__()
        self.quantile = require_number("quantile", quantile, 0, 1)
        self.floor = setting(self, "floor", floor, 0, 100)
        self.smoothing = setting(self, "smoothing", smoothing, 0, 1)

    def forward(self, parts: Decomposition, grid: Grid, valid: Tensor) -> Tensor:
        """A score `(batch, frames)`; `valid` flags the frames that are not padding."""
        music, activity = (part.gains.sum(1) * valid for part in parts)
        level = _mean_within(music + activity, valid)
        activity = gaussian_blur(activity, self.smoothing * grid.frame_rate, -1)
        usual = quantiles(activity.masked_fill(~valid, torch.nan), (self.quantile,), -1)
        # On digital silence both are the NMF's floor, and the ratio must come out small.
        return (activity + TINY).log() - (usual + self.floor * level + 1e6 * TINY).log()


class CalmStart(nn.Module):
    """Weights for fitting the music's starting templates to the frames with little interference.

    From a random start, free templates soon learn the disturbances as well. So a small `nmf` scouts
    first, and a frame weighs 1 / (1 + r ** `sharpness`), where r is its ratio of `activity`.
    """

    def __init__(self, *, nmf: NMF, activity: Activity, sharpness: Setting) -> None:
        super().__init__()
        self.nmf = nmf
        self.activity = activity
        self.sharpness = setting(self, "sharpness", sharpness, 0, 100)

    def forward(self, magnitude: Tensor, fixed: Tensor, grid: Grid, valid: Tensor) -> Tensor:
        """A weight `(batch, frames)` from 0 to 1, which is 0 in the padding."""
        parts = Decomposition.of(self.nmf(magnitude, fixed, valid), fixed.shape[1])
        return torch.sigmoid(-self.sharpness * self.activity(parts, grid, valid)) * valid


class SemiSupervisedNMF(nn.Module):
    """Fixed interference templates, free music templates (Fano Yela et al. 2017, section 2).

    `nmf` fits both, to frames weighed by `start` if there is one. Then follow `iterations` more of
    the paper's updates, in which all frames weigh the same.
    """

    def __init__(
        self,
        *,
        dictionary: Dictionary,
        nmf: NMF,
        start: CalmStart | None = None,
        iterations: int = 0,
    ) -> None:
        super().__init__()
        require_count("the music's rank", nmf.rank)
        self.dictionary = dictionary
        self.start = start
        self.nmf = nmf
        self.iterations = require_count("iterations", iterations, 0)

    def forward(self, magnitude: Tensor, grid: Grid, valid: Tensor | None = None) -> Decomposition:
        """Split `(batch, channels, bins, frames)`; `valid` flags the frames that aren't padding."""
        if valid is None:
            valid = torch.ones_like(magnitude[:, 0, 0], dtype=torch.bool)
        fixed = self.dictionary(grid)
        return Decomposition.of(self.fit(magnitude, fixed, grid, valid), fixed.shape[1])

    def fit(self, magnitude: Tensor, fixed: Tensor, grid: Grid, valid: Tensor) -> Factors:
        """The factors, with the `fixed` templates `(bins, count)` first."""
        weights = valid if self.start is None else self.start(magnitude, fixed, grid, valid)
        factors = self.nmf(magnitude, fixed, weights)
        if self.iterations:
            factors = self.refine(magnitude, factors, fixed.shape[1], valid, self.iterations)
        return factors

    def refine(
        self, magnitude: Tensor, start: Factors, fixed: int, valid: Tensor, iterations: int
    ) -> Factors:
        """More updates, in which all valid frames weigh the same."""
        target = channel_mean(magnitude)[:, 0].mT
        level = _mean_within(target.mean(-1), valid)[..., None].clamp(min=TINY)
        gains, templates = factorise(
            target / level + FLOOR,
            (start.gains.mT / level).clamp(min=FLOOR),
            start.templates.mT.clamp(min=FLOOR),
            valid.to(target.dtype),
            fixed,
            iterations,
            checkpoint=self.nmf.checkpoint,
        )
        norms = templates.sum(-1, keepdim=True)
        return Factors((templates / norms).mT, gains.mT * norms * level)


def _mean_within(values: Tensor, valid: Tensor) -> Tensor:
    return (values * valid).sum(-1, keepdim=True) / valid.sum(-1, keepdim=True).clamp(min=1)
