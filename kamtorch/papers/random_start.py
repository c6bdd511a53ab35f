"""The NMF of the textbooks, whose factors start as positive random noise."""

import torch
from torch import Tensor

from kamtorch.stages import NMF

#: The `_target_` that puts this NMF into a config.
RANDOM_START = f"{__name__}.RandomStartNMF"
_LEAST = 0.01  # added to uniform noise, since a multiplicative update cannot leave zero


class RandomStartNMF(NMF):
    """`NMF` with a seeded random value in every free template's bin and in every gain.

    `NMF` itself starts its gains flat and its templates around the mean spectrum.
    """

    def _free_start(self, spectrum: Tensor) -> Tensor:
        return super()._free_start(torch.ones_like(spectrum))

    def _gains_start(self, target: Tensor, fixed_count: int) -> Tensor:
        # Drawn frame by frame, so that padding changes no frame's start; the next seed keeps the
        # gains independent of the templates.
        rows = torch.ops.kamtorch.seeded_rows(target.mT, self.seed + 1, fixed_count + self.rank)
        noise = rows.T + _LEAST
        return target.sum(-1, keepdim=True) * noise / noise.sum(-1, keepdim=True)
