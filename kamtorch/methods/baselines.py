"""The floor and the ceiling of an evaluation: doing nothing, and knowing the sources."""

import torch
from torch import Tensor, nn

from kamtorch.errors import KamtorchError
from kamtorch.methods.batch import as_batch
from kamtorch.methods.restorer import Restorer
from kamtorch.ops.blocks import cached_blocks
from kamtorch.ops.flags import length_mask
from kamtorch.ops.numerics import magnitude_of, without_autocast
from kamtorch.stages import STFT, Analysis, Detection, Transform

_CPU_BLOCK = 2**16  # samples masked at once, few enough to stay in the cache


class DoNothing(Restorer):
    """Find nothing and remove nothing. In a sweep over songs, every source is the whole song."""

    def __init__(self, *, transform: Transform) -> None:
        super().__init__(transform=transform, detector=nn.Identity())

    def locate(self, analysis: Analysis) -> Detection:
        flags = torch.zeros_like(analysis.valid)
        confidence = flags.to(analysis.audio.dtype)
        return Detection(flags, confidence, self.transform.first_centre, self.transform.hop)

    def disturbance(self, analysis: Analysis, disturbed: Tensor) -> Tensor:
        return torch.zeros_like(analysis.audio)


class Oracle(nn.Module):
    """Mask the mixture by the true sources: a method for evaluations only, since it needs them."""

    def __init__(self, *, transform: STFT, mask: nn.Module) -> None:
        super().__init__()
        self.transform = transform
        self.mask = mask

    @without_autocast
    def forward(self, sources: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Estimate each of `(batch, sources, channels, samples)` from their sum."""
        if sources.ndim != 4:
            raise KamtorchError(
                f"the oracle was given the shape {tuple(sources.shape)}; it needs the true "
                "sources, as (batch, sources, channels, samples)"
            )
        silenced, lengths = as_batch(sources.flatten(1, 2), lengths)
        sources, samples, hop = silenced.view_as(sources), sources.shape[-1], self.transform.hop
        # Blocks start on the frames' grid and see a window beyond each end, so no seam arises.
        margin = hop * -(-self.transform.size // hop)
        pieces = []
        growth = silenced.shape[1] * self.transform.size // hop  # from samples to spectra
        for block in cached_blocks(-(-samples // hop), hop, sources, _CPU_BLOCK, growth):
            start, stop = block.start * hop, block.stop * hop
            first = max(0, start - margin)
            piece = self._masked(sources[..., first : stop + margin])
            pieces.append(piece[..., start - first : stop - first])
        return torch.cat(pieces, -1) * length_mask(lengths, samples)[:, None, None]

    def _masked(self, sources: Tensor) -> Tensor:
        spectra = self.transform(sources)
        estimates = self.mask(magnitude_of(spectra)) * spectra.sum(1, keepdim=True)
        return self.transform.inverse(estimates, sources.shape[-1])
