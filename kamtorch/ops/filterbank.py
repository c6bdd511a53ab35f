"""A bank of band-pass filters, decimated alike, applied by FFT to slices of a fixed length.

The filters' spectra are stored as one list of cells, since each is zero almost everywhere.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.blocks import cached_blocks

_TAPER = 10.0  # beta of the Kaiser window that cuts each filter off in time
_SKIRT = 2.5  # how far that taper widens a band on each side, in cycles per reach


class Cells(NamedTuple):
    """The points where the filters' spectra are not zero, each field `(cells,)`."""

    lines: Tensor  # the place in a slice's spectrum
    slots: Tensor  # the place in the flattened `(bands, frames)` spectra of the outputs
    weights: Tensor


class Slicing(NamedTuple):
    """Slices of `frames` frames, `hop` samples apart; `margin` frames at each end are spare."""

    bands: int
    hop: int
    frames: int
    margin: int
    layers: tuple[int, ...]  # the sizes of runs of cells, within each of which no two share a line

    @property
    def core(self) -> int:
        """The frames that each slice contributes."""
        return self.frames - 2 * self.margin


def design(centres: np.ndarray, widths: np.ndarray, reach: float) -> tuple[Slicing, Cells]:
    """Hann windows along frequency, in cycles a sample, whose responses end after `reach` samples.

    Ending them makes a slice's frames equal to those of the whole signal.
    """
    spans = widths + 2 * _SKIRT / reach
    hop = max(1, int(1 / spans.max()))
    margin = math.ceil(reach / hop)
    frames = 2 ** math.ceil(math.log2(7 * margin))
    size = frames * hop

    offsets = np.fft.fftfreq(frames, 1 / frames).astype(np.int64)
    nearest = np.rint(centres * size).astype(np.int64)
    taper = np.kaiser(2 * margin + 1, _TAPER)[margin:]
    lines, slots, weights = [], [], []
    for band, (centre, width, span) in enumerate(zip(centres, widths, spans, strict=True)):
        own = nearest[band] + offsets
        away = own / size - centre
        inside, kept = np.abs(away) < width / 2, np.flatnonzero(np.abs(away) < span / 2)
        window = np.zeros(frames)
        window[inside] = np.cos(np.pi * away[inside] / width) ** 2
        window = np.fft.irfft(np.fft.rfft(window)[: margin + 1] * taper, frames)
        lines.append(own[kept] % size)
        slots.append(band * frames + own[kept] % frames)  # decimation folds the spectrum
        weights.append(window[kept])
    # A cell's layer is the number of lower bands that have its line too.
    counts, layers = np.zeros(size, np.int64), []
    for own in lines:
        layers.append(counts[own])
        counts[own] += 1
    layer = np.concatenate(layers)
    order = np.argsort(layer, kind="stable")
    cells = Cells(*(torch.from_numpy(np.concatenate(x)[order]) for x in (lines, slots, weights)))
    return Slicing(len(centres), hop, frames, margin, tuple(np.bincount(layer).tolist())), cells


def equaliser(slicing: Slicing, cells: Cells) -> Tensor:
    """The centred impulse response that undoes `analyse` followed by `synthesise`."""
    size = slicing.frames * slicing.hop
    power = _by_line(cells.weights.square(), slicing, cells)
    gain = (power + power.flip(0).roll(1))[: size // 2 + 1] / 2  # a real signal is its own mirror
    return torch.fft.irfft(1 / gain, size).roll(size // 2)


def analyse(signal: Tensor, slicing: Slicing, cells: Cells, count: int) -> Tensor:
    """Map `(..., samples)` to the outputs `(..., bands, count)`, from `margin` frames before it."""
    bands, hop, frames, margin, _ = slicing
    core, slices = slicing.core, math.ceil(count / slicing.core)
    padded = pad(signal, (2 * margin * hop, slices * core * hop - signal.shape[-1]))
    pieces = padded.unfold(-1, frames * hop, core * hop)
    dtype = torch.promote_types(signal.dtype, torch.complex64)
    result = signal.new_empty(*signal.shape[:-1], bands, slices, core, dtype=dtype)
    for block in cached_blocks(slices, 2 * bands * frames, _each_signal(padded, 1)):
        spectra = torch.fft.fft(pieces[..., block, :], norm="forward")
        values = spectra.index_select(-1, cells.lines) * cells.weights
        folded = values.new_zeros(*values.shape[:-1], bands * frames)
        folded = folded.index_copy_(-1, cells.slots, values).unflatten(-1, (bands, frames))
        outputs = torch.fft.ifft(folded, norm="forward")[..., margin:-margin]
        result[..., block, :] = outputs.transpose(-2, -3)
    return result.flatten(-2)[..., :count]


def synthesise(outputs: Tensor, slicing: Slicing, cells: Cells) -> Tensor:
    """Filter `(..., bands, count)` again and add the bands up, from `margin` frames before them."""
    bands, hop, frames, margin, _ = slicing
    core, slices = slicing.core, math.ceil(outputs.shape[-1] / slicing.core)
    pieces = []
    for block in cached_blocks(slices, 2 * bands * frames, _each_signal(outputs, 2)):
        part = outputs[..., block.start * core : block.stop * core]
        if spare := -part.shape[-1] % core:
            part = pad(part, (0, spare))
        part = pad(part.unflatten(-1, (-1, core)).transpose(-2, -3), (margin, margin))
        values = torch.fft.fft(part).flatten(-2).index_select(-1, cells.slots) * cells.weights
        spectra = _by_line(values / frames, slicing, cells)
        pieces.append(torch.fft.ifft(spectra, norm="forward").real)
    heads, tails = torch.cat(pieces, -2).split(core * hop, -1)
    tails = pad(tails, (0, (core - 2 * margin) * hop, 1, 0))
    return (pad(heads, (0, 0, 0, 1)) + tails).flatten(-2)[..., : (slices * core + 2 * margin) * hop]


def _by_line(values: Tensor, slicing: Slicing, cells: Cells) -> Tensor:
    """Add `(..., cells)` up into a spectrum. Layer by layer, since CUDA adds in no fixed order."""
    spectrum = values.new_zeros(*values.shape[:-1], slicing.frames * slicing.hop)
    layers = zip(cells.lines.split(slicing.layers), values.split(slicing.layers, -1), strict=True)
    for lines, layer in layers:
        spectrum.index_add_(-1, lines, layer)
    return spectrum


def _each_signal(values: Tensor, axes: int) -> Tensor:
    """A value for each signal, whose own are the last `axes`: channels share the budget too."""
    return values.new_empty(values.shape[:-axes].numel())
