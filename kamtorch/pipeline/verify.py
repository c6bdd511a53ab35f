"""Step 4: check each repair, weaken one that harms the music, and cut it to a patch."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.inference import working_dtype
from kamtorch.methods import FADE, Restorer, subtract
from kamtorch.pipeline.repair import Repair
from kamtorch.pipeline.shaping import region_mask, shaped, with_context
from kamtorch.regions import Region
from kamtorch.stages import RepairCheck
from kamtorch.stages.survey import Survey


class Patch(NamedTuple):
    """What to subtract from some `channels` of the recording `item`. Patches may overlap."""

    item: int
    start: int  # the first sample
    removed: Tensor  # (those channels, samples), on the method's device
    channels: tuple[int, ...]
    verified: dict[Region, Region]  # the regions that verifying changed, as given and as repaired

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
    regions = repair.local_regions(rate)
    if model.check is not None:
        regions = [_checked(model.check, repair, x, survey.room_tone) for x in regions]
    shares = repair.shares * torch.tensor([[region.strength] for region in regions])
    is_as_repaired = all((x == (y.strength > 0)).all() for x, y in zip(shares, given, strict=True))
    removed = repair.removed if is_as_repaired else shaped(repair.estimate, regions, shares, rate)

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
        if after.note != before.note
    }
    return Patch(excerpt.item, start, removed, tuple(range(len(removed))), verified)


def subtract_patches(audio: Tensor, patches: Iterable[Patch], strength: float = 1.0) -> Tensor:
    """Recordings, given as one padded batch, less this share of their patches."""
    removed = torch.zeros_like(audio, dtype=working_dtype(audio))
    for patch in patches:
        patch._replace(removed=strength * patch.removed).add_to(removed[patch.item])
    return subtract(audio, removed).to(audio.dtype)


@torch.no_grad()
def _checked(check: RepairCheck, repair: Repair, region: Region, room_tone: Tensor) -> Region:
    """The region with a note if its repair does harm. A detected one is weakened too."""
    if not region.strength:
        return region
    rate, audio = check.meter.stft.sample_rate, repair.audio
    span = with_context(region, rate, audio.shape[-1])
    inside = region_mask([region], rate, span.stop)[span].to(audio.device)
    safe, harm = check(audio[:, span], region.strength * repair.removed[:, span], inside, room_tone)
    if not harm:
        return region
    if region.confidence is None:
        return replace(region, note=f"the repair {harm}")
    outcome = f"weakened to {safe:.0%}" if safe else "left as it is"
    return replace(region, strength=region.strength * safe, note=f"{outcome}: a full repair {harm}")
