"""Mixtures side by side, as a method takes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from kamtorch.datasets.mixtures import Entry, Mixture
from kamtorch.datasets.protocol import mixture_of
from kamtorch.errors import KamtorchError
from kamtorch.recordings import TensorRecording


@dataclass(frozen=True)
class Batch:
    """Mixtures padded with silence to the longest one."""

    entries: list[Entry]
    sources: Tensor  # (batch, sources, channels, samples)
    lengths: Tensor  # (batch,)
    spans: Tensor  # (batch, count, 2); empty where an item has fewer

    @staticmethod
    def of(mixtures: Sequence[Mixture], device: torch.device) -> "Batch":
        """Pad `mixtures` on a `device`. A mono one goes to every channel of the others."""
        counts, widths, lengths = zip(*(x.sources.shape for x in mixtures), strict=True)
        if len(set(counts)) > 1 or len(set(widths) - {1}) > 1:
            shapes = ", ".join(f"{x.entry.name} {tuple(x.sources.shape[:2])}" for x in mixtures)
            raise KamtorchError(f"a batch must agree in (sources, channels), but holds {shapes}")
        # Every item gets at least one span, if only an empty one, so that no axis has size zero.
        spans = [x.spans if len(x.spans) else x.spans.new_zeros(1, 2) for x in mixtures]
        # The copies that block come first, or they would wait for the large ones.
        padded_spans = pad_sequence(spans, batch_first=True).to(device)
        sizes = torch.tensor(lengths, device=device)
        shape = len(mixtures), counts[0], max(widths), max(lengths)
        sources = torch.zeros(shape, dtype=mixtures[0].sources.dtype, device=device)
        # Padded on the device, since padding here would copy the items out of pinned memory.
        for item, mixture, length in zip(sources, mixtures, lengths, strict=True):
            item[..., :length] = mixture.sources.to(device, non_blocking=device.type == "cuda")
        return Batch([mixture.entry for mixture in mixtures], sources, sizes, padded_spans)

    def __len__(self) -> int:
        return len(self.entries)

    def to(self, device: torch.device | str, non_blocking: bool = False) -> "Batch":
        """A copy on a `device`. `non_blocking` counts only for CUDA, where it is safe."""
        non_blocking = non_blocking and torch.device(device).type == "cuda"
        tensors = self.sources, self.lengths, self.spans
        return Batch(self.entries, *(x.to(device, non_blocking=non_blocking) for x in tensors))

    def pin_memory(self) -> "Batch":
        """What a `DataLoader` calls, so that the copy to a GPU need not be waited for."""
        return replace(self, sources=self.sources.pin_memory())

    @cached_property
    def audio(self) -> Tensor:
        """What a method is given, `(batch, channels, samples)`."""
        return self.sources.sum(1)

    @cached_property
    def disturbed(self) -> Tensor:
        """Flags `(batch, samples)` for the samples within the spans."""
        samples = torch.arange(self.sources.shape[-1], device=self.spans.device)
        return ((self.spans[..., :1] <= samples) & (samples < self.spans[..., 1:])).any(1)

    @cached_property
    def _unpadded(self) -> list[Tensor]:
        return [x[:, :size] for x, size in zip(self.audio, self.lengths.tolist(), strict=True)]

    def recordings(self, sample_rate: int) -> list[TensorRecording]:
        """Each item without its padding, as a recording at `sample_rate`."""
        return [TensorRecording(audio, sample_rate) for audio in self._unpadded]


def collate(items: Sequence[Mixture | Mapping[str, Any]]) -> Batch:
    """The `collate_fn` of a `DataLoader` over any data set.

    Args:
        items: `Mixture`s, or mappings from the sources' names to their audio.

    >>> collate([{"music": torch.ones(n), "interference": torch.zeros(n)} for n in (3, 2)]).audio
    tensor([[[1., 1., 1.]],
    <BLANKLINE>
            [[1., 1., 0.]]])
    """
    entries = (Entry(str(place), str(place)) for place in range(len(items)))
    names = next((item for item in items if isinstance(item, Mapping)), None)
    mixtures = [mixture_of(*pair, names) for pair in zip(items, entries, strict=True)]
    return Batch.of(mixtures, torch.device("cpu"))
