"""The stereo Wiener filter on CUDA, and what is observed of its sources, each in one pass."""

from collections.abc import Sequence

import torch
from torch import Tensor

from kamtorch.ops import wiener
from kamtorch.ops.cuda import launching
from kamtorch.ops.numerics import TINY

_TILE = {"rows": 4, "columns": 128}  # frames and bins that a program holds at once
_GROUP = 64  # frames whose moments one program adds up; the groups are then added in order
_MOST_SOURCES = 16  # the kernel is unrolled over them
_EXAMPLE_FRAMES = 5  # more than one tile


def _pairs(spectrum: Tensor) -> Tensor:
    """Complex `(..., bins, frames)` as real numbers, frame after frame."""
    return torch.view_as_real(spectrum.resolve_conj().mT.contiguous())


def _programs(spectrum: Tensor, frames_each: int) -> int:
    batch, _, bins, frames = spectrum.shape
    return batch * launching.tiles(frames, frames_each) * launching.tiles(bins, _TILE["columns"])


def image_by_kernel(
    mixture: Tensor,
    latents: Sequence[Tensor],
    covariances: Sequence[Tensor],
    exponent: float,
    source: int,
) -> Tensor:
    """`wiener.stereo_image`."""
    from kamtorch.ops.cuda.wiener_kernel import image

    pairs = _pairs(mixture)
    result = torch.empty_like(pairs)
    launching.launch(
        image,
        _programs(mixture, _TILE["rows"]),
        pairs,
        tuple(latent.mT.contiguous() for latent in latents),
        torch.view_as_real(torch.stack(list(covariances), 1).contiguous()),
        *(result, mixture.shape[3], mixture.shape[2], source, float(exponent)),
        *(TINY, TINY if exponent < 1 else 0.0, wiener.LEAST_SHARE),
        **_TILE,
    )
    return torch.view_as_complex(result).mT


def summary_by_kernel(source: Tensor, by_direction: bool) -> tuple[Tensor, Tensor]:
    """`wiener.stereo_summary`."""
    from kamtorch.ops.cuda.wiener_kernel import summary

    pairs, (batch, _, bins, frames) = _pairs(source), source.shape
    magnitude = pairs.new_empty(batch, 1, frames, bins)
    groups = pairs.new_empty(batch, launching.tiles(frames, _GROUP), 4, bins)
    launching.launch(
        summary,
        _programs(source, _GROUP),
        *(pairs, magnitude, groups, frames, bins, TINY, wiener.ROOT_OFFSET),
        by_direction=by_direction,
        group=_GROUP,
        **_TILE,
    )
    left, right, real, imaginary = groups.sum(1).unbind(1)
    zero = torch.zeros_like(left)
    parts = (left, real, real, right), (zero, imaginary, -imaginary, zero)
    return magnitude.mT, torch.complex(*(torch.stack(x, 1) for x in parts)).unflatten(1, (2, 2))


def power_by_kernel(source: Tensor, whitening: Tensor) -> Tensor:
    """`wiener.whitened_power`."""
    from kamtorch.ops.cuda.wiener_kernel import whitened_power

    pairs, (batch, _, bins, frames) = _pairs(source), source.shape
    matrices = torch.view_as_real(whitening.resolve_conj().contiguous())
    result = pairs.new_empty(batch, 1, frames, bins)
    programs = _programs(source, _TILE["rows"])
    launching.launch(whitened_power, programs, pairs, matrices, result, frames, bins, **_TILE)
    return result.mT


def _sizes(spectrum: Tensor, *more: object) -> tuple | None:
    _, channels, bins, frames = spectrum.shape
    is_fit = spectrum.dtype == torch.complex64 and 2 * channels * bins * frames < 2**31
    return (bins, *more) if is_fit else None


def _image_sizes(
    mixture: Tensor, latents: Sequence[Tensor], _: object, exponent: float, source: int
) -> tuple | None:
    return _sizes(mixture, len(latents), exponent) if len(latents) <= _MOST_SOURCES else None


def _spectrum(generator: torch.Generator, bins: int, frames: int = _EXAMPLE_FRAMES) -> Tensor:
    return torch.randn(2, 2, frames, bins, dtype=torch.complex64, generator=generator).mT


def _image_example(generator: torch.Generator, bins: int, count: int, exponent: float) -> tuple:
    latents = torch.randn(count, 2, 1, _EXAMPLE_FRAMES, bins, generator=generator).clamp(min=0).mT
    covariances = [wiener.spatial_covariance(_spectrum(generator, bins, 16)) for _ in latents]
    return _spectrum(generator, bins), list(latents), covariances, exponent, count - 1


IMAGE = launching.Kernel(
    "Wiener filter", image_by_kernel, wiener.stereo_image, _image_sizes, _image_example, 2e-5
)
SUMMARY = launching.Kernel(
    "spatial covariance",
    summary_by_kernel,
    wiener.stereo_summary,
    _sizes,
    lambda generator, bins, by_direction: (_spectrum(generator, bins, _GROUP + 1), by_direction),
    2e-5,
)
POWER = launching.Kernel(
    "spatial power",
    power_by_kernel,
    wiener.whitened_power,
    lambda source, _: _sizes(source),
    lambda generator, bins: (_spectrum(generator, bins), _spectrum(generator, bins, 2).mT),
    2e-5,
)
