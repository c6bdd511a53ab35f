"""Models of a source's spectrogram, for backfitting (Liutkus et al. 2014, section V-C).

Each maps observed magnitudes `(batch, 1, bins, frames)` to its fit of them.
"""

import math
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor, nn

from kamtorch.errors import KamtorchError, require_count, require_number
from kamtorch.ops.correlations import beat_spectrum, strongest_period
from kamtorch.ops.median import as_offsets, median_at_offsets
from kamtorch.ops.numerics import safe_power
from kamtorch.stages.analysis import Analysis
from kamtorch.stages.factorisation.nmf import NMF
from kamtorch.stages.learnable import Setting, setting
from kamtorch.stages.neighbours.estimators import NeighbourMedian
from kamtorch.stages.transforms.transform import Grid

Scene = Analysis  # its name in the first release


class CrossModel(nn.Module):
    """The median over a cross, `bandwidth` hertz high and `duration` seconds wide (figure 8d).

    Each arm reaches half that far, and at least to the next cell unless its size is zero.
    The source is silent below `lowest` hertz.
    """

    def __init__(self, *, bandwidth: float, duration: float, lowest: float = 0.0) -> None:
        super().__init__()
        self.lowest = require_number("lowest", lowest, 0, 2000)
        self.bandwidth = require_number("bandwidth", bandwidth, 0, 5000)
        self.duration = require_number("duration", duration, 0, 20)

    def forward(self, observed: Tensor, scene: Analysis, earlier: Sequence[Tensor] = ()) -> Tensor:
        across = _arm(self.duration * scene.grid.frame_rate)
        upright = [shift for shift in _arm(self.bandwidth / scene.grid.bin_width) if shift]
        lags = as_offsets([*across] + [0] * len(upright), observed.device)
        fit = median_at_offsets(observed, scene.valid, lags, [0] * len(across) + upright)
        return fit * (scene.grid.frequencies >= self.lowest)[:, None] if self.lowest else fit


class VerticalModel(CrossModel):
    """Percussive sounds: the median over `bandwidth` hertz (figure 8a)."""

    def __init__(self, *, bandwidth: float) -> None:
        super().__init__(bandwidth=bandwidth, duration=0)


class HorizontalModel(CrossModel):
    """Steady sounds: the median over `duration` seconds (figure 8b)."""

    def __init__(self, *, duration: float) -> None:
        super().__init__(bandwidth=0, duration=duration)


class PeriodicModel(nn.Module):
    """Loops: the median over `repeats` periods on each side (figure 8c).

    The period is the mixture's strongest from `shortest` to `longest` seconds, or for `rank` 2 its
    second strongest, and so on. Equal limits fix the period.
    """

    def __init__(
        self, *, rank: int = 1, repeats: int = 2, shortest: float = 1.0, longest: float = 10.0
    ) -> None:
        super().__init__()
        self.rank = require_count("rank", rank)
        self.repeats = require_count("repeats", repeats)
        self.shortest = require_number("shortest", shortest, 0.01, 60)
        self.longest = require_number("longest", longest, shortest, 60)

    def forward(self, observed: Tensor, scene: Analysis, earlier: Sequence[Tensor] = ()) -> Tensor:
        steps = torch.arange(-self.repeats, self.repeats + 1, device=observed.device)
        return median_at_offsets(observed, scene.valid, self.period(scene)[:, None] * steps)

    def period(self, scene: Analysis) -> Tensor:
        """Each item's period in frames, `(batch,)`."""
        shortest, longest = (max(1, scene.grid.frames(x)) for x in (self.shortest, self.longest))
        return strongest_period(scene.once(_beats), scene.valid, shortest, longest, self.rank)


class NeighbourModel(nn.Module):
    """Patterns that recur at any time: the median over the frames that a K-NN `kernel` finds.

    The search runs on the source's current estimate below `highest` hertz, so it improves as that
    gets cleaner. Neighbours within `gap` seconds are dropped, as they share the other sources too.
    """

    def __init__(self, *, kernel: nn.Module, gap: float = 0.0, highest: float = 5000.0) -> None:
        super().__init__()
        self.kernel = kernel
        self.estimator = NeighbourMedian()
        self.gap = require_number("gap", gap, 0, 60)
        self.highest = require_number("highest", highest, 1, 1e6)

    def forward(self, observed: Tensor, scene: Analysis, earlier: Sequence[Tensor] = ()) -> Tensor:
        bins = math.ceil(self.highest / scene.grid.bin_width)
        features = observed.detach()[:, :, :bins] * scene.valid[:, None, None]
        found = self.kernel(features, scene.grid, allowed=scene.valid)
        is_near = (found.frames - found.queries[..., None]).abs() < scene.grid.frames(self.gap)
        distances = found.distances.masked_fill(is_near, torch.inf)
        return self.estimator(observed, found._replace(distances=distances))


class NMFModel(nn.Module):
    """Fixed patterns: a global fit of the magnitudes raised to `exponent` (equation 31)."""

    def __init__(self, *, nmf: NMF, exponent: Setting = 2.0) -> None:
        super().__init__()
        self.nmf = nmf
        self.exponent = setting(self, "exponent", exponent, 0.5, 2)

    def forward(self, observed: Tensor, scene: Analysis, earlier: Sequence[Tensor] = ()) -> Tensor:
        factors = self.nmf(safe_power(observed, self.exponent), valid=scene.valid)
        return safe_power(factors.spectrogram(), 1 / self.exponent)


class RemainderModel(nn.Module):
    """Whatever exceeds `margin` times the models before it, fading out below `lowest` hertz."""

    def __init__(self, *, margin: float = 1.0, lowest: float = 0.0) -> None:
        super().__init__()
        self.margin = require_number("margin", margin, 0, 100)
        self.lowest = require_number("lowest", lowest, 0, 2000)

    def forward(self, observed: Tensor, scene: Analysis, earlier: Sequence[Tensor] = ()) -> Tensor:
        return self.excess(scene.magnitude, self.margin * self.explained(earlier), scene.grid)

    def explained(self, earlier: Sequence[Tensor]) -> Tensor:
        """The sum of the earlier models' fits."""
        if not earlier:
            raise KamtorchError(f"{type(self).__name__} comes first; list another model before it")
        return reduce(torch.add, earlier)

    def excess(self, magnitude: Tensor, background: Tensor, grid: Grid) -> Tensor:
        """What stands above the background, through a Butterworth high-pass of order 8."""
        ratio = (self.lowest / grid.frequencies.clamp(min=1)).clamp(max=10)
        return (magnitude - background).clamp(min=0) * (1 + ratio**16).rsqrt()[:, None]


def _beats(scene: Analysis) -> Tensor:
    return beat_spectrum(scene.magnitude.detach()[:, 0], scene.valid)


def _arm(cells: float) -> range:
    reach = max(1, round(cells / 2)) if cells else 0
    return range(-reach, reach + 1)
