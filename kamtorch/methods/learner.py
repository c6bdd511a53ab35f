"""From example recordings to spectral templates."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from kamtorch.errors import require_count, require_number
from kamtorch.ops.numerics import magnitude_of, safe_divide, safe_power
from kamtorch.stages import NMF, Transform


class DictionaryLearner(nn.Module):
    """Factorise the examples' joined spectrograms (Fano Yela et al. 2017, section 2).

    Every example is brought to the same level. Frames more than `silence` decibels below their
    example's loudest are left out, and beyond `most_frames` an evenly spaced choice is used.
    The magnitudes are raised to `exponent` for the fit; the templates are magnitudes again.
    """

    def __init__(
        self,
        *,
        transform: Transform,
        nmf: NMF,
        silence: float = 40.0,
        most_frames: int = 20_000,
        exponent: float = 1.0,
    ) -> None:
        super().__init__()
        self.transform = transform
        self.nmf = nmf
        self.silence = require_number("silence", silence, 1)
        self.most_frames = require_count("most_frames", most_frames)
        self.exponent = require_number("exponent", exponent, 0.5, 2)

    def forward(self, examples: Sequence[Tensor]) -> Tensor:
        """Map clips `(batch, channels, samples)` of any lengths to templates `(bins, rank)`."""
        frames = torch.cat([self._sounding_frames(example) for example in examples])
        step = -(-len(frames) // self.most_frames)
        target = safe_power(frames[::step].T[None, None], self.exponent)
        return safe_power(self.nmf(target).templates[0], 1 / self.exponent)

    def _sounding_frames(self, example: Tensor) -> Tensor:
        frames = magnitude_of(self.transform(example)).mean(1).mT.flatten(0, 1)
        levels = frames.norm(dim=1)
        is_sounding = levels >= levels.max() * 10 ** (-self.silence / 20)
        return safe_divide(frames[is_sounding], levels[is_sounding].square().mean().sqrt())
