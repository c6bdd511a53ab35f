"""The separation step of backfitting for audio (Liutkus et al. 2014, algorithm 2)."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from kamtorch.ops import wiener
from kamtorch.stages.learnable import Setting
from kamtorch.stages.separation.backfitting import Parameters, Separation
from kamtorch.stages.separation.masks import RatioMask


class MaskSeparation(Separation):
    """Share each cell of a spectrum `(batch, channels, bins, frames)` out, alike in all channels.

    Latents are magnitudes `(batch, 1, bins, frames)`: the roots of the paper's z and f, which have
    the same medians. Shares go by the latents raised to `exponent`; 2 is the Wiener filter.
    """

    def __init__(self, *, exponent: Setting = 2.0) -> None:
        super().__init__()
        self.mask = RatioMask(exponent=exponent)

    def start(self, mixture: Tensor, count: int) -> Parameters:
        """The whole mixture: a common factor changes no share, and fits stay on its scale."""
        return self.observe(mixture)

    def observe(self, source: Tensor) -> Parameters:
        return Parameters(wiener.channel_magnitude(source))

    def forward(self, mixture: Tensor, parameters: Sequence[Parameters]) -> Iterator[Tensor]:
        """Equation 28, which without covariances is a mask."""
        latents = [each.latent for each in parameters]
        covariances = [each.spatial for each in parameters if each.spatial is not None]
        shares: Tensor | Sequence[Tensor]
        is_ratio = type(self.mask) is RatioMask and not isinstance(self.mask.exponent, Tensor)
        exponent = self.mask.exponent
        if (
            is_ratio
            and (images := wiener.fused_images(mixture, latents, covariances, exponent)) is not None
        ):
            return images
        if is_ratio and (stacked := wiener.fused_shares(latents, exponent)) is not None:
            shares = stacked if covariances else stacked.split(1, 1)
        else:
            # Stacked frame by frame, as the transform lays the spectrum out.
            stacked = torch.stack([latent.mT for latent in latents], 1)
            shares = self.mask(stacked).clamp(min=wiener.LEAST_SHARE).mT.unbind(1)
        if covariances:
            return wiener.wiener_filter(mixture, shares, covariances)
        return (wiener.masked(mixture, share) for share in shares)


class WienerSeparation(MaskSeparation):
    """The paper's filter: each source also has a covariance of the channels at each frequency."""

    def observe(self, source: Tensor) -> Parameters:
        """Steps 4a to 4c."""
        if source.shape[1] == 1:
            return super().observe(source)
        covariance = wiener.spatial_covariance(source, by_direction=True)
        return Parameters(wiener.root_of(wiener.spatial_power(source, covariance)), covariance)


class WeightedWienerSeparation(MaskSeparation):
    """The multichannel filter for sources that rest: a covariance weighs each frame by its power.

    Latents are plain magnitudes, so that a model may compare them with the mixture's.
    """

    def observe(self, source: Tensor) -> Parameters:
        if source.shape[1] == 1:
            return super().observe(source)
        return Parameters(*wiener.magnitude_and_covariance(source))
