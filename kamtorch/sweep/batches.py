"""Mixtures side by side on a device."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from kamtorch.datasets.mixtures import Entry, Mixture
from kamtorch.recordings import TensorRecording


@dataclass(frozen=True)
class Batch:
    """Mixtures with one class of noise and one channel count, padded with silence."""

    entries: list[Entry]
    sources: Tensor  # (batch, sources, channels, samples)
    lengths: Tensor  # (batch,)
    spans: Tensor  # (batch, count, 2); empty where an item has fewer

    @staticmethod
    def of(mixtures: Sequence[Mixture], device: torch.device) -> "Batch":
        lengths = [mixture.sources.shape[-1] for mixture in mixtures]
        # The copies that block come first, or they would wait for the large ones.
        spans = pad_sequence([mixture.spans for mixture in mixtures], batch_first=True).to(device)
        sizes = torch.tensor(lengths, device=device)
        sources = torch.zeros(
            (len(mixtures), *mixtures[0].sources.shape[:2], max(lengths)),
            dtype=mixtures[0].sources.dtype,
            device=device,
        )
        # Padded on the device, since padding here would copy the items out of pinned memory.
        for item, mixture, length in zip(sources, mixtures, lengths, strict=True):
            item[..., :length] = mixture.sources.to(device, non_blocking=device.type == "cuda")
        return Batch([mixture.entry for mixture in mixtures], sources, sizes, spans)

    @cached_property
    def audio(self) -> Tensor:
        """What a method is given, `(batch, channels, samples)`."""
        return self.sources.sum(1)

    @cached_property
    def _unpadded(self) -> list[Tensor]:
        return [x[:, :size] for x, size in zip(self.audio, self.lengths.tolist(), strict=True)]

    def recordings(self, sample_rate: int) -> list[TensorRecording]:
        """Each item without its padding."""
        return [TensorRecording(audio, sample_rate) for audio in self._unpadded]

    @cached_property
    def disturbed(self) -> Tensor:
        """Flags `(batch, samples)` for the samples within the spans."""
        samples = torch.arange(self.sources.shape[-1], device=self.spans.device)
        return ((self.spans[..., :1] <= samples) & (samples < self.spans[..., 1:])).any(1)
