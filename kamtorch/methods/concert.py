"""The default method: KAM's repair, then brought to the level of the hall around it."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from kamtorch.methods.evidence import EvidenceRestorer, Splice
from kamtorch.ops.flags import length_mask
from kamtorch.stages import Analysis, RepairCheck, Repeats
from kamtorch.stages.features.conditioning import without_faults
from kamtorch.stages.repair.learned.levelling import Draft, Levelling


class ConcertRestorer(EvidenceRestorer):
    """`EvidenceRestorer` saves the partials; `levelling` then sets what lies between them.

    `weights` are those of the first step, and `without` leaves evidence out of both.
    With `repeats`, an event that a repeat of its passage has too is taken for music, and a repair
    borrows from such passages. With `check`, a repair that cuts partials is weakened, and a hole
    is filled. `tools` are the other ways to repair a region, and `event_detectors` find the kinds
    of event that the `detector` does not know; None switches one off.
    """

    by_microphone = True

    def __init__(
        self,
        *,
        sample_rate: int,
        detector: nn.Module,
        levelling: Levelling,
        weights: Mapping[str, Tensor] | None = None,
        without: Sequence[str] = (),
        repeats: Repeats | None = None,
        check: RepairCheck | None = None,
        tools: Mapping[str, nn.Module | None] | None = None,
        event_detectors: Mapping[str, nn.Module | None] | None = None,
    ) -> None:
        super().__init__(
            sample_rate=sample_rate, detector=detector, weights=weights, without=without
        )
        self.levelling = levelling
        self.repeats = repeats
        self.check = check
        for own, given in ((self.tools, tools), (self.event_detectors, event_detectors)):
            own.update({name: x for name, x in (given or {}).items() if x is not None})

    def disturbance(self, analysis: Analysis, disturbed: Tensor) -> Tensor:
        batch, channels, samples = analysis.audio.shape
        audio = without_faults(analysis.audio, analysis.lengths, spared=disturbed)
        draft, splice, level = self.draft(audio, disturbed, analysis.lengths)
        lengths = (splice.active.sum(1, keepdim=True) * splice.hop).expand(-1, channels).flatten()
        removed = draft.audio - self.levelling(draft, lengths, self.without)
        return splice.put(removed.unflatten(0, (batch, channels)) * level, samples)

    def draft(
        self, audio: Tensor, disturbed: Tensor, lengths: Tensor
    ) -> tuple[Draft, Splice, Tensor]:
        """The spliced regions after the first step, how they were cut, and the level they had."""
        scene, splice, level = self.stage(audio, disturbed, lengths)
        removed = self.repair(scene, self.without)
        removed = removed * length_mask(scene.lengths, removed.shape[-1])[:, None]
        # A frame's centre lies at the end of the hop two before its own number.
        hops = torch.arange(scene.mixture.shape[1], device=audio.device) - 2
        hops = hops.minimum(splice.active.sum(1, keepdim=True) - 1).clamp(min=0)
        origins = splice.places.gather(1, hops) + 2
        return self.levelling.draft(scene, removed, origins, self.without), splice, level
