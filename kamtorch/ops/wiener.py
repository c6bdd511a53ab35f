"""The multichannel Wiener filter and its spatial covariances (Liutkus et al. 2014, section V-A).

Spectra are `(batch, channels, bins, frames)`, and covariances `(batch, channels, channels, bins)`.
Products run channel by channel: faster than millions of tiny matrices, and never rounded to TF32.
Conjugates are computed, since torch ignores its lazy ones inside an operator under a dispatch mode.
"""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from kamtorch.ops.backend import can_call_kernel
from kamtorch.ops.blocks import BLOCK_ELEMENTS, cached_blocks, is_worth_fusing
from kamtorch.ops.numerics import TINY, channel_mean, power_of, safe_divide, safe_power

# Added to each covariance's diagonal, which for identical channels would have no inverse.
DIFFUSE_SHARE = 1e-3
# A source that loses a cell would otherwise fade there into denormal numbers, which are slow.
LEAST_SHARE = 1e-7
ROOT_OFFSET = TINY**1.5  # 270 dB down; it keeps the gradient of a root finite


def root_of(power: Tensor) -> Tensor:
    """The magnitude that has this power."""
    return (power + ROOT_OFFSET).sqrt()


def channel_magnitude(spectrum: Tensor) -> Tensor:
    """The root of the channels' mean power, `(batch, 1, bins, frames)`."""
    if _suits_kernels(spectrum):
        return torch.ops.kamtorch.stereo_summary(spectrum, False)[0]
    if spectrum.ndim == 4 and is_worth_fusing(spectrum):
        from kamtorch.ops.cpu import spatial

        return spatial.channel_magnitude(spectrum, ROOT_OFFSET)
    return root_of(channel_mean(power_of(spectrum)))


def masked(spectrum: Tensor, mask: Tensor) -> Tensor:
    """The spectrum times a real mask, which torch would first copy as complex numbers."""
    is_usual = spectrum.ndim == 4 and mask.shape == spectrum[:, :1].shape
    is_alike = spectrum.is_complex() and mask.dtype == spectrum.real.dtype
    if is_usual and is_alike and is_worth_fusing(spectrum, mask):
        from kamtorch.ops.cpu import spatial

        return spatial.masked(spectrum, mask)
    return spectrum * mask


def ratio_shares(estimates: Tensor, exponent: float | Tensor) -> Tensor:
    """Map magnitudes `(batch, sources, ...)` to each source's share of their powers."""
    # Relative to the largest, so that a high exponent can neither overflow nor vanish.
    relative = safe_divide(estimates, estimates.amax(1, keepdim=True), fallback=1)
    if not isinstance(exponent, Tensor) and math.isinf(exponent):
        powers = (relative >= 1).to(relative.dtype)
    else:
        powers = safe_power(relative, exponent)
    return powers / powers.sum(1, keepdim=True)


def fused_images(
    mixture: Tensor, latents: list[Tensor], covariances: list[Tensor], exponent: float
) -> Iterator[Tensor] | None:
    """Yield each source's `stereo_image`, or give None where the Triton kernel does not apply."""
    shape = len(mixture), 1, *mixture.shape[2:]
    is_usual = len(covariances) == len(latents) and all(x.shape == shape for x in latents)
    if not (
        is_usual and math.isfinite(exponent) and _suits_kernels(mixture, *latents, *covariances)
    ):
        return None
    arguments = mixture, [_by_frame(x) for x in latents], covariances, exponent
    return (torch.ops.kamtorch.stereo_image(*arguments, each) for each in range(len(latents)))


def stereo_image(
    mixture: Tensor,
    latents: Sequence[Tensor],
    covariances: Sequence[Tensor],
    exponent: float,
    source: int,
) -> Tensor:
    """One `source` of `wiener_filter`, whose powers are the `ratio_shares` of the latents."""
    stacked = torch.stack([latent.mT for latent in latents], 1)
    shares = ratio_shares(stacked, exponent).clamp(min=LEAST_SHARE).mT.unbind(1)
    solved = _solve_stereo(mixture, shares, covariances)
    return _by_frame(transform_channels(covariances[source], solved) * shares[source])


def stereo_summary(source: Tensor, by_direction: bool) -> tuple[Tensor, Tensor]:
    """The `channel_magnitude`, and the sum of ss* behind `spatial_covariance`."""
    moments = _moments(directions_of(source) if by_direction else source)
    return _by_frame(root_of(channel_mean(power_of(source)))), moments.contiguous()


def whitened_power(source: Tensor, whitening: Tensor) -> Tensor:
    """The channels' mean power after `transform_channels`."""
    return _by_frame(channel_mean(power_of(transform_channels(whitening, source))))


def _by_frame(values: Tensor) -> Tensor:
    """Stored frame after frame, as the kernels read and write."""
    return values.mT.contiguous().mT


def _suits_kernels(spectrum: Tensor, *others: Tensor) -> bool:
    is_stereo = spectrum.ndim == 4 and spectrum.shape[1] == 2 and spectrum.is_complex()
    return is_stereo and can_call_kernel(spectrum, *others)


def fused_shares(latents: list[Tensor], exponent: float) -> Tensor | None:
    """Each latent's ratio mask along axis 1, or None where the compiled loop does not apply."""
    # Within these exponents, powers need no scaling to stay within float32.
    if 0.5 <= exponent <= 2 and all(x.shape[1] == 1 for x in latents) and is_worth_fusing(*latents):
        from kamtorch.ops.cpu.spatial import shares_of

        return shares_of(latents, exponent, TINY, LEAST_SHARE)
    return None


def transform_channels(matrices: Tensor, spectrum: Tensor) -> Tensor:
    """Multiply each cell's vector of channels by its bin's matrix."""
    result = spectrum[:, :1] * matrices[:, :, 0, :, None]
    for channel in range(1, spectrum.shape[1]):
        result.addcmul_(spectrum[:, channel, None], matrices[:, :, channel, :, None])
    return result


def directions_of(source: Tensor) -> Tensor:
    """Each cell's vector of channels at a length of one, or zero in silence."""
    return source * (source.shape[1] * channel_mean(power_of(source)) + TINY).rsqrt()


def spatial_covariance(source: Tensor, by_direction: bool = False) -> Tensor:
    """R: the sum of ss* over the frames, scaled to the trace of the identity.

    `by_direction` gives every cell the same weight, whatever its power.
    """
    if _suits_kernels(source):
        total = torch.ops.kamtorch.stereo_summary(source, by_direction)[1]
    elif source.shape[1] == 2 and is_worth_fusing(source):
        from kamtorch.ops.cpu.spatial import moments_of

        total = moments_of(source, TINY * by_direction)
    else:
        total = _moments(directions_of(source) if by_direction else source)
    return _normalised(total)


def magnitude_and_covariance(source: Tensor) -> tuple[Tensor, Tensor]:
    """`channel_magnitude` and `spatial_covariance`, which a GPU finds in one pass."""
    if _suits_kernels(source):
        magnitude, total = torch.ops.kamtorch.stereo_summary(source, False)
        return magnitude, _normalised(total)
    return channel_magnitude(source), spatial_covariance(source)


def _normalised(total: Tensor) -> Tensor:
    channels, trace = total.shape[1], total.diagonal(0, 1, 2).real.sum(-1)[:, None, None]
    identity = torch.eye(channels, dtype=trace.dtype, device=trace.device)[..., None]
    return total * safe_divide(torch.full_like(trace, channels), trace) + DIFFUSE_SHARE * identity


def _moments(source: Tensor) -> Tensor:
    batch, channels, bins, _ = source.shape
    # The matrix is Hermitian, so only the products below its diagonal are complex work.
    lower = source.new_zeros(batch, channels, channels, bins)
    for column in range(channels - 1):
        products = source[:, column + 1 :] * source[:, column, None].conj_physical()
        lower[:, column + 1 :, column] = products.sum(-1)
    powers = power_of(source).sum(-1)
    identity = torch.eye(channels, dtype=powers.dtype, device=powers.device)[..., None]
    return lower + lower.transpose(1, 2).conj_physical() + identity * powers[:, None]


def spatial_power(source: Tensor, covariance: Tensor) -> Tensor:
    """z = tr(R^-1 C) / I, as `(batch, 1, bins, frames)` (step 4c)."""
    # With R = LL*, this is the power of L^-1 s, which rounding cannot make negative.
    lower = torch.linalg.cholesky_ex(covariance.movedim(-1, 1)).L
    whitening = torch.linalg.inv_ex(lower).inverse.movedim(1, -1).contiguous()
    if _suits_kernels(source, whitening):
        return torch.ops.kamtorch.whitened_power(source, whitening)
    if source.shape[1] == 2 and is_worth_fusing(source, whitening):
        from kamtorch.ops.cpu import spatial

        return spatial.whitened_power(source, whitening)
    return channel_mean(power_of(transform_channels(whitening, source)))


def wiener_filter(
    mixture: Tensor, powers: Tensor | Sequence[Tensor], covariances: Sequence[Tensor]
) -> Iterator[Tensor]:
    """Yield each source's f R (sum of f R)^-1 x (equation 28), so that only one is in memory.

    The `powers`, each `(batch, 1, bins, frames)` or all along axis 1, must have a sum near one in
    every cell.
    """
    if isinstance(powers, Tensor):
        stacked, powers = powers, powers.split(1, 1)
        if mixture.shape[1] == 2 and is_worth_fusing(mixture, stacked, *covariances):
            from kamtorch.ops.cpu.spatial import image_of, solved_stereo

            solved = solved_stereo(mixture, stacked, covariances)
            for power, covariance in zip(powers, covariances, strict=True):
                yield image_of(solved, power, covariance)
            return
    solve = _solve_stereo if mixture.shape[1] == 2 else _solve
    solved = solve(mixture, list(powers), covariances)
    for power, covariance in zip(powers, covariances, strict=True):
        yield transform_channels(covariance, solved) * power


def _mixed(powers: Sequence[Tensor], weights: Sequence[Tensor]) -> Tensor:
    """The sum over the sources of a power times a weight for each bin."""
    total = powers[0] * weights[0][..., None]
    for power, weight in zip(powers[1:], weights[1:], strict=True):
        total.addcmul_(power, weight[..., None])
    return total


def _solve_stereo(
    mixture: Tensor, powers: Sequence[Tensor], covariances: Sequence[Tensor]
) -> Tensor:
    entries = [
        torch.stack([r[:, 0, 0].real, r[:, 1, 1].real, r[:, 0, 1].real, r[:, 0, 1].imag], 1)
        for r in covariances
    ]
    first, second, real, imaginary = _mixed(powers, entries).unbind(1)
    scale = (first * second - real.square() - imaginary.square()).reciprocal()
    cross = torch.complex(real, imaginary)
    left, right = mixture.unbind(1)
    rows = left * second - right * cross, right * first - left * cross.conj_physical()
    return torch.stack([(row * scale).mT for row in rows], 1).mT


def _solve(mixture: Tensor, powers: Sequence[Tensor], covariances: Sequence[Tensor]) -> Tensor:
    _, channels, bins, frames = mixture.shape
    solved = []
    for block in cached_blocks(frames, 4 * channels**2 * bins, mixture, BLOCK_ELEMENTS):
        matrices = _mixed([power[:, None, ..., block] for power in powers], covariances)
        vectors = mixture[..., block].permute(0, 3, 2, 1)[..., None]
        solved.append(torch.linalg.solve_ex(matrices.permute(0, 4, 3, 1, 2), vectors).result)
    return torch.cat(solved, 1)[..., 0].permute(0, 3, 2, 1)
