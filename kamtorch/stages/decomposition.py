"""A first, rough split of a recording into music and interference."""

from typing import NamedTuple

from torch import Tensor, nn

from kamtorch.errors import require_count
from kamtorch.stages.dictionary import Dictionary
from kamtorch.stages.nmf import NMF, Factors
from kamtorch.stages.transform import Grid


class Decomposition(NamedTuple):
    """The paper's W_S, H_S and W_N, H_N."""

    music: Factors
    interference: Factors


class SemiSupervisedNMF(nn.Module):
    """Fixed interference templates, free music templates (Fano Yela et al. 2017, section 2)."""

    def __init__(self, *, dictionary: Dictionary, nmf: NMF) -> None:
        super().__init__()
        require_count("the music's rank", nmf.rank)
        self.dictionary = dictionary
        self.nmf = nmf

    def forward(self, magnitude: Tensor, grid: Grid, valid: Tensor | None = None) -> Decomposition:
        """Split `(batch, channels, bins, frames)`; `valid` flags the frames that aren't padding."""
        fixed = self.dictionary(grid)
        factors = self.nmf(magnitude, fixed, valid)
        return Decomposition(factors.select(fixed.shape[1]), factors.select(0, fixed.shape[1]))
