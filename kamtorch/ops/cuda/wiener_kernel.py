"""Kernels over stereo spectra `(batch, 2, frames, bins, 2)`: the last axis is real and imaginary.

A matrix for each bin is `(2, 2, bins, 2)`. Each program takes a tile of frames and bins.
"""

# Triton has no lists, so tuples grow.
# mypy: disable-error-code="assignment, misc"

import triton
import triton.language as tl


@triton.jit
def _tile(frames: int, bins: int, rows: tl.constexpr, columns: tl.constexpr) -> tl.tuple:
    """This program's item, its place among the item's runs of `rows` frames, and its bins."""
    across, down = tl.cdiv(bins, columns), tl.cdiv(frames, rows)
    item = (tl.program_id(0) // (across * down)).to(tl.int64)
    column = tl.program_id(0) % across * columns + tl.arange(0, columns)[None, :]
    return item, tl.program_id(0) // across % down, column


@triton.jit
def load_complex(pairs: tl.tensor, places: tl.tensor, mask: tl.tensor) -> tl.tuple:
    """The real and imaginary parts at `places`, a matrix of indices of complex numbers."""
    parts = 2 * places[:, :, None] + tl.arange(0, 2)[None, None, :]
    return tl.split(tl.load(pairs + parts, mask[:, :, None], 0.0))


@triton.jit
def store_complex(
    pairs: tl.tensor, places: tl.tensor, real: tl.tensor, imaginary: tl.tensor, mask: tl.tensor
) -> None:
    """The inverse of `load_complex`."""
    parts = 2 * places[:, :, None] + tl.arange(0, 2)[None, None, :]
    tl.store(pairs + parts, tl.join(real, imaginary), mask[:, :, None])


@triton.jit
def _channels(spectrum: tl.tensor, size: int, cell: tl.tensor, mask: tl.tensor) -> tl.tuple:
    """Both parts of the left channel, then of the right, which lies `size` cells later."""
    left_real, left_imaginary = load_complex(spectrum, cell, mask)
    right_real, right_imaginary = load_complex(spectrum, size + cell, mask)
    return left_real, left_imaginary, right_real, right_imaginary


@triton.jit
def _hermitian(matrices: tl.tensor, column: tl.tensor, bins: int) -> tl.tuple:
    """(a, b, c, d) of each bin's matrix [[a, c + di], [c - di, b]]."""
    entry = matrices + 2 * tl.minimum(column, bins - 1)
    upper = entry + 2 * bins
    return tl.load(entry), tl.load(entry + 6 * bins), tl.load(upper), tl.load(upper + 1)


@triton.jit
def _times(a: tl.tensor, b: tl.tensor, c: tl.tensor, d: tl.tensor, vector: tl.tuple) -> tl.tuple:
    """Such a matrix times a vector of `_channels`."""
    x_real, x_imaginary, y_real, y_imaginary = vector
    return (
        a * x_real + c * y_real - d * y_imaginary,
        a * x_imaginary + c * y_imaginary + d * y_real,
        b * y_real + c * x_real + d * x_imaginary,
        b * y_imaginary + c * x_imaginary - d * x_real,
    )


@triton.jit(do_not_specialize=["frames", "bins", "source"])
def image(
    mixture: tl.tensor,
    latents: tl.tuple,
    covariances: tl.tensor,
    result: tl.tensor,
    frames: int,
    bins: int,
    source: int,
    exponent: float,
    silent: float,
    least_ratio: float,
    least_share: float,
    rows: tl.constexpr,
    columns: tl.constexpr,
) -> None:
    """One source's f R (sum of f R)^-1 x, where f is each latent's share (equation 28)."""
    count: tl.constexpr = len(latents)
    item, run, column = _tile(frames, bins, rows, columns)
    frame, size = run * rows + tl.arange(0, rows)[:, None], frames * bins
    cell, inside = frame * bins + column, (frame < frames) & (column < bins)
    covariances += item * count * 8 * bins

    magnitudes, largest = (), tl.zeros((rows, columns), tl.float32)
    for each in tl.static_range(count):
        magnitudes += (tl.load(latents[each] + item * size + cell, inside, 0.0),)
        largest = tl.maximum(largest, magnitudes[each])
    powers, total = (), tl.zeros_like(largest)
    for each in tl.static_range(count):
        ratio = tl.where(largest > silent, magnitudes[each] / tl.maximum(largest, silent), 1.0)
        powers += (tl.exp2(exponent * tl.log2(tl.maximum(ratio, least_ratio))),)
        total += powers[each]
    own = tl.zeros_like(largest)
    a, b, c, d = own, own, own, own
    for each in tl.static_range(count):
        share = tl.maximum(powers[each] / total, least_share)
        matrix = _hermitian(covariances + each * 8 * bins, column, bins)
        a, b = a + share * matrix[0], b + share * matrix[1]
        c, d = c + share * matrix[2], d + share * matrix[3]
        own = tl.where(each == source, share, own)

    solved = _times(b, a, -c, -d, _channels(mixture + item * 4 * size, size, cell, inside))
    scale = own / (a * b - c * c - d * d)
    a, b, c, d = _hermitian(covariances + source * 8 * bins, column, bins)
    parts = _times(a, b, c, d, solved)
    result += item * 4 * size
    store_complex(result, cell, scale * parts[0], scale * parts[1], inside)
    store_complex(result, size + cell, scale * parts[2], scale * parts[3], inside)


@triton.jit(do_not_specialize=["frames", "bins"])
def summary(
    source: tl.tensor,
    magnitude: tl.tensor,
    moments: tl.tensor,
    frames: int,
    bins: int,
    silent: float,
    root_offset: float,
    by_direction: tl.constexpr,
    group: tl.constexpr,
    rows: tl.constexpr,
    columns: tl.constexpr,
) -> None:
    """Each cell's magnitude, and (a, b, c, d) of the sum of ss* over each `group` of frames."""
    item, run, column = _tile(frames, bins, group, columns)
    size, a = frames * bins, tl.zeros((rows, columns), tl.float32)
    b, c, d = a, a, a
    for start in range(run * group, tl.minimum((run + 1) * group, frames), rows):
        frame = start + tl.arange(0, rows)[:, None]
        cell, inside = frame * bins + column, (frame < frames) & (column < bins)
        x_real, x_imaginary, y_real, y_imaginary = _channels(
            source + item * 4 * size, size, cell, inside
        )
        left = x_real * x_real + x_imaginary * x_imaginary
        right = y_real * y_real + y_imaginary * y_imaginary
        tl.store(magnitude + item * size + cell, tl.sqrt((left + right) / 2 + root_offset), inside)
        weight = 1 / (left + right + silent) if by_direction else 1.0
        a, b = a + weight * left, b + weight * right
        c += weight * (x_real * y_real + x_imaginary * y_imaginary)
        d += weight * (x_imaginary * y_real - x_real * y_imaginary)
    sums, moments = (a, b, c, d), moments + (item * tl.cdiv(frames, group) + run) * 4 * bins
    for entry in tl.static_range(4):
        tl.store(moments + entry * bins + column, tl.sum(sums[entry], 0)[None, :], column < bins)


@triton.jit(do_not_specialize=["frames", "bins"])
def whitened_power(
    source: tl.tensor,
    matrices: tl.tensor,
    result: tl.tensor,
    frames: int,
    bins: int,
    rows: tl.constexpr,
    columns: tl.constexpr,
) -> None:
    """The channels' mean power, after each cell is multiplied by its bin's matrix."""
    item, run, column = _tile(frames, bins, rows, columns)
    frame, size = run * rows + tl.arange(0, rows)[:, None], frames * bins
    cell, inside = frame * bins + column, (frame < frames) & (column < bins)
    x_real, x_imaginary, y_real, y_imaginary = _channels(
        source + item * 4 * size, size, cell, inside
    )
    power = tl.zeros((rows, columns), tl.float32)
    for channel in tl.static_range(2):
        a, b, c, d = _channels(
            matrices + (2 * item + channel) * 4 * bins, bins, column, column < bins
        )
        real = a * x_real - b * x_imaginary + c * y_real - d * y_imaginary
        imaginary = a * x_imaginary + b * x_real + c * y_imaginary + d * y_real
        power += real * real + imaginary * imaginary
    tl.store(result + item * size + cell, power / 2, inside)
