"""What a recording says about each of its frames: similar frames, and the seconds around."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.blocks import blocks
from kamtorch.ops.median import quantiles
from kamtorch.ops.neighbours import nearest_by_segment
from kamtorch.stages.features.matches import gather, nearest_few, order_statistics

_SEGMENT = 40  # frames (0.9 s); each offers one neighbour, so neighbours are separate moments
_AROUND = 88  # frames (2 s) each way for a running quantile: longer than any one noise
_STRIDE = 4  # frames; a quantile samples only these, since adjacent ones overlap
_NEIGHBOURS = 5  # their median is still music when two look-alike events are among them


class Matches(NamedTuple):
    """Of a frame's nearest frames. With none, in a clip of a few seconds, it stands for itself."""

    median: Tensor  # (batch, frames, size)
    highest: Tensor
    mismatch: Tensor  # (batch, frames): the median one's squared distance, over the frame's norm

    @property
    def log_mismatch(self) -> Tensor:
        """Near zero for a usual match, as `(batch, frames, 1)`."""
        return (self.mismatch[..., None] + 1e-4).log() + 4


def shifted(values: Tensor, frames: int, filler: float = 0.0) -> Tensor:
    """Read `(batch, frames, size)` this many frames later, or earlier if negative."""
    reach, count = abs(frames), values.shape[1]
    return pad(values, (0, 0, reach, reach), value=filler)[:, reach + frames :][:, :count]


def nearest_elsewhere(
    keys: Tensor, values: Tensor, valid: Tensor, context: int = 3, apart: int = 65
) -> Matches:
    """Search by `keys` for frames at other moments, and summarise their `values`.

    A frame is matched together with those `context` before and after it. Frames within `apart` of
    it may hold the same event, and so are no neighbours.
    """
    keys = keys * valid[..., None]
    keys = torch.cat([shifted(keys, offset) for offset in (-context, 0, context)], -1)
    frames = keys.shape[1]
    places = torch.arange(frames, device=keys.device)
    parts = []
    for block in blocks(frames, 4 * (frames + _NEIGHBOURS * values.shape[2])):
        best, within = nearest_by_segment(keys, block, valid, apart, _SEGMENT)
        distances, segments = nearest_few(best, best < torch.inf, _NEIGHBOURS)
        found, chosen = distances < torch.inf, within.gather(2, segments)
        stand_in = torch.where(found[..., :1], chosen[..., :1], places[block, None])
        statistics = order_statistics(gather(values, chosen.where(found, stand_in)), (0.5, 1))
        norms = keys[:, block].square().sum(-1).clamp(min=1e-6)
        mismatch = distances[..., _NEIGHBOURS // 2].nan_to_num(posinf=0) / norms
        parts.append((*statistics.unbind(-1), mismatch))
    return Matches(*(torch.cat(part, 1) for part in zip(*parts, strict=True)))


def overall_quantiles(values: Tensor, usable: Tensor, *shares: float) -> tuple[Tensor, ...]:
    """Quantiles over the usable frames of `(batch, frames, size)`, each `(batch, 1, size)`."""
    sampled = values.masked_fill(~usable[..., None], torch.nan)[:, ::_STRIDE]
    return quantiles(sampled.mT, shares, -1).nan_to_num()[:, None].unbind(-1)


def around(values: Tensor, usable: Tensor, share: float = 0.5) -> Tensor:
    """A quantile of the usable frames within two seconds of each; where there are none, itself."""
    sampled = values.masked_fill(~usable[..., None], torch.nan)[:, ::_STRIDE].mT
    reach = _AROUND // _STRIDE
    windows = pad(sampled, (reach, reach), value=torch.nan).unfold(-1, 2 * reach + 1, _STRIDE)
    steps = quantiles(windows, (share,), -1)[..., 0].mT
    held = steps[:, :, None].expand(-1, -1, _STRIDE**2, -1).flatten(1, 2)[:, : values.shape[1]]
    return torch.where(held.isnan(), values, held)


def novel_power(power: Tensor, valid: Tensor) -> Tensor:
    """The power by which each bin exceeds what it reaches in all but its four loudest seconds."""
    whole = power.shape[1] // _SEGMENT * _SEGMENT
    rest = pad(power[:, whole:], (0, 0, 0, 1)).amax(1, keepdim=True)
    peaks = torch.cat(
        [power[:, :whole].unflatten(1, (whole // _SEGMENT, _SEGMENT)).amax(2), rest], 1
    )
    # Padding is as faint as a frame can be, so it shows only in segments that hold nothing else.
    peaks = peaks * pad(valid, (0, 1))[:, ::_SEGMENT, None]
    fifth = pad(peaks, (0, 0, 0, 5)).topk(5, 1).values[:, -1:]
    return (power - fifth).relu_()
