"""Work through a batch in groups, where its spectrum would crowd a GPU's memory."""

from collections.abc import Iterator

from kamtorch.ops.blocks import item_groups
from kamtorch.stages import Analysis


def in_groups(analysis: Analysis) -> Iterator[tuple[slice, Analysis]]:
    """Yield the batch whole if it fits, or else each group with views that are dropped after it."""
    audio, transform = analysis.audio, analysis.transform
    groups = item_groups(audio, audio.shape[1] * transform.cell_count(audio.shape[-1]))
    for items in groups:
        is_whole = len(groups) == 1
        yield (
            items,
            analysis if is_whole else Analysis(audio[items], analysis.lengths[items], transform),
        )
