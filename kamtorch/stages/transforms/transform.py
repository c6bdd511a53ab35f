"""What every invertible time-frequency transform offers to the other stages."""

from dataclasses import dataclass, field
from typing import TypeVar

import torch
from torch import Tensor, nn

from kamtorch.ops.flags import count_between, length_mask
from kamtorch.ops.numerics import magnitude_of

Count = TypeVar("Count", int, Tensor)


@dataclass(frozen=True)
class Grid:
    """Where a spectrogram's cells lie, so that stages can be set in seconds and hertz."""

    frequencies: Tensor  # (bins,), in hertz
    frame_rate: float  # frames a second
    bin_width: float  # hertz between bins; on a logarithmic axis, between those near 440 Hz
    bins_per_octave: int | None = None  # on a logarithmic axis only
    # The bins that a change of pitch moves: a CQT's bands at 0 Hz and Nyquist are not among them.
    pitched: slice = field(default_factory=lambda: slice(None))

    @staticmethod
    def logarithmic(
        frequencies: Tensor, frame_rate: float, bins_per_octave: int, pitched: slice = slice(None)
    ) -> "Grid":
        """A grid whose `pitched` bins rise by a constant ratio."""
        bin_width = 440 * (2 ** (1 / bins_per_octave) - 1)
        return Grid(frequencies, frame_rate, bin_width, bins_per_octave, pitched)

    def frames(self, seconds: float) -> int:
        """The number of frames that comes closest to a duration."""
        return round(seconds * self.frame_rate)


class Transform(nn.Module):
    """Maps `(batch, channels, samples)` to complex `(batch, channels, bins, frames)`, and back.

    Frame `t` is centred on sample `first_centre + t * hop`, and sees `reach` samples each way.
    Trailing zeros add frames and change none, so clips of different length can share a batch.
    """

    sample_rate: int
    hop: int
    reach: int
    first_centre: int

    @property
    def grid(self) -> Grid:
        """The spectrogram's axes."""
        raise NotImplementedError

    def inverse(self, spectrum: Tensor, samples: int) -> Tensor:
        """The signal of this many samples whose transform is closest to `spectrum`."""
        raise NotImplementedError

    def magnitude(self, spectrum: Tensor, samples: int) -> Tensor:
        """What the other stages work on: `(batch, channels, bins, frame_count(samples))`."""
        return magnitude_of(spectrum)

    def masked_inverse(self, spectrum: Tensor, mask: Tensor, samples: int) -> Tensor:
        """The signal that a mask, shaped as `magnitude` is, lets through."""
        return self.inverse(spectrum * mask, samples)

    def frame_count(self, samples: Count) -> Count:
        """How many frames see any of a signal's samples."""
        return (samples + (self.reach - self.first_centre + self.hop - 1)) // self.hop

    def cell_count(self, samples: int) -> int:
        """How many complex values the spectrum of one channel holds."""
        return len(self.grid.frequencies) * self.frame_count(samples)

    def frames_within(self, lengths: Tensor, samples: int) -> Tensor:
        """Flags `(batch, frames)` for the frames that each item would have if run alone."""
        return length_mask(self.frame_count(lengths), self.frame_count(samples))

    def frames_touching(self, flags: Tensor) -> Tensor:
        """Map sample flags `(batch, samples)` to flags for the frames that see any of them."""
        frames = torch.arange(self.frame_count(flags.shape[-1]), device=flags.device)
        centres = self.first_centre + self.hop * frames
        return count_between(flags, centres - self.reach, centres + self.reach) > 0
