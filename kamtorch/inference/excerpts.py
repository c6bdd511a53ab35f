"""The stretches of recordings that a method sees at once, and what it has learned of them."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.inference.checks import checked_audio
from kamtorch.inference.recordings import Recording, fade_ends
from kamtorch.methods import Restorer
from kamtorch.stages import Analysis, Decomposition

Step = TypeVar("Step")


class Excerpt(NamedTuple):
    """The samples from `first` to before `last` of a batch's `item`, which settle its `core`."""

    item: int
    first: int
    last: int
    core: tuple[int, int]
    borrowed: tuple[tuple[int, int], ...] = ()  # spans that replace the end further from the core

    @property
    def own(self) -> tuple[int, int]:
        """The samples that are not replaced."""
        size = sum(stop - start for start, stop in self.borrowed)
        if self.core[0] - self.first > self.last - self.core[1]:
            return self.first + size, self.last
        return self.first, self.last - size

    def read(self, recording: Recording) -> Tensor:
        """Its audio `(channels, samples)`."""
        own = recording.read(*self.own)
        if not self.borrowed:
            return own
        far = [fade_ends(recording.read(*span), recording.sample_rate) for span in self.borrowed]
        return torch.cat([own, *far] if self.own[0] == self.first else [*far, own], -1)


Round = tuple[Excerpt, ...]  # one of each item that has any left


def in_rounds(plans: Iterable[Sequence[Step]]) -> list[tuple[Step, ...]]:
    """Every item's first step, then every second one: a round is as large as the caller's batch."""
    return [tuple(x for x in steps if x is not None) for steps in zip_longest(*plans)]


def read_round(
    model: nn.Module, recordings: Sequence[Recording], excerpts: Sequence[Excerpt]
) -> tuple[Tensor, Tensor | None]:
    """The excerpts as a batch where the method works, and their lengths if they differ."""
    pieces = [checked_audio(x.read(recordings[x.item])) for x in excerpts]
    sizes = [piece.shape[-1] for piece in pieces]
    spares = (max(sizes) - size for size in sizes)
    audio = torch.cat([pad(x, (0, y)) if y else x for x, y in zip(pieces, spares, strict=True)])
    return audio.to(*placement(model)), torch.tensor(sizes) if len(set(sizes)) > 1 else None


def placement(model: nn.Module) -> tuple[torch.device, torch.dtype]:
    """The device and the precision that a method works in."""
    buffer = next(buffer for buffer in model.buffers() if buffer.is_floating_point())
    return buffer.device, buffer.dtype


class Survey:
    """What is known of recordings: the latest round's analysis whole, and of the others their NMF.

    Methods with the same transform and NMF may share one.
    """

    def __init__(self) -> None:
        self._excerpts: Round = ()
        self._latest: Analysis | None = None
        self._fits: dict[Round, list[Decomposition]] = {}

    def analysis(
        self, model: Restorer, recordings: Sequence[Recording], excerpts: Round
    ) -> Analysis:
        """The analysis of a round, with all that is already known of it."""
        if self._latest is None or excerpts != self._excerpts:
            self._excerpts, self._latest = excerpts, None  # frees its memory first
            self._latest = model.analyse(*read_round(model, recordings, excerpts))
            for part, fit in zip(self._latest.parts, self._fits.get(excerpts, ()), strict=False):
                part.decomposition = fit
        return self._latest

    def keep_fit(self, excerpts: Round, analysis: Analysis) -> None:
        """Keep a round's NMF, which is small and was most of its cost."""
        self._fits[excerpts] = [part.decomposition for part in analysis.parts]
