"""KAM's evidence, weighed by a small learned module."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.errors import require_choice
from kamtorch.methods.restorer import Restorer
from kamtorch.ops.flags import dilate, length_mask, pack, take_frames
from kamtorch.ops.numerics import TINY, sample_powers
from kamtorch.stages import Analysis
from kamtorch.stages.features.rows import FINE, bin_count, floored_magnitudes, pool
from kamtorch.stages.network import load_state
from kamtorch.stages.repair.learned.evidence import Reference
from kamtorch.stages.repair.learned.masking import EVIDENCE, EvidenceRepair, RepairScene

_CONTEXT = 6  # hops kept on each side of a region: its last frames, and three clean ones
_REGION_WEIGHT = 1e-4  # of a region in the level, so that a noise in digital silence still has one


class Splice(NamedTuple):
    """Which hops of a batch are kept when the regions are spliced together."""

    places: Tensor  # (batch, kept)
    active: Tensor  # (batch, kept)
    hop: int

    def take(self, signal: Tensor) -> Tensor:
        """Splice `(batch, channels, samples)`."""
        kept = take_frames(_in_hops(signal, self.hop).mT, self.places).mT
        return (kept * self.active[:, None, :, None]).flatten(-2)

    def put(self, spliced: Tensor, samples: int) -> Tensor:
        """Return spliced audio to where it came from, with silence elsewhere."""
        hops = _in_hops(spliced, self.hop) * self.active[:, None, :, None]
        silence = hops.new_zeros(*hops.shape[:2], -(-samples // self.hop), self.hop)
        places = self.places[:, None, :, None].expand_as(hops)
        return silence.scatter_(2, places, hops).flatten(-2)[..., :samples]


class EvidenceRestorer(Restorer):
    """Repair with `EvidenceRepair`, which needs no dictionary and no keyword.

    The regions are spliced together first, so the networks' cost follows the disturbed time and not
    the recording's length. `without` names evidence to leave out, for an ablation.
    """

    needs_reference = True

    def __init__(
        self,
        *,
        sample_rate: int,
        detector: nn.Module,
        weights: Mapping[str, Tensor] | None = None,
        without: Sequence[str] = (),
    ) -> None:
        repair = EvidenceRepair(sample_rate=sample_rate)
        super().__init__(transform=repair.long, detector=detector)
        self.repair = repair
        self.without = [require_choice("an entry of without", kind, *EVIDENCE) for kind in without]
        load_state(repair, weights)

    def disturbance(self, analysis: Analysis, disturbed: Tensor) -> Tensor:
        scene, splice, level = self.stage(analysis.audio, disturbed, analysis.lengths)
        return splice.put(self.repair(scene, self.without) * level, disturbed.shape[-1])

    def stage(
        self, audio: Tensor, disturbed: Tensor, lengths: Tensor
    ) -> tuple[RepairScene, Splice, Tensor]:
        """The spliced regions at unit level, how they were cut, and the level that they had."""
        samples, hop = audio.shape[-1], self.transform.hop
        inside = length_mask(lengths, samples)
        weights = torch.where(disturbed, _REGION_WEIGHT, 1.0) * inside
        power = (sample_powers(audio) * weights).sum(-1) / weights.sum(-1).clamp(min=_REGION_WEIGHT)
        level = (power + TINY).sqrt()[:, None, None]
        audio = audio / level

        within = self.transform.frames_within(lengths, samples)
        usable = within & ~self.transform.frames_touching(disturbed)
        powers = tuple(
            pool(self.repair.long.power(x, bin_count(FINE)), FINE) for x in audio.split(1, 1)
        )
        magnitude = floored_magnitudes(reduce(torch.add, powers) / len(powers))
        reference = Reference(magnitude, usable, powers)
        near = dilate(_in_hops(disturbed, hop).any(-1), _CONTEXT, _CONTEXT)
        splice = Splice(*pack(near & inside[:, ::hop]), hop)
        flags = splice.take(disturbed[:, None])[:, 0]
        scene = self.repair.scene(splice.take(audio), flags, splice.active.sum(1) * hop, reference)
        return scene, splice, level


def _in_hops(signal: Tensor, hop: int) -> Tensor:
    return pad(signal, (0, -signal.shape[-1] % hop)).unflatten(-1, (-1, hop))
