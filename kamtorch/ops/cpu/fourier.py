"""The CPU's short-time Fourier transform, with one frame in each lane of a vector.

No butterfly then crosses lanes, and a frame goes from the signal to its power within the cache. A
real frame is taken as half as many complex numbers, which are decimated in frequency, in place.
"""

from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kamtorch.ops.blocks import fresh
from kamtorch.ops.cpu.lanes import LINE_BYTES, broadcast, load, store, transpose
from kamtorch.ops.cpu.threads import compiled, spread
from kamtorch.ops.cpu.vectors import aligned_rows

Array = np.ndarray
_INLINE = {"forceinline": True, "_nrt": False}  # counting references would cost more than the work


@compiled(**_INLINE)
def _cell(cells: Array, place: int) -> Any:
    return load(cells, 2 * place, 0), load(cells, 2 * place + 1, 0)


@compiled(**_INLINE)
def _put(cells: Array, place: int, real: Any, imaginary: Any, turns: Array, turn: int) -> None:
    """Store a number times `turns[turn]`."""
    cosine, sine = broadcast(turns, turn, 0), broadcast(turns, turn, 1)
    store(cells, 2 * place, 0, real * cosine - imaginary * sine)
    store(cells, 2 * place + 1, 0, real * sine + imaginary * cosine)


@compiled(**_INLINE)
def _two(cells: Array, at: int, span: int, turns: Array, turn: int) -> None:
    (ar, ai), (br, bi) = _cell(cells, at), _cell(cells, at + span)
    _put(cells, at, ar + br, ai + bi, turns, 0)
    _put(cells, at + span, ar - br, ai - bi, turns, turn)


@compiled(**_INLINE)
def _four(cells: Array, at: int, span: int, turns: Array, turn: int) -> None:
    (ar, ai), (br, bi) = _cell(cells, at), _cell(cells, at + span)
    (cr, ci), (dr, di) = _cell(cells, at + 2 * span), _cell(cells, at + 3 * span)
    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
    br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
    store(cells, 2 * at, 0, ar + br)
    store(cells, 2 * at + 1, 0, ai + bi)
    _put(cells, at + span, cr + di, ci - dr, turns, turn)
    _put(cells, at + 2 * span, ar - br, ai - bi, turns, 2 * turn)
    _put(cells, at + 3 * span, cr - di, ci + dr, turns, 3 * turn)


@compiled(**_INLINE)
def _odd(
    cells: Array, at: int, span: int, turns: Array, turn: int, radix: int, pairs: Array
) -> None:
    """Any odd radix, through the sums and differences of mirrored inputs."""
    first = total_r, total_i = _cell(cells, at)
    for j in range(1, radix // 2 + 1):
        (ar, ai), (br, bi) = _cell(cells, at + j * span), _cell(cells, at + (radix - j) * span)
        _put(pairs, j, ar + br, ai + bi, turns, 0)
        _put(pairs, radix - j, ar - br, ai - bi, turns, 0)
        total_r, total_i = total_r + ar + br, total_i + ai + bi
    _put(cells, at, total_r, total_i, turns, 0)
    step, zero = len(turns) // radix, broadcast(turns, 0, 1)
    for k in range(1, radix // 2 + 1):
        (ar, ai), br, bi, angle = first, zero, zero, 0
        for j in range(1, radix // 2 + 1):
            angle += k * step - (len(turns) if angle + k * step >= len(turns) else 0)
            cosine, sine = broadcast(turns, angle, 0), broadcast(turns, angle, 1)
            (sr, si), (dr, di) = _cell(pairs, j), _cell(pairs, radix - j)
            ar, ai, br, bi = ar + cosine * sr, ai + cosine * si, br + sine * dr, bi + sine * di
        _put(cells, at + k * span, ar - bi, ai + br, turns, k * turn)
        _put(cells, at + (radix - k) * span, ar + bi, ai - br, turns, (radix - k) * turn)


@compiled(_nrt=False)
def _decimate(cells: Array, radices: Array, turns: Array, pairs: Array) -> None:
    size = count = len(turns) // 2
    for radix in radices:
        span, stride = size // radix, len(turns) // size
        for block in range(0, count, size):
            for j in range(span):
                if radix == 4:
                    _four(cells, block + j, span, turns, j * stride)
                elif radix == 2:
                    _two(cells, block + j, span, turns, j * stride)
                else:
                    _odd(cells, block + j, span, turns, j * stride, radix, pairs)
        size = span


@compiled(_nrt=False)
def _gather(cells: Array, line: Array, start: int, hop: int, window: Array, square: Array) -> None:
    """Half of the windowed frames from sample `start` on, which are silent beyond the `line`."""
    lanes, samples = len(square), line.shape[1]
    for at in range(0, window.shape[1], lanes):
        taper = load(window, 0, at)
        for lane in range(lanes):
            first = start + lane * hop + at
            if 0 <= first <= samples - lanes:
                store(square, lane, 0, load(line, 0, first) * taper)
            else:
                for i in range(lanes):
                    is_inside = 0 <= first + i < samples
                    square[lane, i] = line[0, first + i] * window[0, at + i] if is_inside else 0
        transpose(cells, at, 0, square, 0, 0)


@compiled(_nrt=False)
def _untangle(
    bins: Array, count: int, cells: Array, places: Array, turns: Array, is_power: bool
) -> None:
    """The real frames' first bins, or their power added to what is there."""
    for k in range(count):
        (ar, ai), (br, bi) = _cell(cells, places[k]), _cell(cells, places[-1 - k])
        cosine, sine = broadcast(turns, k, 0), broadcast(turns, k, 1)
        real = ar + br + cosine * (ai + bi) + sine * (ar - br)
        imaginary = ai - bi + sine * (ai + bi) - cosine * (ar - br)
        if is_power:
            store(bins, k, 0, load(bins, k, 0) + real * real + imaginary * imaginary)
        else:
            store(bins, 2 * k, 0, real)
            store(bins, 2 * k + 1, 0, imaginary)


@compiled()
def _transform(
    lines: Array,
    window: Array,
    hop: int,
    lead: int,
    plan: tuple[Array, Array, Array],
    is_power: bool,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Fill the groups of frames from `start` to `stop`."""
    (radices, places, turns), (frames, width) = plan, out.shape
    lanes, count = LINE_BYTES // out.itemsize, width if is_power else width // 2
    cells, bins = aligned_rows(window.shape[1], lanes, out), aligned_rows(width, lanes, out)
    square, pairs = aligned_rows(lanes, lanes, out), aligned_rows(2 * radices.max(), lanes, out)
    for first in range(start * lanes, stop * lanes, lanes):
        if is_power:
            bins.fill(0)
        for line in range(len(lines)):
            _gather(cells, lines[line : line + 1], first * hop - lead, hop, window, square)
            _decimate(cells, radices, turns, pairs)
            _untangle(bins, count, cells, places, turns, is_power)
        whole = width - width % lanes if first + lanes <= frames else 0
        for at in range(0, whole, lanes):
            transpose(out, first, at, bins, at, 0)
        for lane in range(min(lanes, frames - first)):
            for at in range(whole, width):
                out[first + lane, at] = bins[at, lane]


@cache
def _plan(size: int, dtype: np.dtype[Any]) -> tuple[Array, Array, Array]:
    """The radices, where each complex bin ends up (the first again at the end), and the turns."""
    radices, rest = [], size // 2
    for radix in (*range(3, size, 2), 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    places = np.arange(size // 2).reshape(radices).T.flatten()
    turns = np.exp(-2j * np.pi * np.arange(size) / size).view(float).reshape(-1, 2)
    return np.array(radices), np.append(places, 0), turns.astype(dtype)


def _run(groups: Tensor, window: Tensor, hop: int, is_power: bool, out: Tensor) -> None:
    lanes, size = LINE_BYTES // out.element_size(), len(window)
    taper = np.pad(window.detach().numpy() / 2, (0, -size % lanes))[None]
    settings = taper, hop, size - hop, _plan(size, taper.dtype), is_power
    for lines, part in zip(groups.detach(), out, strict=True):
        work = partial(_transform, lines.contiguous().numpy(), *settings, part.numpy())
        spread(work, -(-len(part) // lanes))


def spectra(signals: Tensor, window: Tensor, hop: int, frames: int) -> Tensor:
    """Complex `(signals, frames, bins)`; the first frame ends one `hop` into each signal."""
    out = fresh((len(signals), frames, len(window) + 2), signals.dtype)
    _run(signals[:, None], window, hop, False, out)
    return torch.view_as_complex(out.view(len(out), frames, -1, 2))


def mean_powers(audio: Tensor, window: Tensor, hop: int, frames: int, bins: int) -> Tensor:
    """The power `(batch, frames, bins)` of those spectra's first bins, as a mean over channels."""
    out = fresh((len(audio), frames, min(bins, len(window) // 2 + 1)), audio.dtype)
    _run(audio, window * audio.shape[1] ** -0.5, hop, True, out)
    return out
