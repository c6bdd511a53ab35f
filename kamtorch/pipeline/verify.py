"""Step 4: check each repair, mend one that does harm, measure it, and cut it to a patch."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.inference import working_dtype
from kamtorch.methods import FADE, Restorer, subtract
from kamtorch.pipeline.repair import Repair
from kamtorch.pipeline.shaping import envelope, is_blended, shaped, with_context
from kamtorch.pipeline.tools import outside_kept_boxes
from kamtorch.regions import Region, noted, shifted
from kamtorch.stages import (
    Box,
    RepairCheck,
    achievement,
    clean_frames,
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
            total[list(self.channels), start - first : stop - first] += part


def verify(model: Restorer, survey: Survey, repair: Repair) -> Patch:
    """The patch that a repair becomes, on the recording that `survey` describes."""
    rate, (excerpt, given, handovers) = model.sample_rate, repair.section
    regions, removed = repair.local_regions(rate), repair.removed
    check, shares = model.check, repair.shares
    if check is not None:
        pairs = zip(regions, shares.any(-1).tolist(), strict=True)
        regions = [_spare_partials(check, repair, x, survey) if is_on else x for x, is_on in pairs]
    shares = shares * torch.tensor([[region.strength] for region in regions])
    if not shares.equal(Repair.full_shares(repair.regions, len(removed))):
        removed = shaped(repair.estimate, regions, shares, rate)
    for region, share in zip(regions, shares, strict=True):
        if check is not None and share.any() and not is_blended(region):
            span, fill = _filling(check, survey, repair.audio, removed, region, regions)
            if fill is not None:
                fill = fill * (share > 0).to(fill)[:, None]
                removed = removed - pad(fill, (span.start, removed.shape[-1] - span.stop))
    if repair.by_tools is not None:
        removed = removed + repair.by_tools
    removed = outside_kept_boxes(model, removed, given, excerpt.first)
    if check is not None:
        regions = [_measured(check, repair.original, removed, x, regions) for x in regions]

    # Neighbouring patches hand over with ramps that add up to one.
    (start, stop), ramp = repair.span, 2 * math.ceil(FADE * rate)
    places = torch.arange(start, stop, dtype=torch.float64)
    entered, left = (((places - at) / ramp + 0.5).clamp(0, 1) for at in handovers)
    removed = removed[:, start - excerpt.first : stop - excerpt.first] * (entered - left).to(
        removed
    )
    verified = {
        before: replace(after, start=before.start, end=before.end)
        for before, after in zip(given, regions, strict=True)
        if before.strength and before.tool != "keep"
    }
    return Patch(excerpt.item, start, removed, tuple(range(len(removed))), verified)


def subtract_patches(audio: Tensor, patches: Iterable[Patch], strength: float = 1.0) -> Tensor:
    """Recordings, given as one padded batch, less this share of their patches."""
    removed = torch.zeros_like(audio, dtype=working_dtype(audio))
    for patch in patches:
        patch._replace(removed=strength * patch.removed).add_to(removed[patch.item])
    return subtract(audio, removed).to(audio.dtype)


@torch.no_grad()
def _spare_partials(check: RepairCheck, repair: Repair, region: Region, survey: Survey) -> Region:
    """The region with a note if its repair cuts partials. A detected one is weakened."""
    span, _, box = _surroundings(check, region, [], repair.audio)
    removed = region.strength * repair.removed[:, span]
    safe = check.safe_share(repair.audio[:, span], removed, box.inside[0], survey.room_tone)
    if safe == 1:
        return region
    if region.confidence is None:
        return noted(region, "the repair takes a partial away")
    outcome = f"weakened to {safe:.0%}" if safe else "left as it is"
    weakened = replace(region, strength=region.strength * safe)
    return noted(weakened, f"{outcome}: a full repair takes a partial away")


@torch.no_grad()
def _filling(
    check: RepairCheck,
    survey: Survey,
    audio: Tensor,
    removed: Tensor,
    region: Region,
    regions: list[Region],
) -> tuple[slice, Tensor | None]:
    """The samples around a region, and noise for them if its repair leaves a hole."""
    span, local, box = _surroundings(check, region, regions, audio)
    meter, before = check.meter, audio[:, span]
    clean, inside = clean_frames(meter.stft, box.clean), meter.stft.frames_touching(box.inside)
    floor = expected_floor(meter(before[None])[0, ..., 1], clean[0], inside[0], survey.room_tone)
    if check.hole_depth(before, removed[:, span], floor) <= check.hole:
        return span, None
    fill = hole_filling(meter, before, before - removed[:, span], floor, survey.first_channel)
    return span, fill * envelope(
        [local], torch.ones(1, 1), meter.stft.sample_rate, fill.shape[1]
    ).to(fill)


@torch.no_grad()
def _measured(
    check: RepairCheck, audio: Tensor, removed: Tensor, region: Region, regions: list[Region]
) -> Region:
    """The region with what its repair achieved, unless this microphone was spared."""
    span, _, box = _surroundings(check, region, regions, audio)
    is_changed = (removed[:, span] * box.inside).any(-1)
    if not region.strength or not is_changed.any():
        return region
    before = audio[is_changed, span]
    after = before - removed[is_changed, span]
    reduction, residual = achievement(
        check.meter.stft, before, after, box.inside[0], box.clean[0], region.band
    )
    return replace(region, reduction=reduction, residual=residual)


def _surroundings(
    check: RepairCheck, region: Region, regions: list[Region], audio: Tensor
) -> tuple[slice, Region, Box]:
    """The samples that a check sees, and the region and its box within them."""
    rate = check.meter.stft.sample_rate
    span = with_context(region, rate, audio.shape[-1])
    local, *others = shifted(
        [region, *(x for x in regions if x.overlaps(region, 1))], -span.start / rate
    )
    return span, local, Box.of(local, others, rate, audio[:, span])
