"""What the music's style says about an event: a burst of treble in a song is a consonant."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d

from kamtorch.stages.features.bands import in_octaves

_WITNESSES = 2.0  # an excerpt's frames tell as much as this many that are independent
BELOW_CONSONANTS = 5  # overlapping octaves, which end near 3 kHz
_SUNG_FROM = 0.2  # a chance that counts as certain, since the other mistake does less harm
_LASTING, _REACH = 3, 4  # frames
# Log-odds with next to no lift, the decibels from which they may rise, and by how much for each.
_UNSEEN, _SEEN_FROM, _SLOPE = 3.0, 3.0, 1.5


def style_of(odds: Tensor, valid: Tensor) -> Tensor:
    """An excerpt's chances `(batch, styles)`, from log-odds `(batch, frames, styles)`."""
    mean = (odds * valid[..., None]).sum(1) / valid.sum(1, keepdim=True).clamp(min=1)
    return (_WITNESSES * mean).sigmoid()


def ceiling(lift: Tensor, sung: Tensor, valid: Tensor) -> Tensor:
    """The highest log-odds that the floor's `lift` `(batch, frames, bands)`, in dB, can bear out.

    With a chance `(batch, 1)` that the music is `sung`, only the bands below the consonants count.
    """
    octaves = in_octaves(lift * valid[..., None]).mT
    lasting = avg_pool1d(octaves, _LASTING, 1, _LASTING // 2) * valid[:, None]
    nearby = max_pool1d(lasting, 2 * _REACH + 1, 1, _REACH)
    low = nearby[:, :BELOW_CONSONANTS].amax(1)
    seen = torch.lerp(nearby.amax(1), low, (sung / _SUNG_FROM).clamp(max=1))
    return _UNSEEN + _SLOPE * (seen - _SEEN_FROM).relu()
