"""The separation step of backfitting for audio (Liutkus et al. 2014, algorithm 2)."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from kamtorch.ops.numerics import TINY
from kamtorch.ops.wiener import power_of, spatial_covariance, spatial_power, wiener_filter
from kamtorch.stages.backfitting import Parameters, Separation
from kamtorch.stages.masks import RatioMask

# A source that loses a cell would otherwise fade there into denormal numbers, which are slow.
_LEAST_SHARE = 1e-7


class WienerSeparation(Separation):
    """Share each cell of a spectrum `(batch, channels, bins, frames)` among the sources.

    Latents are magnitudes `(batch, 1, bins, frames)`: the roots of the paper's z and f, which have
    the same medians. An `exponent` of 2 is the Wiener filter. With `spatial`, each source has a
    covariance between the channels at each frequency; without, the channels share one mask.
    """

    def __init__(self, *, exponent: float = 2.0, spatial: bool = True) -> None:
        super().__init__()
        self.mask = RatioMask(exponent=exponent)
        self.spatial = spatial

    def start(self, mixture: Tensor, count: int) -> Parameters:
        """Equal shares have equal covariances, so their common scale cancels out of the filter.

        Each source starts as the whole mixture, which puts its fit on the mixture's scale.
        """
        return self.observe(mixture)

    def observe(self, source: Tensor) -> Parameters:
        """Steps 4a to 4c."""
        if self.spatial and source.shape[1] > 1:
            covariance = spatial_covariance(source)
            return Parameters(_root(spatial_power(source, covariance)), covariance)
        return Parameters(channel_magnitude(source))

    def forward(self, mixture: Tensor, parameters: Sequence[Parameters]) -> Iterator[Tensor]:
        """Equation 28."""
        # Stacked frame by frame, as the transform lays the spectrum out.
        latents = torch.stack([each.latent.mT for each in parameters], 1)
        shares = self.mask(latents).clamp(min=_LEAST_SHARE).mT.unbind(1)
        covariances = [each.spatial for each in parameters if each.spatial is not None]
        if covariances:
            return wiener_filter(mixture, shares, covariances)
        return (mixture * share for share in shares)


def channel_magnitude(spectrum: Tensor) -> Tensor:
    """The root of the channels' mean power, `(batch, 1, bins, frames)`."""
    power = power_of(spectrum)
    return _root(power if power.shape[1] == 1 else power.mT.mean(1, keepdim=True).mT)


def _root(power: Tensor) -> Tensor:
    return (power + TINY**1.5).sqrt()  # the offset, 270 dB down, keeps the gradient finite
