"""Detect and repair a long recording in excerpts: bounded memory, and time linear in its length."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.api.inputs import checked_audio
from kamtorch.api.loading import placement
from kamtorch.api.marks import detected_regions, limit_to_bands, region_mask, sample_span
from kamtorch.api.recordings import Progress, Recording, ignore_progress
from kamtorch.errors import KamtorchError
from kamtorch.methods import Restorer
from kamtorch.methods.restorer import FADE
from kamtorch.regions import Region, RegionLike, checked_regions

# All in seconds. The methods are tuned on clips of about the excerpt's length.
EXCERPT = 32.0
_DETECTION_OVERLAP = 2.0  # on each side: a detector judges the ends of its excerpt poorly
_LONGEST_GROUP = 16.0  # of regions repaired together; the rest of the excerpt is their reference
_POINT_REACH = 0.25  # how far from a point label its event may lie
_POINT_FALLBACK = (0.15, 0.6)  # before and after a point at which nothing is detected


class Patch(NamedTuple):
    """What to subtract from the recording, from sample `start` on. Patches may overlap."""

    start: int
    removed: Tensor  # (channels, samples)


def is_short(samples: int, sample_rate: int) -> bool:
    """Whether a recording is one excerpt."""
    return samples <= EXCERPT * sample_rate


def find_regions(
    model: Restorer, recording: Recording, progress: Progress = ignore_progress
) -> list[Region]:
    """Detect the disturbances of a recording."""
    rate, samples = recording.sample_rate, recording.samples
    core = (EXCERPT - 2 * _DETECTION_OVERLAP) * rate
    count = 1 if is_short(samples, rate) else math.ceil(samples / core)
    found: list[Region] = []
    for start, stop in pairwise(samples * part // count for part in range(count + 1)):
        # An event at the edge is kept whole, since the next excerpt may judge it differently.
        found += [
            region
            for region in _detect_around(model, recording, start, stop)
            if region.start < stop / rate and region.end > start / rate
        ]
        progress(stop / samples)
    return _joined(found)


def marked_regions(
    model: Restorer, recording: Recording, regions: Iterable[RegionLike]
) -> list[Region]:
    """A user's regions, checked and ready to repair."""
    duration = recording.samples / recording.sample_rate
    widened = widen_points(model, recording, checked_regions(regions, duration))
    _require_reference(model, recording, widened)
    return widened


def widen_points(model: Restorer, recording: Recording, regions: Sequence[Region]) -> list[Region]:
    """Give each point the extent of the event at that time, or a usual one if none is detected."""
    widened = []
    for region in regions:
        if region.start == region.end:
            time, sample = region.start, round(region.start * recording.sample_rate)
            events = _detect_around(model, recording, sample, sample)
            near = [e for e in events if e.start - _POINT_REACH <= time <= e.end + _POINT_REACH]
            start, end = time - _POINT_FALLBACK[0], time + _POINT_FALLBACK[1]
            if near:
                start, end = min(time, near[0].start), max(time, near[-1].end)
            duration = recording.samples / recording.sample_rate
            region = replace(region, start=max(start, 0.0), end=min(end, duration))
        widened.append(region)
    return sorted(widened, key=tuple)


def repair_patches(
    model: Restorer,
    recording: Recording,
    regions: Sequence[Region],
    progress: Progress = ignore_progress,
) -> Iterator[Patch]:
    """What to take out of the regions, in order of time, on the model's device."""
    rate, samples = recording.sample_rate, recording.samples
    groups = _groups(recording, regions)
    fade = math.ceil(FADE * rate)
    # Neighbouring groups hand over halfway between them, with ramps that add up to one.
    handovers = [(stop + start) / 2 for (_, stop), (start, _) in pairwise(groups)]
    turns = pairwise([-math.inf, *handovers, math.inf])
    for done, ((start, stop), (enter, leave)) in enumerate(zip(groups, turns, strict=False), 1):
        first, last = _excerpt_around(recording, start, stop)
        local = _within(regions, first / rate, last / rate)
        disturbed = region_mask(local, rate, last - first)
        removed = model.removed(_read(model, recording, first, last), disturbed)[0]
        # A ramp that meets a neighbour's fade begins up to three fades from this group.
        start, stop = max(start - 3 * fade, 0), min(stop + 3 * fade, samples)
        removed = limit_to_bands(removed, local, rate)[:, start - first : stop - first]
        places = torch.arange(start, stop, dtype=torch.float64)
        entered, left = (((places - at) / (2 * fade) + 0.5).clamp(0, 1) for at in (enter, leave))
        yield Patch(start, removed * (entered - left).to(removed))
        progress(done / len(groups))


def _require_reference(model: Restorer, recording: Recording, regions: Sequence[Region]) -> None:
    """Refuse regions that leave a method no undisturbed frame to learn from."""
    rate = recording.sample_rate
    for group in _groups(recording, regions) if model.needs_reference else ():
        first, last = _excerpt_around(recording, *group)
        disturbed = region_mask(_within(regions, first / rate, last / rate), rate, last - first)
        if model.transform.frames_touching(disturbed[None]).all():
            raise KamtorchError(
                f"the regions cover everything from {first / rate:.2f} to {last / rate:.2f} s, "
                "which leaves no undisturbed audio to learn from; mark shorter regions"
            )


def _joined(regions: Iterable[Region]) -> list[Region]:
    """Regions in order of time, with those that touch made one."""
    joined: list[Region] = []
    for region in sorted(regions, key=tuple):
        if joined and region.start <= joined[-1].end:
            earlier = joined.pop()
            surer = max(earlier, region, key=lambda part: part.confidence or 0)
            region = replace(surer, start=earlier.start, end=max(earlier.end, region.end))
        joined.append(region)
    return joined


def _within(regions: Iterable[Region], start: float, end: float) -> list[Region]:
    """The regions that reach into a stretch, timed from its start."""
    return [
        replace(region, start=region.start - start, end=region.end - start)
        for region in regions
        if region.start < end and region.end > start
    ]


def _groups(recording: Recording, regions: Iterable[Region]) -> list[tuple[int, int]]:
    """Gather regions into disjoint spans of samples, cutting a region only if it is too long."""
    rate, samples = recording.sample_rate, recording.samples
    longest = samples if is_short(samples, rate) else round(_LONGEST_GROUP * rate)
    groups: list[tuple[int, int]] = []
    for start, stop in (sample_span(region, rate, samples) for region in _joined(regions)):
        if groups and stop - groups[-1][0] <= longest:
            groups[-1] = groups[-1][0], stop
        else:
            groups += [(cut, min(cut + longest, stop)) for cut in range(start, stop, longest)]
    return groups


def _excerpt_around(recording: Recording, start: int, stop: int) -> tuple[int, int]:
    size = min(round(EXCERPT * recording.sample_rate), recording.samples)
    first = min(max((start + stop - size) // 2, 0), recording.samples - size)
    return first, first + size


def _read(model: Restorer, recording: Recording, start: int, stop: int) -> Tensor:
    return checked_audio(recording.read(start, stop)).to(*placement(model))


@torch.no_grad()
def _detect_around(model: Restorer, recording: Recording, start: int, stop: int) -> list[Region]:
    first, last = _excerpt_around(recording, start, stop)
    rate = recording.sample_rate
    detection = model.detect(_read(model, recording, first, last))
    return [
        replace(region, start=region.start + first / rate, end=region.end + first / rate)
        for region in detected_regions(detection, rate, last - first)[0]
    ]
