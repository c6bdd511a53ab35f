"""Step 3: estimate what to remove from each region."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.inference import in_batches, in_order, worker_count
from kamtorch.methods import FADE, Restorer
from kamtorch.pipeline.analyses import AnalysisCache
from kamtorch.pipeline.planning import Section, attach_context, plan
from kamtorch.pipeline.shaping import region_mask, shaped
from kamtorch.regions import Region, overlapping, shifted
from kamtorch.stages import Analysis
from kamtorch.stages.survey import Survey


class Repair(NamedTuple):
    """A section's repair before it is verified. Its tensors are `(channels, excerpt's samples)`."""

    section: Section
    span: tuple[int, int]  # the recording's samples that it may change
    audio: Tensor
    estimate: Tensor  # the method's own estimate of the noise
    removed: Tensor  # that estimate, limited to the regions' bands
    shares: Tensor  # (regions, channels): 1 where a region is to be repaired, and 0 where not

    def local_regions(self, sample_rate: int) -> list[Region]:
        """The regions, timed from the start of the excerpt."""
        return shifted(self.section.regions, -self.section.excerpt.first / sample_rate)


def repair(
    model: Restorer,
    surveys: Sequence[Survey],
    regions: Sequence[Sequence[Region]],
    *,
    during: Region | None = None,
    batch_size: int | None = None,
    cache: AnalysisCache | None = None,
) -> Iterator[Repair]:
    """The repairs, each recording's in order of time. They are computed as they are asked for.

    Args:
        model: The restoring method.
        surveys: Of recordings that have the same channels.
        regions: A list for each survey.
        during: Repair only the sections that reach into this time, as a preview does.
        batch_size: The most sections to work on at once; by default one of each recording.
        cache: The one that the survey filled.
    """
    cache, rate = cache or AnalysisCache(), model.sample_rate
    recordings = [survey.recording for survey in surveys]
    plans = (
        [
            section
            for section in plan(model, item, recording, regions[item])
            if during is None or overlapping([during], section.excerpt.core, rate)
        ]
        for item, recording in enumerate(recordings)
    )

    def with_context(section: Section) -> Section:
        item, repeats = section.excerpt.item, model.repeats
        return (
            attach_context(section, surveys[item], regions[item], repeats) if repeats else section
        )

    def jobs() -> Iterator[Callable[[], list[Repair]]]:
        for planned in in_batches(plans, batch_size):
            if needed := list(filter(_is_needed, planned)):
                # The cache holds the NMF of whole batches.
                sections = list(map(with_context, planned if model.repairs_with_nmf else needed))
                analysis = cache.analysis(model, recordings, tuple(x.excerpt for x in sections))
                yield partial(_repair_batch, model, sections, analysis)

    workers = worker_count(model, (recording.read(0, 0) for recording in recordings))
    return chain.from_iterable(in_order(jobs(), workers))


def _is_needed(section: Section) -> bool:
    return any(region.strength for region in section.regions)


def _repair_batch(model: Restorer, sections: Sequence[Section], analysis: Analysis) -> list[Repair]:
    rate, samples = model.sample_rate, analysis.audio.shape[-1]
    local = (shifted(x.regions, -x.excerpt.first / rate) for x in sections)
    disturbed = torch.stack([region_mask(regions, rate, samples) for regions in local])
    estimates = model.removed_from(analysis, disturbed)
    repairs = map(partial(_limited, rate), sections, analysis.audio, estimates)
    return [repair for repair in repairs if _is_needed(repair.section)]


def _limited(rate: int, section: Section, audio: Tensor, estimate: Tensor) -> Repair:
    """The repair of the regions in a section's core. Those further out were only context."""
    _, first, last, (start, stop), _ = section.excerpt
    fade = math.ceil(FADE * rate)
    # A handover that meets a neighbour's fade begins up to three fades from this core.
    start, stop = max(start - 3 * fade, first), min(stop + 3 * fade, last)
    regions = overlapping(section.regions, (start - fade, stop + fade), rate)
    shares = torch.tensor([[float(region.strength > 0)] * len(audio) for region in regions])
    removed = shaped(estimate, shifted(regions, -first / rate), shares, rate)
    return Repair(
        section._replace(regions=regions), (start, stop), audio, estimate, removed, shares
    )
