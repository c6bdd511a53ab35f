"""What the music's style and the floor's lift say: treble in a song is a consonant."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d

from kamtorch.stages.features.bands import in_octaves
from kamtorch.stages.features.recurrence import overall_quantiles

BELOW_CONSONANTS = 5  # overlapping octaves, which end near 3 kHz
_INDEPENDENT_FRAMES = 2.0  # an excerpt's frames are so alike that they count as this many
_SUNG_FROM = 0.2  # probability of singing that counts as certain: a cut consonant does most harm
_SMOOTHING = 3  # frames over which the lift is averaged, so that a single frame does not count
_REACH = 4  # frames by which the lift may lie off the network's peak
_LEAST_CEILING = 3.0  # logit allowed with no lift: enough for a doubtful event only
_RISES_FROM = 3.0  # dB of lift, above which the ceiling rises
_SLOPE = 1.5  # logits for each further dB
_BODY_BANDS = 24  # those below 2.7 kHz, which a noise fills and a consonant or a pluck does not
_BODY_FRAMES = 9  # 0.2 s, for which a noise rings in a hall at least
_MOST_BODY = 12.0  # dB; a greater lift is as often a sudden tutti


def style_of(odds: Tensor, valid: Tensor) -> Tensor:
    """An excerpt's probabilities `(batch, styles)`, from log-odds `(batch, frames, styles)`."""
    mean = (odds * valid[..., None]).sum(1) / valid.sum(1, keepdim=True).clamp(min=1)
    return (_INDEPENDENT_FRAMES * mean).sigmoid()


def ceiling(lift: Tensor, sung: Tensor, valid: Tensor) -> Tensor:
    """The highest noise logit that the floor's `lift` `(batch, frames, bands)`, in dB, allows.

    Where the music is probably `sung` `(batch, 1)`, only the bands below the consonants count.
    """
    nearby = _highest_nearby(in_octaves(lift), valid, _SMOOTHING)
    low = nearby[:, :BELOW_CONSONANTS].amax(1)
    counted = torch.lerp(nearby.amax(1), low, (sung / _SUNG_FROM).clamp(max=1))
    return _LEAST_CEILING + _SLOPE * (counted - _RISES_FROM).relu()


def body(lift: Tensor, valid: Tensor) -> Tensor:
    """The decibels by which the floor is lifted broadly and lastingly, below the treble.

    What is usual in the excerpt does not count, since lively music lifts its own floor.
    """
    broad = lift[..., :_BODY_BANDS].unfold(-1, _BODY_BANDS // 2, _BODY_BANDS // 4).mean(-1)
    highest = _highest_nearby(broad, valid, _BODY_FRAMES).amax(1)
    (usual,) = overall_quantiles(highest[..., None], valid, 0.5)
    return (highest - usual[..., 0]).clamp(0, _MOST_BODY)


def _highest_nearby(lift: Tensor, valid: Tensor, frames: int) -> Tensor:
    """From `(batch, frames, groups)` to the highest running mean near each frame, transposed."""
    lasting = avg_pool1d((lift * valid[..., None]).mT, frames, 1, frames // 2) * valid[:, None]
    return max_pool1d(lasting, 2 * _REACH + 1, 1, _REACH)
