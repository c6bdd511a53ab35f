"""What a listener would make of a noise or a repair. These run on the CPU."""

from functools import cache
from importlib import import_module
from statistics import fmean
from types import ModuleType

import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.ops.resample import resample_by_fourier

__all__ = ["departure", "opinion", "prominence"]

_HEARD_AT = 48_000  # hertz; the only rate that Zimtohrli takes
_FRAMES_A_SECOND = 20  # windows of 50 ms resolve partials, and still follow a cough
_OCTAVES = [250 * 2**step for step in range(7)]  # their edges, in hertz
_BETWEEN_PARTIALS = 0.3  # the quantile of an octave's bins that is taken as its floor
_HISS = 1e-10  # about the power of 16 bits' rounding, so that silence has a level
_HELD_FOR = 4  # hops, which make a tenth of a second
_USUAL_WITHIN = 2.0  # seconds on each side of a noise that give the usual floor


@cache
def zimtohrli() -> ModuleType:
    try:
        return import_module("zimtohrli")
    except ImportError:
        raise KamtorchError("the opinion score needs Zimtohrli: pip install zimtohrli") from None


def opinion(music: Tensor, heard: Tensor, sample_rate: int) -> float:
    """Zimtohrli's estimate of a listener's opinion, from 1 to 5.

    The clean `music` and what is `heard` are `(channels, samples)` at `sample_rate`, as played. As
    in Zimtohrli's own tools, the root mean square of the channels' distances gives one score.
    """
    both = torch.stack([music, heard], 1).detach().cpu().float()
    both = both if sample_rate == _HEARD_AT else resample_by_fourier(both, sample_rate, _HEARD_AT)
    distances = (zimtohrli().Pyohrli().distance(*pair.contiguous().numpy()) for pair in both)
    return float(zimtohrli().mos_from_zimtohrli(fmean(x**2 for x in distances) ** 0.5))


def prominence(music: Tensor, noisy: Tensor, sample_rate: int) -> float:
    """The most decibels by which an octave's floor in `noisy` exceeds `music`'s, over 0.1 s."""
    lifts = _floors(noisy, sample_rate) - _floors(music, sample_rate)
    return float(lifts.unfold(1, min(_HELD_FOR, lifts.shape[1]), 1).mean(2).max())


def departure(
    before: Tensor, after: Tensor, sample_rate: int, span: tuple[float, float]
) -> tuple[float, float, float]:
    """Background-level error in a noise's `span` of seconds: `before` repair, `after`, and nearby.

    Decibels between the floor of its strongest octave and that of the 2 s around, in either sign.
    """
    first, last = max(span[0] - _USUAL_WITHIN, 0), span[1] + _USUAL_WITHIN
    around = slice(int(first * sample_rate), int(last * sample_rate))
    old, new = (_floors(audio[:, around], sample_rate) for audio in (before, after))
    times = first + torch.arange(1, old.shape[1] + 1, dtype=torch.float64) / (2 * _FRAMES_A_SECOND)
    inside = (span[0] <= times) & (times <= span[1])
    usual = old[:, ~inside].quantile(0.5, 1, keepdim=True)
    octave = (old - usual)[:, inside].mean(1).argmax()
    old, new = ((floors - usual)[octave].abs() for floors in (old, new))
    return float(old[inside].mean()), float(new[inside].mean()), float(old[~inside].mean())


def _floors(audio: Tensor, sample_rate: int) -> Tensor:
    """The level between the partials, `(octaves, frames)`."""
    size = sample_rate // _FRAMES_A_SECOND
    frames = audio.cpu().unfold(1, size, size // 2) * torch.blackman_window(size, periodic=False)
    power = torch.fft.rfft(frames).abs().square().mean(0) / size
    edges = [hertz // _FRAMES_A_SECOND for hertz in _OCTAVES if hertz <= sample_rate / 2]
    octaves = power.tensor_split(edges, 1)[1:-1]
    return 10 * torch.stack([x.quantile(_BETWEEN_PARTIALS, 1) + _HISS for x in octaves]).log10()
