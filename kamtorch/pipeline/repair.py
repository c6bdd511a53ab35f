"""Step 3: estimate what to remove from each region, with the tool that it names."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.inference import in_batches, in_order, worker_count
from kamtorch.methods import FADE, Restorer
from kamtorch.pipeline.analyses import AnalysisCache
from kamtorch.pipeline.planning import Section, attach_context, plan
from kamtorch.pipeline.shaping import is_blended, is_learned, region_mask, shaped
from kamtorch.pipeline.tools import Task, prepare, run_tasks
from kamtorch.regions import Region, overlapping, shifted
from kamtorch.stages import Analysis
from kamtorch.stages.survey import Survey


class Repair(NamedTuple):
    """A section's repair before it is verified. Its tensors are `(channels, excerpt's samples)`."""

    section: Section
    regions: list[Region]  # the section's, with the tools that were used and their notes
    span: tuple[int, int]  # the recording's samples that it may change
    original: Tensor
    by_tools: Tensor | None  # what the tools remove, if any has work here
    audio: Tensor  # what the method's own repair works on
    estimate: Tensor  # that repair's estimate of the noise
    removed: Tensor  # that estimate, limited to the regions' bands
    shares: Tensor  # (regions, channels): how much of that repair is to be made, from 0 to 1

    def local_regions(self, sample_rate: int) -> list[Region]:
        """The regions, timed from the start of the excerpt."""
        return shifted(self.regions, -self.section.excerpt.first / sample_rate)

    @staticmethod
    def full_shares(regions: Sequence[Region], channels: int) -> Tensor:
        """The shares of a repair on every channel."""
        shares = [(is_learned(x) and x.strength > 0) / (1 + is_blended(x)) for x in regions]
        return torch.tensor(shares)[:, None].repeat(1, channels)


class _Job(NamedTuple):
    """A section, and what is to be done in its core."""

    section: Section
    span: tuple[int, int]
    given: list[Region]
    regions: list[Region]  # the same, as the tools have prepared them
    tasks: list[Task]

    @property
    def has_learned(self) -> bool:
        return any(is_learned(region) and region.strength for region in self.regions)


def repair(
    model: Restorer,
    surveys: Sequence[Survey],
    regions: Sequence[Sequence[Region]],
    *,
    during: Region | None = None,
    batch_size: int | None = None,
    cache: AnalysisCache | None = None,
) -> Iterator[list[Repair]]:
    """The repairs in batches, each recording's in order of time, computed as they are asked for.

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

    def prepared(section: Section) -> _Job:
        item, repeats = section.excerpt.item, model.repeats
        job = _prepared(model, surveys[item], section, regions[item])
        is_whole = section.excerpt.last - section.excerpt.first == recordings[item].samples
        if repeats and job.has_learned and not is_whole:
            job = job._replace(
                section=attach_context(section, surveys[item], regions[item], repeats)
            )
        return job

    def jobs() -> Iterator[Callable[[], list[Repair]]]:
        for planned in in_batches(plans, batch_size):
            batch = list(map(prepared, planned))
            if needed := [job for job in batch if job.tasks or job.has_learned]:
                batch = batch if model.repairs_with_nmf else needed  # the NMF is of whole batches
                excerpts = tuple(job.section.excerpt for job in batch)
                yield partial(
                    _repair_batch, model, batch, cache.analysis(model, recordings, excerpts)
                )

    workers = worker_count(model, (recording.read(0, 0) for recording in recordings))
    return in_order(jobs(), workers)


def _prepared(model: Restorer, survey: Survey, section: Section, regions: Sequence[Region]) -> _Job:
    """The work on the regions in a section's core. Those further out are only context."""
    _, first, last, (start, stop), _ = section.excerpt
    fade = math.ceil(FADE * model.sample_rate)
    # A handover that meets a neighbour's fade begins up to three fades from this core.
    start, stop = max(start - 3 * fade, first), min(stop + 3 * fade, last)
    given = overlapping(section.regions, (start - fade, stop + fade), model.sample_rate)
    work = [prepare(model, survey, region, regions) for region in given]
    order = list(model.tools.values())  # a click goes before anything is spread over it
    tasks = sorted((x for _, own in work for x in own), key=lambda task: order.index(task.tool))
    return _Job(section, (start, stop), given, [region for region, _ in work], tasks)


def _repair_batch(model: Restorer, jobs: Sequence[_Job], analysis: Analysis) -> list[Repair]:
    rate, originals = model.sample_rate, analysis.audio
    by_tools, left = zip(*map(partial(_run_tools, rate), jobs, originals), strict=True)
    if any(job.tasks for job in jobs):
        analysis = model.analyse(torch.stack(left), analysis.lengths)
    audio = analysis.audio
    estimates = audio.new_zeros(()).expand_as(audio)
    if any(job.has_learned for job in jobs):
        disturbed = torch.stack([_disturbed(job, rate, audio.shape[-1]) for job in jobs])
        estimates = model.removed_from(analysis, disturbed)
    repairs = []
    for job, original, plain, own, estimate in zip(
        jobs, originals, by_tools, audio, estimates, strict=True
    ):
        if job.tasks or job.has_learned:
            shares = Repair.full_shares(job.regions, len(own))
            local = shifted(job.regions, -job.section.excerpt.first / rate)
            removed = shaped(estimate, local, shares, rate)
            section = job.section._replace(regions=job.given)
            repairs.append(
                Repair(
                    section, job.regions, job.span, original, plain, own, estimate, removed, shares
                )
            )
    return repairs


def _run_tools(rate: int, job: _Job, audio: Tensor) -> tuple[Tensor | None, Tensor]:
    """What a job's tools remove from its padded excerpt, and what the learned repair is given."""
    if not job.tasks:
        return None, audio
    first, last, noises = job.section.excerpt.first, job.section.excerpt.last, _noises(job.section)

    def removed_by(blended: bool, source: Tensor) -> Tensor:
        tasks = [task for task in job.tasks if is_blended(task.region) == blended]
        removed = run_tasks(tasks, source[:, : last - first], first, noises, rate)
        return pad(removed, (0, source.shape[-1] - removed.shape[-1]))

    removed = removed_by(False, audio)
    return removed + removed_by(True, audio - removed) / 2, audio - removed


def _noises(section: Section) -> list[Region]:
    return [region for region in section.regions if region.tool != "keep"]


def _disturbed(job: _Job, rate: int, samples: int) -> Tensor:
    """Flags for the samples that hold a noise still, once the tools have done their work."""
    done = {x for x, y in zip(job.given, job.regions, strict=True) if not is_learned(y)}
    noises = [region for region in _noises(job.section) if region not in done]
    return region_mask(shifted(noises, -job.section.excerpt.first / rate), rate, samples)
