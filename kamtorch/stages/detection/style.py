"""What the music's style says about an event: a burst of treble in a song is a consonant."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d

from kamtorch.stages.features.bands import in_octaves

BELOW_CONSONANTS = 5  # overlapping octaves, which end near 3 kHz
_INDEPENDENT_FRAMES = 2.0  # an excerpt's frames are so alike that they count as this many
_SUNG_FROM = 0.2  # probability of singing that counts as certain: a cut consonant does most harm
_SMOOTHING = 3  # frames over which the lift is averaged, so that a single frame does not count
_REACH = 4  # frames by which the lift may lie off the network's peak
_LEAST_CEILING = 3.0  # logit allowed with no lift: enough for a doubtful event only
_RISES_FROM = 3.0  # dB of lift, above which the ceiling rises
_SLOPE = 1.5  # logits for each further dB


def style_of(odds: Tensor, valid: Tensor) -> Tensor:
    """An excerpt's probabilities `(batch, styles)`, from log-odds `(batch, frames, styles)`."""
    mean = (odds * valid[..., None]).sum(1) / valid.sum(1, keepdim=True).clamp(min=1)
    return (_INDEPENDENT_FRAMES * mean).sigmoid()


def ceiling(lift: Tensor, sung: Tensor, valid: Tensor) -> Tensor:
    """The highest noise logit that the floor's `lift` `(batch, frames, bands)`, in dB, allows.

    Where the music is probably `sung` `(batch, 1)`, only the bands below the consonants count.
    """
    octaves = in_octaves(lift * valid[..., None]).mT
    lasting = avg_pool1d(octaves, _SMOOTHING, 1, _SMOOTHING // 2) * valid[:, None]
    nearby = max_pool1d(lasting, 2 * _REACH + 1, 1, _REACH)
    low = nearby[:, :BELOW_CONSONANTS].amax(1)
    counted = torch.lerp(nearby.amax(1), low, (sung / _SUNG_FROM).clamp(max=1))
    return _LEAST_CEILING + _SLOPE * (counted - _RISES_FROM).relu()
