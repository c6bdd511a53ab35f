"""Evidence in the phase: a held partial advances steadily between frames, and noise does not."""

from functools import reduce

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.numerics import channel_mean
from kamtorch.stages.features.rows import FLOOR, mean_power

_REACH = 2  # frames; at this distance two windows share little of a short noise


def agreement(first: Tensor, second: Tensor) -> Tensor:
    """The cosine between two complex `(batch, channels, frames, bins)`: `(batch, frames, bins)`."""
    inner = channel_mean(torch.addcmul(first.real * second.real, first.imag, second.imag))[:, 0]
    return inner * (mean_power(first) * mean_power(second) + FLOOR**4).rsqrt()


def steady_prediction(spectrum: Tensor) -> Tensor:
    """Predict each frame of complex `(..., frames, bins)` from an earlier and a later one.

    Both are turned by the bin's mean phase advance, which is exact for a steady sinusoid.
    """
    frames = spectrum.shape[-2]
    padded = pad(spectrum, (0, 0, 2 * _REACH, 2 * _REACH))
    advances = padded[..., _REACH:, :] * padded[..., :-_REACH, :].conj()
    advance = reduce(
        torch.add, (advances[..., at : at + frames, :] for at in range(3 * _REACH + 1))
    )
    turn = advance * (advance.real.square() + advance.imag.square() + FLOOR**4).rsqrt()
    earlier, later = (padded[..., start : start + frames, :] for start in (_REACH, 3 * _REACH))
    return (earlier * turn + later * turn.conj()) / 2
