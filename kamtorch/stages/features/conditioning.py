"""Undo faults of the wiring and the converter, so that the same sound gets the same cues.

Each function takes `(batch, channels, samples)` that is silent past its lengths, and keeps it so.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.flags import length_mask

_BLOCK = 64  # samples; a block of zeros is digital silence, while a single zero is chance
_WILD_BLOCKS = 8  # a peak that no more blocks reach is a fault, and no sound
_HEADROOM = 4.0  # times the peak of the other blocks, up to which a sample is left as it is
_STRIDE = 61  # one sample in so many tells a channel's polarity; a prime, to miss any period


def without_faults(audio: Tensor, lengths: Tensor, spared: Tensor | None = None) -> Tensor:
    """Limit wild samples, which would set the level alone, and subtract each channel's DC.

    Samples that are `spared` `(batch, samples)` are not limited. Digital silence stays silent.
    """
    samples = audio.shape[-1]
    blocks = _in_blocks(audio)
    peaks = blocks.detach().amax(-1).maximum(-blocks.detach().amin(-1))
    usual = pad(peaks.amax(1), (0, _WILD_BLOCKS)).topk(_WILD_BLOCKS + 1).values[:, -1]
    limit = torch.where(usual > 0, _HEADROOM * usual, torch.inf)[:, None, None, None]
    limited = blocks.clamp(-limit, limit)
    places = _BLOCK * torch.arange(blocks.shape[2], device=audio.device)
    counts = (lengths[:, None, None] - places).clamp(0, _BLOCK) * (peaks > 0)
    mean = limited.sum((2, 3)) / counts.sum(-1).clamp(min=1)
    if spared is not None:
        limited = blocks.where(_in_blocks(spared)[:, None], limited)
    centred = limited.sub_((mean[..., None] * (counts > 0))[..., None]).flatten(2)[..., :samples]
    return centred.masked_fill_(~length_mask(lengths, samples)[:, None], 0)


def in_polarity(audio: Tensor) -> Tensor:
    """Invert each channel whose sign mostly differs from the first channel's."""
    if audio.shape[1] == 1:
        return audio
    signs = audio.detach()[..., ::_STRIDE].sign()
    is_inverted = (signs * signs[:, :1]).sum(-1, keepdim=True) < 0
    return audio * (1 - 2 * is_inverted.to(audio.dtype))


def _in_blocks(signal: Tensor) -> Tensor:
    spare = -signal.shape[-1] % _BLOCK
    return (pad(signal, (0, spare)) if spare else signal).unflatten(-1, (-1, _BLOCK))
