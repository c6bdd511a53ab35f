"""Split recordings into sources, in blocks: bounded memory, and time linear in their length."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import torch
from torch import Tensor

from kamtorch.inference.excerpts import Excerpt, in_batches, read_batch
from kamtorch.methods import Separator
from kamtorch.progress import Progress, ignore_progress
from kamtorch.recordings import Recording

BLOCK = 40.0  # seconds; enough bars for a pattern to repeat, in modest memory
_CROSS_FADE = 2.0  # seconds; hides that neighbouring blocks are separated differently


def separate_blocks(
    model: Separator, recordings: Sequence[Recording], progress: Progress = ignore_progress
) -> Iterator[tuple[Excerpt, dict[str, Tensor]]]:
    """Each block, and every source `(channels, samples)` in its core, on the method's device."""
    batches = in_batches(_blocks(*each) for each in enumerate(recordings))
    tails: dict[tuple[int, str], Tensor] = {}
    for done, blocks in enumerate(batches, 1):
        sources = model(*read_batch(model, recordings, blocks))
        for place, block in enumerate(blocks):
            item, first, last, (_, stop), _ = block
            pieces = {}
            for name, batch in sources.items():
                source = batch[place, :, : last - first]
                if first:
                    source = _cross_fade(tails[item, name], source)
                pieces[name], tails[item, name] = source.tensor_split([stop - first], -1)
            yield block, pieces
        progress(done / len(batches))


def separated(model: Separator, recordings: Sequence[Recording], like: Tensor) -> dict[str, Tensor]:
    """Every source of the recordings, in the form of the padded batch `like`."""
    sources: dict[str, Tensor] = defaultdict(lambda: torch.zeros_like(like))
    for block, pieces in separate_blocks(model, recordings):
        for name, piece in pieces.items():
            sources[name][block.item, :, slice(*block.core)] = piece.to(like.device)
    return dict(sources)


def _blocks(item: int, recording: Recording) -> list[Excerpt]:
    """Blocks of equal length, each of which reaches one cross-fade past its core."""
    samples, fade = recording.samples, round(_CROSS_FADE * recording.sample_rate)
    count = max(1, math.ceil((samples - fade) / (BLOCK * recording.sample_rate - fade)))
    starts = [max(samples - fade, 0) * block // count for block in range(count)]
    cores = pairwise([*starts, samples])
    return [Excerpt(item, start, min(stop + fade, samples), (start, stop)) for start, stop in cores]


def _cross_fade(tail: Tensor, block: Tensor) -> Tensor:
    size = tail.shape[-1]
    ramp = torch.linspace(0, 1, size, dtype=block.dtype, device=block.device)
    return torch.cat([torch.lerp(tail, block[:, :size], ramp), block[:, size:]], -1)
