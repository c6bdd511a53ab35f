"""One event as the output would have it: its pictures, its exact samples, and what was achieved."""

import base64
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import torch

from kamtorch.io.stores.edits import Edit
from kamtorch.pipeline import marked_regions, results_of
from kamtorch.recordings import fade_ends
from kamtorch.regions import Region
from kamtorch.report import achieved, spectrograms
from kamtorch.review.take import TakeReview

_CONTEXT = 1.0  # seconds shown and played on each side of an event
_NEAR = 40.0  # seconds, more than an excerpt; the tool of an event further off changes nothing
_SHOWN = "\0shown"  # a label that tells the event from all others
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
    marks = [replace(edit.to_repair(), label=_SHOWN)]
    marks += [_beside(other, edit.region) for other in others if other.accepted]
    regions, rate = marked_regions(pipeline.model, review.survey, marks), take.sample_rate
    region = next(x for x in regions if x.label == _SHOWN)
    start = max(region.start - _CONTEXT, 0)
    clip = Region(start, min(region.end + _CONTEXT, start + _LONGEST_CLIP, review.seconds))
    first, last = (round(time * rate) for time in clip)
    before = take.read_file(shown.file, first, last)[shown.channels]
    channels = [take.parts[shown.file][channel] for channel in shown.channels]
    removed, verified = torch.zeros(take.channels, last - first), []
    asked = None if is_everywhere else channels
    for patch in pipeline.patches([review.survey], [regions], clip, asked):
        patch.add_to(removed, first)
        verified.append((patch.channels, patch.verified))
    measured = {microphone for microphone, _ in verified if pipeline.model.check}
    result = results_of(verified, measured, take.name).get(region, region)
    strengths = [own[region].strength for _, own in verified if region in own]
    after = before - removed[channels]
    clips = [fade_ends(x, rate) for x in (before, after, before - after)]
    return {
        "start": clip.start,
        "end": clip.end,
        "rate": rate,
        "channels": len(channels),
        "strength": min(strengths, default=region.strength),
        "tool": region.tool,
        "note": result.note,
        "achieved": achieved(result),
        "pictures": spectrograms(clips, rate, is_compact=False),
        "sounds": [base64.b64encode(x.numpy().astype("<f4").tobytes()).decode() for x in clips[:2]],
    }


def _beside(edit: Edit, shown: Region) -> Region:
    """Another accepted event. Choosing the tools of a whole concert would delay the preview."""
    region = edit.to_repair()
    is_far = region.tool == "auto" and not region.overlaps(shown, _NEAR)
    return replace(region, tool="learned") if is_far else region
