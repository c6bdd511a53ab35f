"""What each channel sounds like beside a region, and in the recording's quietest moments."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.median import quantiles
from kamtorch.stages.features.matches import gather

_NEAR = 4  # frames (0.1 s) that give the level just beside a region
_FAR = 44  # frames (1 s) that give the level around it
_STEADY = 12  # frames averaged before the quietest are sought, so that chance dips do not count
_QUIET = (0.05, 0.5)  # quantiles: the room's tone, and the median


class Surroundings(NamedTuple):
    """Mean log-magnitudes of undisturbed frames."""

    beside: Tensor  # (batch, frames, rows, 4): just before and after, and for a second each way
    usual: Tensor  # (batch, 1, rows, 2): the room's tone, and the median


def surroundings(levels: Tensor, usable: Tensor, frames: Tensor) -> Surroundings:
    """Summarise the `usable` of `(batch, all frames, rows)` around the `frames` `(batch, some)`.

    Disturbed frames are skipped, so a region beside another looks past it.
    """
    order = torch.argsort((~usable).to(torch.uint8), dim=-1, stable=True)
    count = usable.sum(1, keepdim=True)
    # Taking the mean out keeps a long running sum exact enough.
    centre = (levels * usable[..., None]).sum(1, keepdim=True) / count.clamp(min=1)[..., None]
    totals = pad(_at(levels - centre, order).cumsum(1), (0, 0, 1, 0))

    def mean_from(starts: Tensor, size: int) -> Tensor:
        """A stretch that would overhang an end is moved inside."""
        starts = starts.minimum(count - size).clamp(min=0)
        stops = (starts + size).minimum(count)
        sums = _at(totals, stops) - _at(totals, starts)
        return centre + sums / (stops - starts).clamp(min=1)[..., None]

    passed = usable.cumsum(1).gather(1, frames.clamp(max=usable.shape[1] - 1))
    beside = [mean_from(passed - back, size) for size in (_NEAR, _FAR) for back in (size, 0)]
    starts = torch.arange(0, usable.shape[1], _STEADY, device=usable.device)
    steady = mean_from(starts, _STEADY)
    steady = steady.masked_fill((starts >= count.clamp(min=1))[..., None], torch.nan)
    return Surroundings(torch.stack(beside, -1), quantiles(steady.mT, _QUIET, -1)[:, None])


def _at(values: Tensor, frames: Tensor) -> Tensor:
    return gather(values, frames[..., None])[:, :, 0]
