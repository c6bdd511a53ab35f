"""A constant-Q transform whose magnitudes are averaged over time."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.errors import require_number
from kamtorch.ops.numerics import is_plain_cpu
from kamtorch.stages.transforms.cqt import CQT
from kamtorch.stages.transforms.transform import Grid, Transform


class PooledCQT(Transform):
    """Offer a CQT to the other stages in frames of about `step` seconds; 0 keeps its full raster.

    The raster is as dense as the highest bin needs, which is far more than a search does. The
    spectrum stays on it, while `magnitude`, the masks and the grid count pooled frames. A frame
    counts as seeing only the body of its longest window: the faint tails would mark most of a
    second around each region as disturbed.

    >>> pooled = PooledCQT(cqt=CQT(sample_rate=44100), step=0.006)
    >>> pooled.magnitude(pooled(torch.zeros(1, 1, 44100)), 44100).shape
    torch.Size([1, 1, 236, 178])
    """

    def __init__(self, *, cqt: CQT, step: float) -> None:
        super().__init__()
        self.cqt = cqt
        self.sample_rate = cqt.sample_rate
        self.size = max(1, cqt.grid.frames(require_number("step", step, 0, 1)))
        self.hop = self.size * cqt.hop
        self.reach = cqt.half_window + self.hop // 2
        # The frame of the raster that begins pooled frame 0, which is the first to see the signal.
        self._first = cqt.slicing.margin - cqt.half_window // cqt.hop - self.size + 2
        self.first_centre = cqt.first_centre + (2 * self._first + self.size - 1) * cqt.hop // 2

    @property
    def grid(self) -> Grid:
        cqt = self.cqt
        rate = self.sample_rate / self.hop
        return Grid.logarithmic(cqt.frequencies, rate, cqt.bins_per_octave, cqt.pitched)

    def forward(self, audio: Tensor) -> Tensor:
        """Map `(..., samples)` to the complex raster `(..., bins, columns)`."""
        return self.cqt(audio)

    def inverse(self, spectrum: Tensor, samples: int) -> Tensor:
        """Map the complex raster to `(..., samples)`."""
        return self.cqt.inverse(spectrum, samples)

    def cell_count(self, samples: int) -> int:
        return self.cqt.cell_count(samples)

    def magnitude(self, spectrum: Tensor, samples: int) -> Tensor:
        columns = _columns(spectrum, self._first, self.frame_count(samples) * self.size)
        return super().magnitude(columns, samples).unflatten(-1, (-1, self.size)).mean(-1)

    def masked_inverse(self, spectrum: Tensor, mask: Tensor, samples: int) -> Tensor:
        if not is_plain_cpu(spectrum, mask):
            return self._masked_stretch(spectrum, mask, 0, samples)
        # A repair's mask is zero nearly everywhere, so a CPU inverts only the stretches it covers.
        signal = mask.new_zeros(*spectrum.shape[:-2], samples)
        longest_gap = math.ceil(self.cqt.slicing.core / self.size)
        for item, weights in enumerate(mask):
            frames = weights.flatten(0, -2).ne(0).any(0).nonzero()[:, 0]
            cuts = (frames.diff() > longest_gap).nonzero()[:, 0] + 1
            for run in frames.tensor_split(cuts) if len(frames) else ():
                first, last = int(run[0]), int(run[-1])
                stretch = weights[..., first : last + 1]
                signal[item] += self._masked_stretch(spectrum[item], stretch, first, samples)
        return signal

    def _masked_stretch(self, spectrum: Tensor, mask: Tensor, first: int, samples: int) -> Tensor:
        """Invert under a mask that starts at frame `first`, interpolated between its centres."""
        lead = self.size // 2
        shares = torch.arange(self.size, device=mask.device, dtype=mask.dtype)
        shares = (shares + lead - (self.size - 1) / 2) / self.size
        padded = pad(mask, (1, 1))[..., None]
        weights = torch.lerp(padded[..., :-1, :], padded[..., 1:, :], shares).flatten(-2)
        start = self._first + (first - 1) * self.size + lead
        masked = _columns(spectrum, start, weights.shape[-1]) * weights
        return self.cqt.inverse_from(masked, start, samples)


def _columns(spectrum: Tensor, start: int, count: int) -> Tensor:
    """`count` columns from `start` on; those outside the raster see no signal, and are zero."""
    before, after = max(0, -start), max(0, start + count - spectrum.shape[-1])
    inside = spectrum[..., start + before : start + count - after]
    return pad(inside, (before, after)) if before or after else inside
