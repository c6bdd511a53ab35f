"""Step 4: check each repair, mend one that does harm, measure it, and cut it to a patch."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.inference import working_dtype
from kamtorch.methods import FADE, Restorer, subtract
from kamtorch.ops.numerics import uploaded
from kamtorch.pipeline.repair import Repair
from kamtorch.pipeline.shaping import envelope, is_blended, shaped
from kamtorch.pipeline.tools import outside_kept_boxes
from kamtorch.regions import Region, noted, shifted
from kamtorch.stages import (
    RepairCheck,
    Site,
    Sites,
    achievements,
    expected_floor,
    hole_filling,
)
from kamtorch.stages.survey import Survey


class Patch(NamedTuple):
    """What to subtract from some `channels` of the recording `item`. Patches may overlap."""

    item: int
    start: int  # the first sample
    removed: Tensor  # (those channels, samples), on the method's device
    channels: tuple[int, ...]
    verified: dict[Region, Region]  # each region as it was given, and as it was repaired

    @property
    def stop(self) -> int:
        """The sample after the last."""
        return self.start + self.removed.shape[-1]

    def add_to(self, total: Tensor, first: int = 0) -> None:
        """Add it to `(all channels, samples)` that begin at the recording's sample `first`."""
        start, stop = max(self.start, first), min(self.stop, first + total.shape[-1])
        if start < stop:
            part = self.removed[:, start - self.start : stop - self.start].to(total.device)
            span = slice(start - first, stop - first)
            if self.channels == tuple(range(len(total))):  # a list would be copied to a GPU
                total[:, span].add_(part)
            else:
                total[list(self.channels), span] += part


def verify(model: Restorer, surveys: Sequence[Survey], repairs: Sequence[Repair]) -> list[Patch]:
    """The patch that each repair of a batch becomes. All their regions are checked together.

    Args:
        model: The restoring method.
        surveys: Those that `repair` was given.
        repairs: One of its batches.
    """
    rate, check = model.sample_rate, model.check
    own = [surveys[repair.section.excerpt.item] for repair in repairs]
    regions = [repair.local_regions(rate) for repair in repairs]
    if check is not None:
        regions = _sparing_partials(check, repairs, regions)
    shares = [
        repair.shares * torch.tensor([[region.strength] for region in local])
        for repair, local in zip(repairs, regions, strict=True)
    ]
    removed = [
        repair.removed
        if share.equal(Repair.full_shares(repair.regions, len(repair.removed)))
        else shaped(repair.estimate, local, share, rate)
        for repair, local, share in zip(repairs, regions, shares, strict=True)
    ]
    if check is not None:
        removed = _with_holes_filled(check, own, repairs, removed, regions, shares)
    removed = [
        outside_kept_boxes(
            model,
            x if repair.by_tools is None else x + repair.by_tools,
            repair.section.regions,
            repair.section.excerpt.first,
        )
        for x, repair in zip(removed, repairs, strict=True)
    ]
    if check is not None:
        regions = _measured(check, repairs, removed, regions)
    return list(map(partial(_patch, rate), repairs, removed, regions))


def subtract_patches(audio: Tensor, patches: Iterable[Patch], strength: float = 1.0) -> Tensor:
    """Recordings, given as one padded batch, less this share of their patches."""
    removed = torch.zeros_like(audio, dtype=working_dtype(audio))
    for patch in patches:
        patch._replace(removed=strength * patch.removed).add_to(removed[patch.item])
    return subtract(audio, removed).to(audio.dtype)


def sites_of(repairs: Sequence[Repair], regions: Sequence[Sequence[Region]]) -> list[Site]:
    """A site for each of the repairs' regions, which are timed from their excerpts' starts."""
    return [
        Site(row, number, local, repair.section.excerpt.last - repair.section.excerpt.first)
        for row, (repair, local) in enumerate(zip(repairs, regions, strict=True))
        for number in range(len(local))
    ]


def _patch(rate: int, repair: Repair, removed: Tensor, regions: Sequence[Region]) -> Patch:
    """Neighbouring patches hand over with ramps that add up to one."""
    (excerpt, given, handovers), (start, stop) = repair.section, repair.span
    removed, ramp = (
        removed[:, start - excerpt.first : stop - excerpt.first],
        2 * math.ceil(FADE * rate),
    )
    if handovers[0] > start - ramp or handovers[1] < stop + ramp:
        places = torch.arange(start, stop, dtype=torch.float64)
        entered, left = (((places - at) / ramp + 0.5).clamp(0, 1) for at in handovers)
        removed = removed * uploaded((entered - left).to(removed.dtype), removed.device)
    verified = {
        before: replace(after, start=before.start, end=before.end)
        for before, after in zip(given, regions, strict=True)
        if before.strength and before.tool != "keep"
    }
    # A copy, since a view would keep the whole batch in memory.
    return Patch(excerpt.item, start, removed.clone(), tuple(range(len(removed))), verified)


@torch.no_grad()
def _sparing_partials(
    check: RepairCheck, repairs: Sequence[Repair], regions: list[list[Region]]
) -> list[list[Region]]:
    """The regions, with a note where a repair cuts partials. A detected one is weakened."""
    result = [list(local) for local in regions]
    learned = [x for x in sites_of(repairs, regions) if repairs[x.row].shares[x.number].any()]
    for batch in Sites.by_length(learned, check.meter.stft):
        audio, removed = (
            batch.cut([x.audio for x in repairs]),
            batch.cut([x.removed for x in repairs]),
        )
        strengths = torch.tensor([site.region.strength for site in batch.sites], dtype=audio.dtype)
        removed = removed * uploaded(strengths, audio.device)[:, None, None]
        safe_shares = check.safe_shares(audio, removed, batch.inside)
        for site, safe in zip(batch.sites, safe_shares, strict=True):
            result[site.row][site.number] = _weakened(site.region, safe)
    return result


def _weakened(region: Region, safe: float) -> Region:
    if safe == 1:
        return region
    if region.confidence is None:
        return noted(region, "the repair takes a partial away")
    outcome = f"weakened to {safe:.0%}" if safe else "left as it is"
    weakened = replace(region, strength=region.strength * safe)
    return noted(weakened, f"{outcome}: a full repair takes a partial away")


def _with_holes_filled(
    check: RepairCheck,
    surveys: Sequence[Survey],
    repairs: Sequence[Repair],
    removed: list[Tensor],
    regions: list[list[Region]],
    shares: list[Tensor],
) -> list[Tensor]:
    """What to remove, less the noise that lifts each hole to the level beside it."""
    rate, result = check.meter.stft.sample_rate, list(removed)
    sites = sites_of(repairs, regions)
    learned = [x for x in sites if shares[x.row][x.number].any() and not is_blended(x.region)]
    for batch in Sites.by_length(learned, check.meter.stft):
        for site, span, fill in _fills(check, batch, surveys, [x.audio for x in repairs], removed):
            # Where regions overlap, only the first one's noise fills the hole.
            local = shifted(site.regions[: site.number + 1], -span.start / rate)
            is_on = shares[site.row][: site.number + 1] > 0
            gate, earlier = (
                envelope(local[:x], is_on[:x], rate, fill.shape[1]) for x in (None, -1)
            )
            fill = fill * uploaded((gate - earlier).to(fill.dtype), fill.device)
            rest = result[site.row].shape[-1] - span.stop
            result[site.row] = result[site.row] - pad(fill, (span.start, rest))
    return result


@torch.no_grad()
def _fills(
    check: RepairCheck,
    batch: Sites,
    surveys: Sequence[Survey],
    audio: Sequence[Tensor],
    removed: Sequence[Tensor],
) -> list[tuple[Site, slice, Tensor]]:
    """The sites at which a repair leaves a hole, their samples, and noise to fill it."""
    before = batch.cut(audio)
    was, now = (check.meter(x)[..., 1] for x in (before, before - batch.cut(removed)))
    tones = torch.stack([surveys[site.row].room_tone for site in batch.sites])
    floor = expected_floor(was, batch.clean, batch.inside, tones)
    holes = (check.hole_depths(was, now, floor) > check.hole).tolist()
    if not any(holes):
        return []
    seeds = torch.tensor([surveys[site.row].first_channel for site in batch.sites])
    wanted = was.minimum(floor[:, None])  # never above what it was
    fills = hole_filling(check.meter, wanted, now, uploaded(seeds, now.device), before.shape)
    found = compress(zip(batch.sites, batch.spans, fills, strict=True), holes)
    return [(site, span, fill[:, : span.stop - span.start]) for site, span, fill in found]


@torch.no_grad()
def _measured(
    check: RepairCheck,
    repairs: Sequence[Repair],
    removed: list[Tensor],
    regions: list[list[Region]],
) -> list[list[Region]]:
    """The regions with what their repairs achieved, unless this microphone was spared."""
    stft, result = check.meter.stft, [list(local) for local in regions]
    for batch in Sites.by_length(
        [x for x in sites_of(repairs, regions) if x.region.strength], stft
    ):
        taken = batch.cut(removed)
        is_changed = ((taken != 0) & batch.samples_inside()[:, None]).any(-1, keepdim=True)
        before = batch.cut([repair.original for repair in repairs]) * is_changed
        figures = achievements(stft, before, before - taken * is_changed, batch)
        rows = torch.cat([figures, is_changed.any(1)], 1).tolist()
        for site, (reduction, residual, is_repaired) in zip(batch.sites, rows, strict=True):
            if is_repaired:
                left = None if math.isnan(residual) else round(residual, 1)
                measured = replace(site.region, reduction=round(reduction, 1), residual=left)
                result[site.row][site.number] = measured
    return result
