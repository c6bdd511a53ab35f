"""How different two sounds are to the ear, cheaply and with gradients."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d

from kamtorch.ops.numerics import power_of
from kamtorch.stages import STFT

RATE = 44_100  # hertz
HOP = 512  # samples
_BANDS = 112  # evenly spaced in ERB, about three to an auditory filter
_EAR_KNEE = 229.0  # hertz; the ERB scale is linear below this, and logarithmic above
_TOP = 19_000.0  # hertz; the upper edge of hearing
_CROSSOVER = 1500.0  # hertz; the ear's filters ring longer below this
_FLOOR_BANDS = 16  # wide enough to hold gaps between partials
_INAUDIBLE = 1.4e-8  # power in a long window's bin of white noise 48 dB below the recording
_HISS = 2e-11  # the same at 76 dB below, so that silence has a logarithm
# The ear minds noise most in the octaves around 5 kHz, as in the weighting of ITU-R 468.
_WEIGHT_CENTRE = 5000.0  # hertz
_WEIGHT_WIDTH = 0.8  # octaves, as a standard deviation
_LEAST_WEIGHT = 0.1  # of the peak, so that every band counts a little
_PATCH = 5  # frames and bands over which texture is compared
_SMOOTH = 0.4  # squared nepers of power; patches that vary less than this count as alike


class Differences(NamedTuple):
    """For each frame of `HOP` samples. A hole counts as much as a noise does."""

    level: Tensor  # between the bands' levels, in squared nepers of power
    texture: Tensor  # one less their local correlation, as in SSIM
    floor: Tensor  # between the levels of what lies between the partials


class PerceptualLoss(nn.Module):
    """Compares log-band spectrograms of signals `(samples,)` at about unit level."""

    low: Tensor
    high: Tensor
    wide: Tensor
    band_weights: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.long = STFT(sample_rate=RATE, window=2048 / RATE, shape="blackman")
        self.short = STFT(sample_rate=RATE, window=1024 / RATE, overlap=0.5)
        centres = _erb_spaced(40, _BANDS)
        is_low = centres[1:-1] < _CROSSOVER
        self.register_buffer("low", _triangles(self.long, centres)[:, is_low])
        self.register_buffer("high", _triangles(self.short, centres)[:, ~is_low])
        self.register_buffer("wide", _triangles(self.long, _erb_spaced(150, _FLOOR_BANDS)))
        octaves = (centres[1:-1] / _WEIGHT_CENTRE).log2() / _WEIGHT_WIDTH
        band_weights = _LEAST_WEIGHT + (-octaves.square() / 2).exp()
        self.register_buffer("band_weights", band_weights / band_weights.sum())

    def forward(self, heard: Tensor, clean: Tensor) -> Differences:
        (ours, our_floor), (true, true_floor) = self._levels(heard), self._levels(clean)
        means = [_local(x) for x in (ours, true)]
        spreads = [
            (_local(x.square()) - mean.square()).clamp(min=1e-4).sqrt()
            for x, mean in zip((ours, true), means, strict=True)
        ]
        shared = _local(ours * true) - means[0] * means[1]
        alike = (shared + _SMOOTH) / (spreads[0] * spreads[1] + _SMOOTH)
        return Differences(
            (ours - true).square() @ self.band_weights,
            (1 - alike).clamp(min=0) @ self.band_weights,
            (our_floor - true_floor).abs().mean(-1),
        )

    def _levels(self, audio: Tensor) -> tuple[Tensor, Tensor]:
        frames = len(audio) // HOP
        # Both now have frame `t` centred on the end of hop `t`.
        long = power_of(self.long(audio).mT[2 : frames + 2])
        short = power_of(self.short(audio).mT[1 : frames + 1]) / 2
        bands = torch.cat([long @ self.low, short @ self.high], -1).add(_INAUDIBLE).log()
        # Levels near zero keep the variances exact.
        return bands + 14, (long + _HISS).log() @ self.wide


def _erb_spaced(lowest: float, bands: int) -> Tensor:
    ends = (torch.tensor([lowest, _TOP]) / _EAR_KNEE).log1p().tolist()
    return _EAR_KNEE * torch.linspace(ends[0], ends[1], bands + 2).expm1()


def _triangles(stft: STFT, centres: Tensor) -> Tensor:
    widths = ((centres[2:] - centres[:-2]) / 2).clamp(min=stft.grid.bin_width)
    weights = (1 - (stft.frequencies[:, None] - centres[1:-1]).abs() / widths).clamp(min=0)
    return weights / weights.sum(0)


def _local(values: Tensor) -> Tensor:
    return avg_pool2d(values[None], _PATCH, 1, _PATCH // 2, count_include_pad=False)[0]
