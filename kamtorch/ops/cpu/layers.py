"""The CPU's network layers, for the narrow widths at which libraries spend most time on memory.

The convolution is Winograd's F(4, 3) along time (Lavin and Gray, 2016): six products give four
frames, where twelve are usual.
"""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.cpu.lanes import LINE_BYTES, load, rectified, store
from kamtorch.ops.cpu.threads import compiled, spread
from kamtorch.ops.cpu.tiles import REGISTER_BYTES, ROWS, narrow_product, wide_product
from kamtorch.ops.cpu.vectors import aligned_rows
from kamtorch.ops.numerics import exact_matmul

Array = np.ndarray
_AT_ONCE = 16 * ROWS  # rows of one product, which share its weights in the cache
_TAPS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24


@compiled(_nrt=False)
def _product(out: Array, width: int, left: Array, starts: Array, count: int, right: Array) -> None:
    """The line `out` gets `width` products for each of `count` windows of the line `left`.

    Both `out` and `starts` need room for `ROWS` more.
    """
    lanes = REGISTER_BYTES // out.itemsize
    # Backwards, so that what the last vector spills into the next row is overwritten.
    for column in range((width - 1) // (2 * lanes) * 2 * lanes, -1, -2 * lanes):
        for row in range(0, count, ROWS):
            if width - column > lanes:
                wide_product(out, width, left, starts[row:], row, right, column)
            else:
                narrow_product(out, width, left, starts[row:], row, right, column)


@compiled(_nrt=False)
def _encode(out: Array, at: int, frames: Array, six: Array) -> None:
    """Rectify six frames, of which a negative one is silent, and transform them into `out`."""
    for i in range(0, frames.shape[1], LINE_BYTES // out.itemsize):
        a, b, c = _active(frames, six[0], i), _active(frames, six[1], i), _active(frames, six[2], i)
        d, e, f = _active(frames, six[3], i), _active(frames, six[4], i), _active(frames, six[5], i)
        store(out, 0, at + i, a * 4 - c * 5 + e)
        store(out, 1, at + i, (e - c * 4) + (d - b * 4))
        store(out, 2, at + i, (e - c * 4) - (d - b * 4))
        store(out, 3, at + i, (e - c) + (d - b) * 2)
        store(out, 4, at + i, (e - c) - (d - b) * 2)
        store(out, 5, at + i, b * 4 - d * 5 + f)


@compiled(forceinline=True, _nrt=False)
def _active(frames: Array, frame: int, at: int) -> Any:
    return rectified(load(frames, max(frame, 0), at)) * (frame >= 0)


@compiled(_nrt=False)
def _decode(out: Array, four: range, frames: Array, bias: Array, sums: Array, at: int) -> None:
    """Transform six products back into up to four frames, and add those to their inputs."""
    for i in range(0, out.shape[1], LINE_BYTES // out.itemsize):
        a, b, c = load(sums, 0, at + i), load(sums, 1, at + i), load(sums, 2, at + i)
        d, e, f = load(sums, 3, at + i), load(sums, 4, at + i), load(sums, 5, at + i)
        b, c, d, e = b + c, b - c, d + e, d - e
        results = a + b + d, c + e * 2, b + d * 4, c + e * 8 + f
        for k, frame in enumerate(four):
            store(out, frame, i, results[k] + load(bias, 0, i) + load(frames, frame, i))


@compiled()
def _residual(
    frames: Array,
    valid: Array,
    weights: Array,
    bias: Array,
    width: int,
    step: int,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Fill the groups from `start` to `stop`, each of four frames that are `step` apart."""
    count, size = frames.shape
    rows, margin = size // width, (weights.shape[1] - width) // 2
    together, spare = max(_AT_ONCE // rows, 1), ROWS * width + LINE_BYTES
    encoded = aligned_rows(6, together * (size + margin) + margin + spare, out)
    sums, six = aligned_rows(6, together * size + spare, out), np.empty(6, np.intp)
    windows = np.arange(together * rows + ROWS)
    starts = np.minimum(windows // rows, together - 1) * (size + margin) + windows % rows * width
    for first in range(start, stop, together):
        groups = range(first, min(first + together, stop))
        used = len(groups) * rows
        for group in groups:
            for k in range(6):
                frame = group // step * 4 * step + group % step + (k - 1) * step
                six[k] = frame if 0 <= frame < count and valid[frame] else -1
            _encode(encoded, (group - first) * (size + margin) + margin, frames, six)
        for k in range(6):
            _product(sums[k : k + 1], width, encoded[k : k + 1], starts, used, weights[k])
        for group in groups:
            frame = group // step * 4 * step + group % step
            four = range(frame, min(frame + 4 * step, count), step)
            _decode(out, four, frames, bias, sums, (group - first) * size)


@compiled()
def _linear(rows: Array, weights: Array, bias: Array, out: Array, start: int, stop: int) -> None:
    width, size = out.shape[1], rows.shape[1]
    sums = aligned_rows(1, (_AT_ONCE + ROWS) * width + 2 * LINE_BYTES, out)
    for first in range(start, stop, _AT_ONCE):
        count = min(_AT_ONCE, stop - first)
        starts = np.minimum(np.arange(first, first + count + ROWS), stop - 1) * size
        _product(sums, width, rows.reshape(1, -1), starts, count, weights)
        flat = out[first : first + count].reshape(-1)
        for i in range(len(flat)):
            flat[i] = sums[0, i] + bias[i]


def _panel(weights: Tensor) -> Array:
    """With its columns in whole vectors."""
    spare = -weights.shape[-1] % (REGISTER_BYTES // weights.element_size())
    return (pad(weights, (0, spare)) if spare else weights).detach().contiguous().numpy()


def linear(values: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """As torch's."""
    rows = values.detach().reshape(values.shape[:-1].numel(), weight.shape[1]).contiguous()
    out, biases = rows.new_empty(len(rows), len(weight)), bias.detach().repeat(_AT_ONCE).numpy()
    spread(partial(_linear, rows.numpy(), _panel(weight.T), biases, out.numpy()), len(rows))
    return out.view(*values.shape[:-1], -1)


def fits(values: Tensor, weight: Tensor) -> bool:
    """Whether `residual` takes these: its loop checks no bounds, and works on whole cache lines."""
    _, _, rows, width = values.shape
    is_centred = weight.shape[-1] % 2 == 1 and weight.shape[1] == width
    return is_centred and rows * width * values.element_size() % LINE_BYTES == 0


def residual(values: Tensor, valid: Tensor, weight: Tensor, bias: Tensor, step: int) -> Tensor:
    """`x + conv(relu(x) * valid)` for `(batch, frames, rows, width)`, over frames `step` apart."""
    batch, count, rows, width = values.shape
    valid, kernel = valid.expand(batch, count), weight.detach().permute(2, 3, 1, 0).flatten(1)
    taps = exact_matmul(torch.from_numpy(_TAPS).to(weight), kernel)
    layer = _panel(taps.view(6, -1, width)), bias.detach().repeat(1, rows).numpy(), width, step
    out = torch.empty_like(values, memory_format=torch.contiguous_format)
    for item, flags, part in zip(values.detach().flatten(2), valid, out.flatten(2), strict=True):
        item, flags = item.contiguous(), flags.contiguous()
        work = partial(_residual, item.numpy(), flags.numpy(), *layer, part.numpy())
        spread(work, -(-count // (4 * step)) * step)
    return out
