"""Choose the excerpts in which a recording's regions are repaired, and their context."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from torch.nn.functional import avg_pool1d

from kamtorch.errors import KamtorchError
from kamtorch.inference import Excerpt, excerpt_around, sliding
from kamtorch.methods import Restorer
from kamtorch.pipeline.detect import LONGEST_SOUGHT
from kamtorch.pipeline.events import joined
from kamtorch.pipeline.shaping import is_learned, region_mask
from kamtorch.recordings import Recording
from kamtorch.regions import Region, overlapping, sample_span, shifted
from kamtorch.stages import Repeats
from kamtorch.stages.features.bands import DECIBELS, in_octaves
from kamtorch.stages.survey import Survey

_LONGEST_GROUP = 16.0  # seconds of regions repaired together; the rest of the excerpt is context
_MOST_DISTANT = 6.0  # seconds of an excerpt that distant passages may replace
_DISTANT_MARGIN = 0.3  # seconds on each side of such a passage, for its fades and windows
_NOISIER = 4 / DECIBELS  # by which a repeat's floor may exceed that beside the region
_ROOM_TONE = 1.0  # seconds of the quietest moment that every repair is shown


class Section(NamedTuple):
    """An excerpt, the regions in it, and the samples at which it takes over and hands over."""

    excerpt: Excerpt
    regions: list[Region]
    handovers: tuple[float, float]


def plan(
    model: Restorer, item: int, recording: Recording, regions: Sequence[Region]
) -> list[Section]:
    """Sections with the regions in their middle; or the survey's, if their NMF is used again."""
    excerpts = sliding(item, recording)
    if len(excerpts) > 1 and not model.repairs_with_nmf:
        excerpts = [excerpt_around(item, recording, *x) for x in _groups(recording, regions)]
    handovers = [(a.core[1] + b.core[0]) / 2 for a, b in pairwise(excerpts)]
    return [
        Section(excerpt, overlapping(regions, excerpt.own, model.sample_rate), turn)
        for excerpt, turn in zip(
            excerpts, pairwise([-math.inf, *handovers, math.inf]), strict=False
        )
    ]


def require_reference(model: Restorer, recording: Recording, regions: Sequence[Region]) -> None:
    """Refuse regions that leave a method no undisturbed frame to learn from, and no other tool."""
    rate, is_needed = model.sample_rate, model.needs_reference and not model.tools
    for excerpt, own, _ in plan(model, 0, recording, regions) if is_needed else ():
        first, last = excerpt.own
        disturbed = region_mask(shifted(own, -first / rate), rate, last - first)
        if model.transform.frames_touching(disturbed[None]).all():
            raise KamtorchError(
                f"the regions cover everything from {first / rate:.2f} to {last / rate:.2f} s, "
                "which leaves no undisturbed audio to learn from; mark shorter regions"
            )


def attach_context(
    section: Section, survey: Survey, regions: Sequence[Region], repeats: Repeats
) -> Section:
    """Show the repair distant repeats of its passages, and the room's tone.

    Nothing is taken from the excerpt itself, or from any of the recording's `regions`.
    """
    excerpt, rate = section.excerpt, survey.recording.sample_rate
    offers = [
        (rank, survey.seconds(place), region.end - region.start)
        for region in overlapping(section.regions, excerpt.core, rate)
        if is_learned(region) and region.end - region.start <= LONGEST_SOUGHT
        for rank, place in enumerate(survey.repeats_of(region, repeats))
        if not _is_noisier(survey, region, place)
    ]
    taken = [Region(excerpt.first / rate, excerpt.last / rate), *regions]
    spans, left = [], round(_MOST_DISTANT * rate)
    for _, time, seconds in [*sorted(offers), (0, _quietest_time(survey), _ROOM_TONE)]:
        passage = Region(time - _DISTANT_MARGIN, time + seconds + _DISTANT_MARGIN)
        start, stop = sample_span(passage, rate, survey.recording.samples)
        if stop - start <= left and not any(map(passage.overlaps, taken)):
            spans.append((start, stop))
            taken.append(passage)
            left -= stop - start
    excerpt = excerpt._replace(distant=tuple(spans))
    return Section(excerpt, overlapping(section.regions, excerpt.own, rate), section.handovers)


def _groups(recording: Recording, regions: Sequence[Region]) -> list[tuple[int, int]]:
    """Spans of samples that hold neighbouring regions. A region is cut only if it is too long."""
    longest = round(_LONGEST_GROUP * recording.sample_rate)
    groups: list[tuple[int, int]] = []
    for region in joined(x for x in regions if x.tool != "keep"):
        start, stop = sample_span(region, recording.sample_rate, recording.samples)
        if groups and stop - groups[-1][0] <= longest:
            groups[-1] = groups[-1][0], stop
        else:
            groups += [(cut, min(cut + longest, stop)) for cut in range(start, stop, longest)]
    return groups


def _is_noisier(survey: Survey, region: Region, place: int) -> bool:
    """Whether the repeat at frame `place` has a noise of its own, which would pass for music."""
    (start, stop), floor = survey.frames(region), survey.levels.floor
    margin = round(_DISTANT_MARGIN / survey.seconds(1))
    beside = torch.cat([floor[max(start - margin, 0) : start], floor[stop : stop + margin]])
    repeat = floor[max(place - margin, 0) : place + stop - start + margin]
    if not len(beside):
        return False
    # Medians, so that a brief sound of the music, such as a consonant, does not count.
    excess = in_octaves(repeat).median(0).values - in_octaves(beside).median(0).values
    return bool(excess.max() > _NOISIER)


def _quietest_time(survey: Survey) -> float:
    """When the quietest moment begins that is not digital silence."""
    level = survey.frame_floors
    size = min(round((_ROOM_TONE + 2 * _DISTANT_MARGIN) / survey.seconds(1)), len(level))
    return survey.seconds(int(avg_pool1d(level[None], size, 1).argmin())) + _DISTANT_MARGIN
