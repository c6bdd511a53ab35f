"""From estimated magnitudes to the share of each bin that is kept."""

from typing import Any

import torch
from torch import Tensor, nn

from kamtorch.ops.numerics import safe_divide, safe_power
from kamtorch.ops.wiener import ratio_shares
from kamtorch.stages.learnable import Setting, setting


class SoftMask(nn.Module):
    """S / (S + N), where N = max(X - S, 0) (Fano Yela et al. 2017, section 2).

    S and N are raised to `exponent`, which is 1 in the paper and can be learned.
    """

    def __init__(self, *args: Any, exponent: Setting = 1.0, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)  # as released, when this was `nn.Module`'s own
        self.exponent = setting(self, "exponent", exponent, 0.1, 10)

    def forward(self, mixture: Tensor, estimate: Tensor) -> Tensor:
        """Map two magnitudes `(..., bins, frames)` to a mask in [0, 1]; silence is kept."""
        share = safe_divide(estimate, torch.maximum(estimate, mixture), fallback=1)
        if not isinstance(self.exponent, Tensor) and self.exponent == 1:
            return share
        kept = safe_power(share, self.exponent)
        return kept / (kept + safe_power(1 - share, self.exponent))


class RatioMask(nn.Module):
    """Each source's share of the estimates' powers (Grais and Erdogan 2012, equation 11).

    An `exponent` of 2 gives the Wiener filter, and infinity the binary mask. It can be learned.
    """

    def __init__(self, *, exponent: Setting = 1.0) -> None:
        super().__init__()
        self.exponent = setting(self, "exponent", exponent, 0.01)

    def forward(self, estimates: Tensor) -> Tensor:
        """Map magnitudes `(batch, sources, ...)` to masks that sum to one over the sources."""
        return ratio_shares(estimates, self.exponent)
