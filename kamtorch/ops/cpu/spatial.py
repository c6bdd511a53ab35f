"""The CPU's masks and stereo Wiener filter, each in one pass over the memory.

The loops take one item, frame after frame: a spectrum is `(channels, frames, bins)`. A Hermitian
matrix for each bin is four real rows: both diagonal entries, and the two parts of the upper one.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kamtorch.ops.blocks import fresh
from kamtorch.ops.cpu.threads import compiled, spread

_GROUP = 64  # frames that are summed apart, so that the threads' number changes no value


@compiled()
def _normalise(shares: np.ndarray, limits: np.ndarray, start: int, stop: int) -> None:
    count, _, bins = shares.shape
    silent, least, total = limits[0], limits[1], np.empty(bins, shares.dtype)
    even = shares.dtype.type(1 / count)
    for frame in range(start, stop):
        total.fill(0)
        for source in range(count):
            row = shares[source, frame]
            for f in range(bins):
                total[f] += row[f]
        for source in range(count):
            row = shares[source, frame]
            for f in range(bins):
                share = row[f] / total[f] if total[f] > silent else even
                row[f] = least if share < least else share


@compiled(inline="always")
def _times(
    a: float, b: float, c: float, d: float, x: complex, y: complex
) -> tuple[complex, complex]:
    """The matrix [[a, c + di], [c - di, b]] times (x, y), in real arithmetic, which vectorises."""
    return (
        complex(a * x.real + c * y.real - d * y.imag, a * x.imag + c * y.imag + d * y.real),
        complex(b * y.real + c * x.real + d * x.imag, b * y.imag + c * x.imag - d * x.real),
    )


@compiled()
def _solve(
    mixture: np.ndarray,
    shares: np.ndarray,
    matrices: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    count, _, bins = shares.shape
    total, one = np.empty((4, bins), shares.dtype), shares.dtype.type(1)
    first, second, real, imaginary = total[0], total[1], total[2], total[3]
    for frame in range(start, stop):
        total.fill(0)
        for source in range(count):
            for entry in range(4):
                row, share, weight = total[entry], shares[source, frame], matrices[source, entry]
                for f in range(bins):
                    row[f] += share[f] * weight[f]
        x, y, left, right = mixture[0, frame], mixture[1, frame], out[0, frame], out[1, frame]
        for f in range(bins):
            a, b, c, d = first[f], second[f], real[f], imaginary[f]
            by = one / (a * b - c * c - d * d)
            left[f], right[f] = _times(b * by, a * by, -c * by, -d * by, x[f], y[f])


@compiled()
def _image(
    solved: np.ndarray,
    share: np.ndarray,
    matrix: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    a, b, c, d = matrix[0], matrix[1], matrix[2], matrix[3]
    for frame in range(start, stop):
        x, y, left, right = solved[0, frame], solved[1, frame], out[0, frame], out[1, frame]
        by = share[frame]
        for f in range(len(by)):
            s = by[f]
            left[f], right[f] = _times(a[f] * s, b[f] * s, c[f] * s, d[f] * s, x[f], y[f])


@compiled()
def _moments(source: np.ndarray, out: np.ndarray, offset: float, start: int, stop: int) -> None:
    """With an `offset`, each cell is divided by its power plus that."""
    _, frames, bins = source.shape
    one, floor = out.dtype.type(1), out.dtype.type(offset)
    for group in range(start, stop):
        a, b, c, d = out[group, 0], out[group, 1], out[group, 2], out[group, 3]
        for frame in range(group * _GROUP, min((group + 1) * _GROUP, frames)):
            left, right = source[0, frame], source[1, frame]
            for f in range(bins):
                x, y = left[f], right[f]
                p, q = x.real * x.real + x.imag * x.imag, y.real * y.real + y.imag * y.imag
                by = one / (p + q + floor) if floor > 0 else one
                a[f] += p * by
                b[f] += q * by
                c[f] += (x.real * y.real + x.imag * y.imag) * by
                d[f] += (x.imag * y.real - x.real * y.imag) * by


@compiled()
def _whitened(
    source: np.ndarray, matrix: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    """Here `matrix` is lower triangular, and its last two rows hold the entry below."""
    a, b, c, d, half = matrix[0], matrix[1], matrix[2], matrix[3], out.dtype.type(0.5)
    for frame in range(start, stop):
        left, right, row = source[0, frame], source[1, frame], out[frame]
        for f in range(len(row)):
            x, y = left[f], right[f]
            real = c[f] * x.real - d[f] * x.imag + b[f] * y.real
            imaginary = c[f] * x.imag + d[f] * x.real + b[f] * y.imag
            first = a[f] * a[f] * (x.real * x.real + x.imag * x.imag)
            row[f] = half * (first + real * real + imaginary * imaginary)


@compiled()
def _magnitude(source: np.ndarray, offset: float, out: np.ndarray, start: int, stop: int) -> None:
    floor, each = out.dtype.type(offset), out.dtype.type(1 / len(source))
    for frame in range(start, stop):
        total = out[frame]
        total.fill(0)
        for channel in range(len(source)):
            row = source[channel, frame]
            for f in range(len(total)):
                total[f] += row[f].real * row[f].real + row[f].imag * row[f].imag
        for f in range(len(total)):
            total[f] = np.sqrt(total[f] * each + floor)


@compiled()
def _masked(source: np.ndarray, mask: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    for frame in range(start, stop):
        for channel in range(len(source)):
            row, by, result = source[channel, frame], mask[frame], out[channel, frame]
            for f in range(len(by)):
                result[f] = complex(row[f].real * by[f], row[f].imag * by[f])


def channel_magnitude(source: Tensor, offset: float) -> Tensor:
    """The root of the channels' mean power plus `offset`."""
    out = _like(source, 1, source.real.dtype)[:, 0]
    return _each(_magnitude, source, np.full(len(source), offset), out)[:, None]


def masked(source: Tensor, mask: Tensor) -> Tensor:
    """Every channel times one real mask `(batch, 1, bins, frames)`."""
    out = _like(source, source.shape[1], source.dtype)
    return _each(_masked, source, _frames(mask.expand_as(source[:, :1]))[:, 0], out)


def shares_of(latents: Sequence[Tensor], exponent: float, silent: float, least: float) -> Tensor:
    """Each `(batch, 1, bins, frames)` latent's share of their powers, along axis 1."""
    batch, _, bins, frames = torch.broadcast_shapes(*(latent.shape for latent in latents))
    shares = fresh((batch, len(latents), frames, bins), latents[0].dtype)
    for latent, place in zip(latents, shares.split(1, 1), strict=True):
        torch.pow(latent.mT.expand_as(place), exponent, out=place)
    limits = shares.new_tensor([silent**exponent, least]).numpy()
    for item in shares.numpy():
        spread(partial(_normalise, item, limits), frames)
    return shares.mT


def solved_stereo(mixture: Tensor, shares: Tensor, covariances: Sequence[Tensor]) -> Tensor:
    """(sum of f R)^-1 x, for `shares` `(batch, sources, bins, frames)`."""
    matrices = np.stack([_rows(x, x[:, 0, 1], mixture) for x in covariances], 1)
    shares = shares.expand(len(mixture), len(covariances), *mixture.shape[2:])
    return _each(_solve, mixture, _frames(shares), matrices, _like(mixture, 2, mixture.dtype))


def image_of(solved: Tensor, share: Tensor, covariance: Tensor) -> Tensor:
    """f R times what `solved_stereo` gave."""
    matrices, out = _rows(covariance, covariance[:, 0, 1], solved), _like(solved, 2, solved.dtype)
    return _each(_image, solved, _frames(share.expand_as(solved[:, :1]))[:, 0], matrices, out)


def moments_of(source: Tensor, offset: float) -> Tensor:
    """The sum of ss* over the frames, `(batch, 2, 2, bins)`."""
    batch, _, bins, frames = source.shape
    groups = source.real.new_zeros(batch, -(-frames // _GROUP), 4, bins)
    for item, out in zip(_frames(source), groups.numpy(), strict=True):
        spread(partial(_moments, item, out, offset), len(out))
    a, b, c, d = groups.sum(1).unbind(1)
    return torch.stack([a, c + 1j * d, c - 1j * d, b], 1).unflatten(1, (2, 2))


def whitened_power(source: Tensor, whitening: Tensor) -> Tensor:
    """The channels' mean power after a lower triangular matrix for each bin."""
    matrices, out = (
        _rows(whitening, whitening[:, 1, 0], source),
        _like(source, 1, source.real.dtype),
    )
    return _each(_whitened, source, matrices, out[:, 0])[:, None]


def _each(loop: Callable[..., None], spectrum: Tensor, *rest: np.ndarray | Tensor) -> Tensor:
    """Run a loop on every item; its last argument is the output."""
    *inputs, out = rest
    assert isinstance(out, Tensor)
    for item in zip(_frames(spectrum), *inputs, out.numpy(), strict=True):
        spread(partial(loop, *item), spectrum.shape[-1])
    return out.mT


def _rows(matrices: Tensor, entry: Tensor, spectrum: Tensor) -> np.ndarray:
    rows = torch.stack([matrices[:, 0, 0].real, matrices[:, 1, 1].real, entry.real, entry.imag], 1)
    # The compiled loops check no bounds, so this is where shapes that do not fit must fail.
    return rows.detach().expand(len(spectrum), 4, spectrum.shape[2]).contiguous().numpy()


def _frames(values: Tensor) -> np.ndarray:
    return values.detach().mT.contiguous().resolve_conj().numpy()


def _like(spectrum: Tensor, channels: int, dtype: torch.dtype) -> Tensor:
    return fresh((len(spectrum), channels, spectrum.shape[3], spectrum.shape[2]), dtype)
