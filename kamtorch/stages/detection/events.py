"""What the small detectors, which need no training, have in common."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.errors import require_number
from kamtorch.ops.numerics import without_autocast
from kamtorch.regions import Region

__all__ = ["EventDetector"]

_SENSITIVITY_RANGE = 12.0  # dB that the thresholds move from sensitivity 0 to 1
_CONFIDENCE_SCALE = 6.0  # dB of margin that take the confidence most of the way to its limit
_LEVEL_STRIDE = 61  # one sample in so many gives a level; a prime, to miss any period
_LOWPASS_PERIODS = 12  # output samples that the decimating filter spans
_LOWPASS_BETA = 6.0  # of its Kaiser window: aliases are 60 dB down


class EventDetector(nn.Module):
    """Find one kind of event: `forward` measures a whole batch, and `regions` reads one excerpt.

    Args:
        sample_rate: Of the audio, in hertz.
        sensitivity: From 0 to 1. Each end moves the thresholds by 6 dB from those at 0.5.
    """

    kind: str

    def __init__(self, sample_rate: int, sensitivity: float = 0.5) -> None:
        super().__init__()
        self.sample_rate = sample_rate
        self.sensitivity = require_number("sensitivity", sensitivity, 0, 1)

    @property
    def leniency(self) -> float:
        """The decibels by which the sensitivity lowers the thresholds."""
        return (self.sensitivity - 0.5) * _SENSITIVITY_RANGE

    @property
    def shortest(self) -> float:
        """The seconds of audio without which an event cannot be told from its surroundings."""
        raise NotImplementedError

    def regions(self, audio: Tensor, measured: Tensor) -> list[Region]:
        """Find the events of one excerpt.

        Args:
            audio: `(channels, samples)`, without padding.
            measured: Its item of `forward`'s result, which still covers the padding.
        """
        raise NotImplementedError

    @torch.no_grad()
    @without_autocast
    def events(self, audio: Tensor, lengths: Tensor) -> list[list[Region]]:
        """List each excerpt's events in order, with times from the excerpt's start.

        Args:
            audio: `(batch, channels, samples)`.
            lengths: `(batch,)`, the samples of each excerpt that are not padding.
        """
        fewest = self.samples(self.shortest)
        if audio.shape[-1] < fewest:
            return [[] for _ in audio]
        return [
            sorted(self.regions(excerpt[:, :length], measured), key=tuple)
            if length >= fewest
            else []
            for excerpt, measured, length in zip(audio, self(audio), lengths.tolist(), strict=True)
        ]

    def samples(self, seconds: float) -> int:
        """The nearest whole number of samples, and at least one."""
        return max(1, round(seconds * self.sample_rate))

    def event(
        self,
        start: float,
        end: float,
        margin: float,
        audibility: float,
        low: float | None = None,
        high: float | None = None,
    ) -> Region:
        """Describe an event, which is doubtful if its margin is negative.

        Args:
            start: In seconds.
            end: In seconds.
            margin: The decibels by which it passes the tests of a sure event.
            audibility: Its decibels over what masks it.
            low: The bottom of its band in hertz, if it has one.
            high: The top of its band in hertz, if it has one.
        """
        size = abs(margin) / (abs(margin) + _CONFIDENCE_SCALE)
        return Region(
            max(start, 0.0),
            end,
            confidence=0.6 - 0.3 * size if margin < 0 else 0.7 + 0.3 * size,
            low=low,
            high=high,
            kind=self.kind,
            audibility=audibility,
            doubtful=margin < 0,
        )


def decibels(power: Tensor) -> Tensor:
    """The level of a power, finite for silence."""
    return power.clamp(min=torch.finfo(power.dtype).tiny).log10_().mul_(10)


def least(*margins: Tensor) -> Tensor:
    """The margin by which all of several tests are passed."""
    return torch.stack(margins).amin(0)


def local_power(audio: Tensor, centres: Tensor, reach: int) -> Tensor:
    """The music's power, without DC, within `reach` samples of each centre.

    It is at least the whole excerpt's, so that a faint sound does not count as loud in a rest.
    """
    sparse, steps = audio[:, ::_LEVEL_STRIDE].contiguous(), max(1, reach // _LEVEL_STRIDE)
    nearby = around(sparse, centres // _LEVEL_STRIDE, -steps, steps)
    return nearby.var(-1).mean(0).clamp(min=sparse.var(-1).mean())


def around(values: Tensor, centres: Tensor, first: int, last: int) -> Tensor:
    """Gather `(..., centres, offsets)`, from offset `first` to `last`; the ends are held."""
    places = centres[:, None] + torch.arange(first, last + 1, device=centres.device)
    return values[..., places.clamp(0, values.shape[-1] - 1)]


def running_max(values: Tensor, reach: int) -> Tensor:
    """The largest value within `reach` places along the last axis."""
    size, width = values.shape[-1], 2 * reach + 1
    values, covered = pad(values, (reach, reach), value=-torch.inf), 1
    while covered < width:  # doubling the window takes log(width) passes
        shift = min(covered, width - covered)
        values, covered = torch.maximum(values[..., :-shift], values[..., shift:]), covered + shift
    return values[..., :size]


def project_frames(audio: Tensor, basis: Tensor) -> Tensor:
    """Multiply half-overlapping frames by `basis` `(samples, outputs)`: `(..., frames, outputs)`.

    The frames are never copied out, which would cost more than the product.
    """
    hop = len(basis) // 2
    blocks = audio[..., : audio.shape[-1] // hop * hop].reshape(-1, audio.shape[-1] // hop, hop)
    first, second = (half.expand(len(blocks), -1, -1) for half in basis.to(audio).split(hop))
    projected = torch.bmm(blocks[:, :-1], first).baddbmm_(blocks[:, 1:], second)
    return projected.view(*audio.shape[:-1], *projected.shape[1:])


class Decimator(nn.Module):
    """Keep one sample in `factor` after a low-pass filter; the first lies `delay` samples in."""

    basis: Tensor

    def __init__(self, factor: int) -> None:
        super().__init__()
        self.factor, hop = factor, factor * _LOWPASS_PERIODS
        self.delay = hop // 2
        taps = torch.sinc((torch.arange(hop + 1) - self.delay) / factor) / factor
        taps = taps * torch.kaiser_window(hop + 1, periodic=False, beta=_LOWPASS_BETA)
        columns = [pad(taps, (shift, hop - 1 - shift)) for shift in range(0, hop, factor)]
        self.register_buffer("basis", torch.stack(columns, 1), persistent=False)

    def forward(self, audio: Tensor) -> Tensor:
        """Map `(..., samples)` to `(..., self.length(samples))`."""
        return project_frames(audio, self.basis).flatten(-2)

    def length(self, samples: int) -> int:
        """How many samples come out for so many."""
        return (samples // (self.factor * _LOWPASS_PERIODS) - 1) * _LOWPASS_PERIODS


def power_spectrogram(audio: Tensor, size: int, hop: int, bins: int) -> Tensor:
    """Map `(..., channels, samples)` to the channels' mean power `(..., frames, bins)`.

    A sinusoid's peak reads as its mean square. Frame `n` starts at sample `n * hop`. DC reaches
    only the first two bins.
    """
    window = torch.hann_window(size, dtype=audio.dtype, device=audio.device)
    window = window * (2 / audio.shape[-2]) ** 0.5 / window.sum()
    spectra = torch.fft.rfft(audio.unfold(-1, size, hop) * window)[..., :bins]
    # A loop over the channels, as a sum over that short axis takes several times as long.
    power = spectra.real.new_zeros(spectra.select(-3, 0).shape)
    for channel in spectra.unbind(-3):
        power.addcmul_(channel.real, channel.real).addcmul_(channel.imag, channel.imag)
    return power
