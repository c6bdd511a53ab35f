"""Stream a method's results into files, in the samples of the source."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from kamtorch.io.audio.reading import BLOCK, AudioFile
from kamtorch.io.audio.writing import AudioWriter
from kamtorch.pipeline.results import Verified
from kamtorch.pipeline.take import Take
from kamtorch.pipeline.verify import Patch
from kamtorch.progress import Progress, ignore_progress

_SUM_TOLERANCE = 1e-4  # stems that miss the input by less are meant to add up to it


def write_restored(
    take: Take,
    patches: Iterable[Patch],
    strength: float,
    outputs: Sequence[AudioWriter],
    removed: AudioWriter | None = None,
    progress: Progress = ignore_progress,
) -> list[Verified]:
    """Copy each file less its patches, and return the patches' verified regions.

    `removed` gets the exact difference for the first file.
    """
    verified: list[Verified] = []
    files = list(zip(take.files, take.offsets, take.parts, outputs, strict=True))
    for source, offset, _, output in files:
        _copy(source, 0, -offset, output)
    for start, stop, taken, regions in _blocks_to_remove(take, patches):
        verified += regions
        for place, (source, offset, channels, output) in enumerate(files):
            first, last = max(start, offset), min(stop, offset + source.samples)
            if first < last:
                before = take.frames(place, first - offset, last - offset)
                after = before
                if taken is not None:
                    own = taken[first - start : last - start, channels.start : channels.stop]
                    # Adding zero turns -0.0 into 0.0, whose subtraction changes no bit.
                    after = before - (output.rounded(strength * own) + 0.0)
                after = output.write(after)
                if removed and output is outputs[0]:
                    removed.write(before - after)
        progress(stop / take.samples)
    for source, offset, _, output in files:
        _copy(source, take.samples - offset, source.samples, output)
    return verified


def write_stems(
    source: AudioFile, pieces: Iterable[Mapping[str, Tensor]], outputs: Mapping[str, AudioWriter]
) -> int:
    """Write consecutive pieces of stems so that rounding and clipping leave their sum intact.

    What one stem cannot hold goes to the others. Returns the number of samples where it did.
    """
    format_ = next(iter(outputs.values()))
    low, high = format_.limits
    start = overflows = 0
    for piece in pieces:
        for block in zip(*(piece[name].split(BLOCK, -1) for name in outputs), strict=True):
            stems = np.stack([_frames(stem) for stem in block])
            mixture = source.frames(start, start := start + stems.shape[1])
            total = stems.sum(0)
            total = format_.rounded(np.where(abs(total - mixture) < _SUM_TOLERANCE, mixture, total))
            stems = format_.rounded(stems)
            overflows += int(((stems < low) | (stems > high)).sum())
            stems = stems.clip(low, high)
            excess = total - stems.sum(0)
            for stem, output in zip(stems, outputs.values(), strict=True):
                excess -= output.write((stem + excess).clip(low, high)) - stem
    return overflows


def _copy(source: AudioFile, start: int, stop: int, output: AudioWriter) -> None:
    for first in range(start, stop, BLOCK):
        output.write(source.frames(first, min(first + BLOCK, stop)))


def _blocks_to_remove(
    source: Take, patches: Iterable[Patch]
) -> Iterator[tuple[int, int, np.ndarray | None, list[Verified]]]:
    """Each block's span, the sum of its patches if it has any, and what its new ones verified."""
    upcoming = iter(patches)
    waiting = next(upcoming, None)
    active: list[Patch] = []
    for start in range(0, source.samples, BLOCK):
        stop = min(start + BLOCK, source.samples)
        verified: list[Verified] = []
        while waiting and waiting.start < stop:
            active.append(waiting)
            verified.append((waiting.channels, waiting.verified))
            waiting = next(upcoming, None)
        active = [patch for patch in active if patch.stop > start]
        taken = np.zeros((stop - start, source.channels)) if active else None
        for patch in active:
            patch.add_to(torch.from_numpy(taken).T, start)
        yield start, stop, taken, verified


def _frames(audio: Tensor) -> np.ndarray:
    return audio.detach().cpu().double().numpy().T
