"""Separation by kernel backfitting: `vocals`, `hpss`, `repet` and their kin."""

from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import islice

import torch
from torch import Tensor, nn

from kamtorch.errors import KamtorchError
from kamtorch.methods.groups import in_groups
from kamtorch.methods.separator import Separator
from kamtorch.ops.wiener import channel_magnitude
from kamtorch.stages import Analysis, Transform
from kamtorch.stages.separation.backfitting import Backfitting, Separation


class KAMSeparator(Separator):
    """Algorithm 2 of Liutkus et al. 2014.

    `models` maps each source's name to its named parts, one source model each; a part that is None
    is left out. Models are fitted in the order given, and a source is the sum of its parts.
    """

    def __init__(
        self,
        *,
        transform: Transform,
        models: Mapping[str, Mapping[str, nn.Module | None]],
        separation: Separation,
        passes: int,
        checkpoint: bool = False,
    ) -> None:
        super().__init__(transform=transform, names=models)
        groups = [_parts(name, parts) for name, parts in models.items()]
        self.part_counts = [len(group) for group in groups]
        self.backfitting = Backfitting(
            models=[part for group in groups for part in group],
            separation=separation,
            passes=passes,
            checkpoint=checkpoint,
        )

    def split(self, analysis: Analysis) -> list[Tensor]:
        splits = [
            self.reconstruct(part, self.backfitting(part.spectrum, scene_of(part)))
            for _, part in in_groups(analysis)
        ]
        return splits[0] if len(splits) == 1 else list(map(torch.cat, zip(*splits, strict=True)))

    def reconstruct(self, analysis: Analysis, parts: Iterator[Tensor]) -> list[Tensor]:
        """From each part's spectrum to each source's signal."""
        samples = analysis.audio.shape[-1]
        sources = [
            self.transform.inverse(reduce(torch.add, islice(parts, count)), samples)
            for count in self.part_counts[:-1]
        ]
        # The last source is what the others leave, which is exact and saves an inverse transform.
        return [*sources, reduce(torch.sub, sources, analysis.audio)]


def scene_of(analysis: Analysis) -> Analysis:
    """The batch as the source models see it: with one magnitude for all channels."""
    magnitude = channel_magnitude(analysis.spectrum)
    return Analysis(analysis.audio, analysis.lengths, analysis.transform, magnitude)


def _parts(name: str, parts: Mapping[str, nn.Module | None]) -> list[nn.Module]:
    kept = (
        [part for part in parts.values() if part is not None] if isinstance(parts, Mapping) else []
    )
    if not kept or not all(isinstance(part, nn.Module) for part in kept):
        raise KamtorchError(f"models.{name} must map one or more names to source models")
    return kept
