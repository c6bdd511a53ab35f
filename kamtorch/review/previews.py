"""One event as the output would have it: its pictures, its exact samples, and what was achieved."""

import base64
from collections.abc import Iterable
from typing import Any

import torch

from kamtorch.io.stores.edits import Edit, accepted_regions
from kamtorch.pipeline import marked_regions
from kamtorch.recordings import fade_ends
from kamtorch.regions import Region
from kamtorch.report import spectrograms
from kamtorch.review.take import TakeReview

_CONTEXT = 1.0  # seconds shown and played on each side of an event
_LONGEST_CLIP = 20.0  # seconds; bounds the size of an answer


@torch.no_grad()
def preview(
    review: TakeReview, edit: Edit, others: Iterable[Edit], view: int, is_everywhere: bool
) -> dict[str, Any]:
    """Repair an event as if it were accepted, beside the `others` that are.

    Only the microphone of the `view` is repaired, unless `is_everywhere`. `strength` is the least
    that a check left to any repaired microphone.
    """
    take, pipeline, shown = review.take, review.pipeline, review.tiles.views[view]
    marks = [edit.to_repair()], accepted_regions(others)
    (region,), beside = (marked_regions(pipeline.model, review.survey, x) for x in marks)
    regions, rate = sorted([region, *beside], key=tuple), take.sample_rate
    start = max(region.start - _CONTEXT, 0)
    clip = Region(start, min(region.end + _CONTEXT, start + _LONGEST_CLIP, review.seconds))
    first, last = (round(time * rate) for time in clip)
    before = take.read_file(shown.file, first, last)[shown.channels]
    channels = [take.parts[shown.file][channel] for channel in shown.channels]
    removed, results = torch.zeros(take.channels, last - first), []
    asked = None if is_everywhere else channels
    for patch in pipeline.patches([review.survey], [regions], clip, asked):
        patch.add_to(removed, first)
        results += [patch.verified[region]] if region in patch.verified else []
    result = min(results, key=lambda x: x.strength, default=None)
    after = before - removed[channels]
    clips = [fade_ends(x, rate) for x in (before, after, before - after)]
    return {
        "start": clip.start,
        "end": clip.end,
        "rate": rate,
        "channels": len(channels),
        "strength": (result or region).strength,
        "tool": region.tool,
        "note": result.note if result else "",
        "pictures": spectrograms(clips, rate, is_compact=False),
        "sounds": [base64.b64encode(x.numpy().astype("<f4").tobytes()).decode() for x in clips[:2]],
    }
