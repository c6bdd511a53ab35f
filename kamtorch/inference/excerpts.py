"""Cut recordings into excerpts and batch them, so that memory is bounded and time is linear."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.inference.checks import checked_audio
from kamtorch.recordings import Recording, fade_ends

EXCERPT = 32.0  # seconds; the methods are tuned on clips of about this length
_OVERLAP = 2.0  # seconds on each side, since a detector judges the ends of its excerpt poorly


class Excerpt(NamedTuple):
    """The samples from `first` to before `last` of the recording numbered `item`.

    Only the results in its `core` are used; the rest is context. The spans in `distant`, from
    elsewhere in the recording, replace the end that is further from the core.
    """

    item: int
    first: int
    last: int
    core: tuple[int, int]
    distant: tuple[tuple[int, int], ...] = ()

    @property
    def own(self) -> tuple[int, int]:
        """The samples that distant spans do not replace."""
        size = sum(stop - start for start, stop in self.distant)
        if self.core[0] - self.first > self.last - self.core[1]:
            return self.first + size, self.last
        return self.first, self.last - size

    def read(self, recording: Recording) -> Tensor:
        """Its audio `(channels, samples)`."""
        own = recording.read(*self.own)
        if not self.distant:
            return own
        far = [fade_ends(recording.read(*span), recording.sample_rate) for span in self.distant]
        # A bare cut would click, and a repair would take that click for a sound of the music.
        faded, half = fade_ends(own, recording.sample_rate), own.shape[-1] // 2
        if self.own[0] == self.first:
            return torch.cat([own[:, :half], faded[:, half:], *far], -1)
        return torch.cat([*far, faded[:, :half], own[:, half:]], -1)


Batch = tuple[Excerpt, ...]


def excerpt_around(item: int, recording: Recording, start: int, stop: int) -> Excerpt:
    """The excerpt whose core is this span, as near its middle as the recording's ends allow."""
    size = min(round(EXCERPT * recording.sample_rate), recording.samples)
    first = min(max((start + stop - size) // 2, 0), recording.samples - size)
    return Excerpt(item, first, first + size, (start, stop))


def sliding(item: int, recording: Recording) -> list[Excerpt]:
    """Excerpts whose cores cover the recording. A short recording is one excerpt."""
    rate, samples = recording.sample_rate, recording.samples
    core = (EXCERPT - 2 * _OVERLAP) * rate
    count = 1 if samples <= EXCERPT * rate else math.ceil(samples / core)
    edges = (samples * part // count for part in range(count + 1))
    return [excerpt_around(item, recording, *span) for span in pairwise(edges)]


def in_batches[Step](
    plans: Iterable[Sequence[Step]], size: int | None = None
) -> list[tuple[Step, ...]]:
    """Every recording's first step, then every second step, in batches of at most `size`."""
    rounds = [tuple(x for x in steps if x is not None) for steps in zip_longest(*plans)]
    if size is None:
        return rounds
    return [steps[at : at + size] for steps in rounds for at in range(0, len(steps), size)]


def read_batch(
    model: nn.Module, recordings: Sequence[Recording], excerpts: Sequence[Excerpt]
) -> tuple[Tensor, Tensor | None]:
    """The excerpts as one padded tensor on the model's device, and their lengths if they differ."""
    pieces = [checked_audio(x.read(recordings[x.item])) for x in excerpts]
    sizes = [piece.shape[-1] for piece in pieces]
    spares = (max(sizes) - size for size in sizes)
    audio = torch.cat([pad(x, (0, y)) if y else x for x, y in zip(pieces, spares, strict=True)])
    return audio.to(*placement(model)), torch.tensor(sizes) if len(set(sizes)) > 1 else None


def placement(model: nn.Module) -> tuple[torch.device, torch.dtype]:
    """The device and the precision that a model works in."""
    buffer = next(buffer for buffer in model.buffers() if buffer.is_floating_point())
    return buffer.device, buffer.dtype
